"""Which column of a log is the time, and which is each input and output."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modelspec.errors import InputError, suggest
from symfdi.logs.findings import Findings, listed, quoted
from symfdi.logs.options import SECONDS_IN
from symfdi.logs.units import same_unit, split_unit, time_unit
from symfdi.logs.wanted import Column, Wanted

_TIME_NAMES = (
    *("time", "timestamp", "datetime", "dateandtime", "elapsedtime", "elapsed", "simtime"),
    *("tout", "timeutc", "timestamputc", "utc", "localtime", "unixtime", "epoch"),
    *("zeit", "zeitstempel", "uhrzeit", "temps", "heure", "tiempo", "hora", "tempo", "tijd"),
    *("tid", "czas", "время", "时间", "時間", "시간", "seconds", "millis", "minutes", "hours"),
)
_UNITS_BY_NAME = {"millis": "ms", "minutes": "min", "hours": "h"}
_DATE_NAMES = ("date", "datum", "fecha", "дата", "日期")


@dataclass(frozen=True)
class Layout:
    """Positions among `headers`. A signal that was not found has none, or several."""

    headers: tuple[str, ...]
    matches: tuple[tuple[int, ...], ...]  # for each input, then each output
    time: int | None
    date: int | None  # where the date has a column of its own

    @property
    def found(self) -> int:
        return sum(bool(match) for match in self.matches)

    @property
    def signals(self) -> list[int]:
        return [match[0] for match in self.matches if match]

    @property
    def positions(self) -> list[int]:
        """Of the signals that it has, among all."""
        return [position for position, match in enumerate(self.matches) if match]

    @property
    def used(self) -> list[int]:
        return sorted(index for index in (*self.signals, self.time, self.date) if index is not None)


class NoColumnsError(InputError):
    """A table has none of the signals."""


def find_columns(wanted: Wanted, headers: Sequence[str]) -> Layout:
    """Exact names are matched first, so that `T` and `t`, or `Q1` and `q1`, keep their own."""
    signals = wanted.signals
    # An apostrophe keeps a spreadsheet from taking a header for a formula.
    cleaned = (re.sub(r"^'(?=\s*[-+=@])", "", header).strip() for header in headers)
    free = {index: header for index, header in enumerate(cleaned) if header}
    matches: list[tuple[int, ...]] = [()] * len(signals)

    def claim(fold: Callable[[str], str]) -> None:
        for by_column in (True, False):
            for rule in (_same_header, _same_name):
                for position, signal in enumerate(signals):
                    sought = signal.header if by_column else signal.name * (not signal.is_chosen)
                    if sought and not matches[position]:
                        matches[position] = tuple(
                            index
                            for index, header in free.items()
                            if rule(header, sought, signal.unit, fold)
                        )
                for index in (index for match in matches for index in match):
                    free.pop(index, None)

    def take(names: Sequence[str], fold: Callable[[str], str]) -> int | None:
        stems = {index: fold(split_time_unit(header)[0]) for index, header in free.items()}
        for name in names:
            for index, header in free.items():
                if fold(name) in (fold(header), stems[index]):
                    del free[index]
                    return index
        return None

    def numbered(column: Column) -> int | None:
        if column.number is None or not 0 < column.number <= len(headers):
            return None
        free.pop(column.number - 1, None)
        return column.number - 1

    claim(str)
    for position, signal in enumerate(signals):
        if not matches[position] and (index := numbered(signal)) is not None:
            matches[position] = (index,)
    if wanted.time.number:
        time = numbered(wanted.time)
    elif clock := wanted.time.header:
        names = [clock, split_unit(clock)[0]]
        time = _first(take(names, str), lambda: take(names, _folded))
    else:
        time = _first(take(_TIME_NAMES, _folded), lambda: take(["t"], str))
    claim(_folded)
    date = take(_DATE_NAMES, _folded)
    if time is None and not wanted.time.header:
        time, date = (take(["t"], _folded), None) if date is None else (date, None)
    return Layout(tuple(header.strip() for header in headers), tuple(matches), time, date)


def require_columns(wanted: Wanted, layout: Layout, findings: Findings, line: int | None) -> None:
    """Refuse a layout in which a column is absent or could be either of two."""
    present = [header for header in layout.headers if header]
    for signal, match in zip(wanted.signals, layout.matches, strict=True):
        if len(match) > 1:
            raise findings.error(
                f"several columns could be {signal.name}: "
                + listed([layout.headers[index] for index in match]),
                f"Give the columns different headers, and name one as `column` of {signal.name}.",
                line,
            )
    if not (layout.found if wanted.partly else all(layout.matches)):
        spare = [h for index, h in enumerate(layout.headers) if h and index not in layout.used]
        error = findings.error(*_lacking(wanted, layout.positions, present, spare), line)
        raise error if layout.found else NoColumnsError(*error.args)
    if wanted.time.header and layout.time is None and not wanted.partly:
        raise findings.error(
            f"there is no time column {quoted(wanted.time.header)}; the log has {listed(present)}",
            "Correct --column time."
            if wanted.time.is_chosen
            else "Correct `time_column` in the spec.",
            line,
        )


def require_together(
    wanted: Wanted, tables: Sequence[tuple[Layout, Findings]], findings: Findings
) -> None:
    """Each signal must be in one of the tables, and several tables each need a time."""
    owners: dict[int, str] = {}
    for layout, own in tables:
        if layout.time is None and len(tables) > 1:
            raise own.error(
                f"{listed([layout.headers[k] for k in layout.signals])} cannot be joined to the"
                " other columns, for want of a time",
                "Give it a time column, with the same name in each file.",
            )
        for position in layout.positions:
            if position in owners:
                raise findings.error(
                    f"both {owners[position]} and {own.name} have {wanted.signals[position].name}",
                    "Join only files with different columns. Without --join, each is a log.",
                )
            owners[position] = own.name
    if len(owners) < len(wanted.signals):
        present = [header for layout, _ in tables for header in layout.headers if header]
        raise findings.error(*_lacking(wanted, list(owners), present, present))


def _lacking(
    wanted: Wanted, found: Sequence[int], present: Sequence[str], spare: Sequence[str]
) -> tuple[str, str]:
    absent = [header for k, header in enumerate(wanted.headers) if k not in found]
    near = suggest(absent[0], spare)
    return (
        f"there is no column {listed(absent)}; the log has {listed(present) or 'none'}",
        (f"{near} " if near.startswith("Did") else "")
        + 'Give each input and output its header in the spec, as column = "…", or with --column'
        + " NAME=HEADER."
        + " If other files have the rest, pass --join." * (bool(found) and not wanted.partly),
    )


def warn_of_units(wanted: Wanted, layout: Layout, units: Sequence[str], findings: Findings) -> None:
    """`units` is the row below the headers, if the log has one."""
    for position, index in zip(layout.positions, layout.signals, strict=True):
        signal = wanted.signals[position]
        declared = signal.unit or split_unit(signal.header or "")[1]
        logged = split_unit(layout.headers[index])[1] or (units[index] if units else "")
        if declared and logged.strip("-[]() ") and not same_unit(declared, logged):
            findings.warn(
                f"column {quoted(layout.headers[index])} is in {quoted(logged)} but the spec has "
                f"{signal.name} in {quoted(declared)}; values are not converted"
            )


def seconds_unit(header: str, below: str) -> str | None:
    """The unit of a time column, if its header or the cell below it gives one."""
    name, unit = split_time_unit(header)
    unit = time_unit(unit or _UNITS_BY_NAME.get(name.lower(), "") or below)
    return unit if unit in SECONDS_IN else None


def split_time_unit(header: str) -> tuple[str, str]:
    """Also 'time_ms', 't/s' and 'Time in min'."""
    name, unit = split_unit(header)
    suffixed = re.fullmatch(r"(.+?)(?:[ _]in)?[ _/,.-]+(\w+)", name)
    if not unit and suffixed and time_unit(suffixed[2]) in SECONDS_IN:
        return suffixed[1], suffixed[2]
    return name, unit


def _first(index: int | None, otherwise: Callable[[], int | None]) -> int | None:
    return otherwise() if index is None else index


def _folded(name: str) -> str:
    return re.sub(r"[\s_\-./:]", "", unicodedata.normalize("NFKC", name).casefold())


def _same_header(header: str, wanted: str, unit: str, fold: Callable[[str], str]) -> bool:
    return fold(header) == fold(wanted)


def _same_name(header: str, wanted: str, unit: str, fold: Callable[[str], str]) -> bool:
    """The same but for a unit. 'Flow (in)' is never taken for 'Flow (out)'."""
    (name, logged), (wanted, declared) = split_unit(header), split_unit(wanted)
    if fold(name) == fold(wanted):
        return not (logged and declared) or same_unit(logged, declared)
    suffixed = re.fullmatch(r"(.+?)(?:[ _]in)?[ _/,]+" + re.escape(unit), header, re.IGNORECASE)
    return bool(unit and suffixed and fold(suffixed[1]) == fold(wanted))
