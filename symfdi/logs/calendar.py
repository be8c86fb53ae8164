"""From a time column to seconds: numbers as they are, date-times from the first row on."""

import re
from datetime import datetime, timedelta, timezone

import numpy as np
import polars as pl

from modelspec.numeric import Array
from symfdi.logs.findings import Findings, quoted
from symfdi.logs.options import LogOptions

STAMP = (
    r"(?i)^(?P<date>(?P<a>\d{1,4}|[a-z]{3,9})(?P<joint>[-/. ])(?P<b>\d{1,2}|[a-z]{3,9})"
    r"[-/., ]+(?P<c>\d{1,4}))?[T ,_]*"
    r"(?:(?P<hour>\d{1,4}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(_MONTHS, 1)}
_SECOND, _DAY = 10**6, 86400 * 10**6  # in microseconds
_EPOCH = datetime(1970, 1, 1)


def is_stamp(cell: str) -> bool:
    return ":" in cell and re.match(STAMP, cell) is not None


def holds_stamps(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_temporal() and cells.dtype != pl.Duration
    with_digits = cells.filter(cells.str.contains(r"\d")).head(1).str.strip_chars()
    return any(re.match(STAMP, cell) for cell in with_digits)


class Calendar:
    """Reads the date-times of one log, in order."""

    def __init__(self, options: LogOptions, findings: Findings) -> None:
        self._findings = findings
        self._order = options.date_order
        self.origin: int | None = None
        self._zone: timezone | None = None
        self._first_date = ""
        self._undecided: dict[str, int] = {}  # the first date in each order, while both may hold
        self._dated = True
        self._midnights, self._last_time_of_day = 0, 0

    def seconds(self, cells: pl.Series, lines: pl.Series) -> Array:
        """NaN where a cell is not a date-time."""
        if isinstance(cells.dtype, pl.Datetime):
            self._zone = timezone(timedelta(0)) if cells.dtype.time_zone else None
            micros = cells.dt.epoch("us")
        else:
            micros = self._parsed(cells.cast(pl.String).str.strip_chars(), lines)
        if self.origin is None and micros.count():
            self.origin = micros.drop_nulls()[0]
        return (micros - (self.origin or 0)).cast(pl.Float64).to_numpy() / _SECOND

    def label(self, seconds: float) -> str:
        """The date-time of a sample: ISO 8601, unless the log leaves its date open."""
        moment = _EPOCH + timedelta(microseconds=(self.origin or 0) + round(seconds * _SECOND))
        if self._zone:
            moment = (moment + self._zone.utcoffset(None)).replace(tzinfo=self._zone)
        if self._dated and not self._undecided:
            return moment.isoformat()
        return f"{self._first_date} {moment.timetz().isoformat()}".strip()

    def _parsed(self, cells: pl.Series, lines: pl.Series) -> pl.Series:
        parts = cells.str.extract_groups(STAMP).struct.unnest()
        times, offsets = parts.select(time=_time_of_day(), offset=_offset()).get_columns()
        if self.origin is None:
            first = parts.filter(pl.col("date").is_not_null() | pl.col("hour").is_not_null())
            self._first_date = (first["date"][0] or "") if len(first) else ""
            self._dated = bool(self._first_date)
            if offsets.count():
                self._zone = timezone(timedelta(microseconds=offsets.drop_nulls()[0]))
        if self._dated:
            return self._days(parts, lines) * _DAY + times.fill_null(0) - offsets.fill_null(0)
        known = pl.concat([pl.Series([self._last_time_of_day]), times]).forward_fill()
        midnights = (known.diff()[1:] < -_DAY // 2).cum_sum().cast(pl.Int64) + self._midnights
        self._last_time_of_day = known[-1]
        self._midnights = midnights[-1] if len(midnights) else self._midnights
        return times + midnights * _DAY - offsets.fill_null(0)

    def _days(self, parts: pl.DataFrame, lines: pl.Series) -> pl.Series:
        """Whether 01/02 is in January matters only once the date changes."""
        if self._order:
            return _days_since_epoch(parts, self._order)
        days = {order: _days_since_epoch(parts, order) for order in ("dmy", "mdy")}
        dmy, mdy = days.values()
        if dmy.equals(mdy) and not self._undecided:
            return dmy
        if dmy.count() != mdy.count():
            return days[self._settle("dmy" if dmy.count() > mdy.count() else "mdy")]
        if not self._undecided:
            self._undecided = {order: days[order].drop_nulls()[0] for order in days}
            if self.origin is not None:  # the dates so far read the same in both orders
                self._undecided = dict.fromkeys(days, self.origin // _DAY)
        later = (dmy != self._undecided["dmy"]).arg_true()
        if not len(later):
            return dmy
        following = [order for order in days if days[order][later[0]] == self._undecided[order] + 1]
        if len(following) == 1:
            return days[self._settle(following[0])]
        raise self._findings.error(
            f"the date {quoted(parts['date'][later[0]])} may have its day or its month first",
            "Say which with --date-order dmy or --date-order mdy.",
            lines[later[0]],
        )

    def _settle(self, order: str) -> str:
        if self._undecided and self.origin is not None:
            self.origin += (self._undecided[order] - self._undecided["dmy"]) * _DAY
        self._order, self._undecided = order, {}
        return order


def _whole(column: pl.Expr) -> pl.Expr:
    return column.cast(pl.Int64, strict=False)


def _time_of_day() -> pl.Expr:
    hour, half = _whole(pl.col("hour")), pl.col("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * _whole(half == "PM"))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    return (hour * 60 + _whole(pl.col("minute"))) * 60 * _SECOND + _whole(
        (second * _SECOND).round()
    )


def _offset() -> pl.Expr:
    zone = pl.col("zone").str.replace(":", "").str.replace(r"^[A-Za-z]+$", "+00")
    minutes = _whole(zone.str.slice(1, 2)) % 24 * 60 + _whole(zone.str.slice(3)).fill_null(0) % 60
    return minutes * 60 * _SECOND * pl.when(zone.str.starts_with("-")).then(-1).otherwise(1)


def _days_since_epoch(parts: pl.DataFrame, order: str) -> pl.Series:
    """`order` applies where the date does not show its own: by a year, a month's name or dots."""
    dates = parts.select("date", "a", "joint", "b", "c").drop_nulls().unique()
    days = {}
    for date, a, joint, b, c in dates.iter_rows():
        if a.isdigit() and len(a) == 4:
            year, month, day = a, b, c
        elif a.isdigit() and (b.isalpha() or joint == "." or order == "dmy"):
            day, month, year = a, b, c
        else:
            month, day, year = a, b, c
        month = _MONTH_NUMBERS.get(month[:3].lower(), month)
        try:
            written = f"{year if len(year) > 2 else '20' + year}-{month:0>2}-{day:0>2}"
            days[date] = (datetime.fromisoformat(written) - _EPOCH).days
        except ValueError:
            continue
    if not days:
        return pl.Series(np.full(len(parts), np.nan), nan_to_null=True).cast(pl.Int64)
    return parts["date"].replace_strict(days, default=None, return_dtype=pl.Int64)
