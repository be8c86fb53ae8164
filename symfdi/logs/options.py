"""What a user can say about a log that is ambiguous without it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from symfdi.arguments import require_choice

SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Most options are needed only where a message asks for them."""

    time_unit: str | None = None  # of a numeric time column: ns, us, ms, s, min, h or d
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    ignore_time: bool = False  # take each row as the next sample
    hold_inputs: bool = False  # an empty input cell always means "unchanged"
    from_: float | None = None  # use only the samples from this time on, in the log's seconds
    to: float | None = None  # and up to this one
    exclude: Any = None  # but not these stretches: "T1:T2" or (T1, T2), or a list of either

    @staticmethod
    def of(keywords: Mapping[str, Any]) -> "LogOptions":
        """Python lets a keyword be `from` only in a dict, so both spellings are taken."""
        return LogOptions(**{f"{k}_" if k == "from" else k: v for k, v in keywords.items()})

    def __post_init__(self) -> None:
        for what, value, choices in (
            ("time unit", self.time_unit, tuple(SECONDS_IN)),
            ("decimal mark", self.decimal, ("point", "comma")),
            ("date order", self.date_order, ("dmy", "mdy")),
        ):
            if value is not None:
                require_choice(what, value, choices)
