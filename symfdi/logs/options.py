"""The options of every command and function that reads logs. The flags are made from these."""

# ruff: noqa: RUF009 - each call makes a field

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

from modelspec.errors import InputError, suggest
from symfdi.common.arguments import require_choice

SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}


def _switch(meaning: str) -> Any:
    return field(default=False, metadata={"help": meaning, "kind": bool})


def _value(metavar: str, meaning: str, kind: Any = str) -> Any:
    return field(default=None, metadata={"help": meaning, "kind": kind | None, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Most options are needed only where a message asks for them."""

    resample: bool = _switch("Bring the log onto the sample time.")
    variable_step: bool = _switch("Step the observer by the log's own time stamps.")
    sample_time: float | None = _value("SECONDS", "In place of the spec's sample time.", float)
    join: bool = _switch("The files are one log, each with some columns and its own clock.")
    column: Any = _value(
        "NAME=HEADER", "The column of a signal or of time; with no header, its number.", list[str]
    )
    held: Any = _value("NAME", "A repeated value of this sensor is no new reading.", list[str])
    from_: float | None = _value("T", "Use the log from this time on, in its seconds.", float)
    to: float | None = _value("T", "Use the log up to this time.", float)
    exclude: Any = _value("T1:T2", "Leave out this stretch; may be repeated.", list[str])
    time_unit: str | None = _value("UNIT", "Of the log's time: ns, us, ms, s, min, h or d.")
    ignore_time: bool = _switch("Take each row as the next sample.")
    decimal: str | None = _value("point|comma", "The log's decimal mark.")
    date_order: str | None = _value("dmy|mdy", "Whether the log's day or month comes first.")
    hold_inputs: bool = _switch("An input keeps its value until it is logged again.")

    @staticmethod
    def of(keywords: Mapping[str, Any]) -> "LogOptions":
        """Python lets a keyword be `from` only in a dict, so both spellings are taken."""
        given = {f"{key}_" if key == "from" else key: value for key, value in keywords.items()}
        known = [option.name for option in fields(LogOptions)]
        for key in given.keys() - known:
            raise TypeError(f"there is no option {key!r}. {suggest(key, known)}")
        return LogOptions(**given)

    def __post_init__(self) -> None:
        for what, value, choices in (
            ("time unit", self.time_unit, tuple(SECONDS_IN)),
            ("decimal mark", self.decimal, ("point", "comma")),
            ("date order", self.date_order, ("dmy", "mdy")),
        ):
            if value is not None:
                require_choice(what, value, choices)
        for first, second in (
            ("resample", "variable_step"),
            *((name, "ignore_time") for name in ("resample", "variable_step", "join")),
        ):
            if getattr(self, first) and getattr(self, second):
                both = f"--{first} and --{second}".replace("_", "-")
                raise InputError(f"{both} contradict each other", "Leave one out.")

    @property
    def headers(self) -> dict[str, str]:
        """`column` may be a dict, "NAME=HEADER" or a list of those."""
        if isinstance(self.column, Mapping):
            return {str(name): str(header) for name, header in self.column.items()}
        pairs = [text.partition("=") for text in _texts(self.column)]
        for name, sign, header in pairs:
            if not (name.strip() and header.strip()):
                cure = "Write the spec's name, then the log's, as in --column y=yVal."
                raise InputError(f"--column {name}{sign}{header} is not NAME=HEADER", cure)
        return {name.strip(): header.strip() for name, _, header in pairs}

    @property
    def held_sensors(self) -> list[str]:
        return ",".join(_texts(self.held)).replace(",", " ").split()


def _texts(given: Any) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [str(given)]
    return list(map(str, given))
