"""From the cells of a table to rows of numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from modelspec.model import Model
from modelspec.numeric import Array
from symfdi.logs.calendar import Calendar, holds_stamps
from symfdi.logs.columns import seconds_unit, warn_of_units
from symfdi.logs.findings import Findings, listed, quoted
from symfdi.logs.formats.sources import reading
from symfdi.logs.formats.table import Table
from symfdi.logs.holding import Holder
from symfdi.logs.numbers import BAD, Numbers
from symfdi.logs.options import SECONDS_IN, LogOptions
from symfdi.logs.repeats import Repeats
from symfdi.logs.rows import Rows
from symfdi.logs.wanted import Wanted


class Cells:
    """Reads the chunks of one table, in order, and counts what it cannot use.

    Its rows have a place for every signal, also for those that another table has.
    """

    def __init__(
        self, model: Model, wanted: Wanted, table: Table, options: LogOptions, findings: Findings
    ) -> None:
        layout = table.layout
        warn_of_units(wanted, layout, table.units, findings)
        self._model, self._table, self._layout, self.findings = model, table, layout, findings
        self._headers = [layout.headers[index] for index in layout.signals]
        self._time = None if options.ignore_time else layout.time
        self._numbers = Numbers(options.decimal, findings)
        self._calendar = Calendar(options, findings)
        self._has_stamps: bool | None = None
        self._rows = 0
        self._has_values = np.zeros(len(self._headers), dtype=bool)
        self._examples: dict[str, str] = {}
        self._unit = options.time_unit
        self.done: float | None = None
        self._menders: dict[int, Holder | Repeats] = {}
        for position in layout.positions:
            name = wanted.signals[position].name
            if position >= wanted.inputs:
                self._menders[position] = Repeats(name, name in options.held_sensors, findings)
            elif model.resampled and not options.hold_inputs:
                self._menders[position] = Holder(name, False, findings, is_resampled=True)
        if self._time is not None:
            header, below = (
                layout.headers[self._time],
                table.units[self._time] if table.units else "",
            )
            self._unit = self._unit or seconds_unit(header, below)
            if layout.headers.count(header) > 1:
                findings.warn(
                    f"several columns are {quoted(header)}; the first is taken as the time of "
                    "every signal"
                )
        elif not options.ignore_time:
            findings.warn(
                f"no column is the time, so rows are taken to be {float(model.sample_time):g} s "
                "apart; if one is, name it as `time_column` in the spec"
            )

    @property
    def unit_assumed(self) -> bool:
        return self._unit is None and not self._has_stamps

    @property
    def origin(self) -> int | None:
        """The first date-time, in microseconds."""
        return self._calendar.origin

    def timestamp(self, time: float) -> str | None:
        return self._calendar.label(time) if self._has_stamps else None

    def __iter__(self) -> Iterator[Rows]:
        with reading(self.findings):
            for chunk in self._table.chunks:
                rows, self.done = self._read(chunk.cells), chunk.done
                if rows:
                    yield self._mended(rows)
        self._finish()

    def _read(self, cells: pl.DataFrame) -> Rows:
        lines = cells["line"]
        columns = [cells[str(index)] for index in self._layout.signals]
        self._numbers.learn(dict(zip(self._headers, columns, strict=True)))
        time = None if self._time is None else self._seconds(cells)
        values = np.column_stack(
            [
                self._numbers.read(header, column, lines)
                for header, column in zip(self._headers, columns, strict=True)
            ]
        )
        if time is None:
            time = np.round(
                (self._rows + np.arange(len(cells))) * float(self._model.sample_time), 12
            )
        rows = Rows(lines.cast(pl.Int64).to_numpy(), time, values, np.ones(len(cells)))
        timed = np.isfinite(time)
        if not timed.all():
            self._leave_out(cells, ~timed & np.isfinite(values).any(axis=1))
        for header, column, bad in zip(self._headers, columns, (values == BAD).T, strict=True):
            if len(where := np.flatnonzero(bad & timed)):
                example = self._examples.setdefault(header, str(column[int(where[0])]).strip())
                what = f"cells of {quoted(header)} that are not numbers, taken as missing"
                self.findings.count(what, len(where), rows.line[where[0]], example)
        rows = rows[timed]
        self._rows += len(rows)
        self._has_values |= np.isfinite(rows.values).any(axis=0)
        return rows

    def _mended(self, rows: Rows) -> Rows:
        values = np.full((len(rows), len(self._layout.matches)), np.nan)
        values[:, self._layout.positions] = rows.values
        for position, mender in self._menders.items():
            if isinstance(mender, Holder):
                mender.fill(values[:, position], rows.line)
            else:
                mender.clear(values[:, position])
        return replace(rows, values=values)

    def _finish(self) -> None:
        if not self._rows:
            raise self.findings.error("the log has no data", "Export it again.")
        is_input = np.array(self._layout.positions) < len(self._model.inputs)
        has_all_sensors = (~is_input).sum() == len(self._model.outputs)
        is_blind = has_all_sensors and not self._has_values[~is_input].any()
        for index in np.flatnonzero(~self._has_values & (is_input | is_blind)):
            header = self._headers[index]
            cause = f"column {quoted(header)} has no numbers"
            if header in self._examples:
                cause += f", only text such as {quoted(self._examples[header])}"
            raise self.findings.error(cause, "Export it again, as plain numbers.")

    def _seconds(self, cells: pl.DataFrame) -> Array:
        column, lines = cells[str(self._time)], cells["line"]
        if column.dtype == pl.Time:  # a cast would drop its fractions of a second
            column = column.dt.to_string("%T%.f")
        if self._has_stamps is None and len(column):
            self._has_stamps = holds_stamps(column)
        if self._has_stamps:
            return self._calendar.seconds(self._with_dates(cells, column), lines)
        if column.dtype == pl.Duration:
            return column.dt.total_nanoseconds().to_numpy() / 1e9
        header = self._layout.headers[self._time or 0]
        self._numbers.learn({header: column})
        length = SECONDS_IN[self._unit or "s"]
        return self._numbers.read(header, column, lines) * length.numerator / length.denominator

    def _with_dates(self, cells: pl.DataFrame, times: pl.Series) -> pl.Series:
        if self._layout.date is None or isinstance(times.dtype, pl.Datetime):
            return times
        times = times.cast(pl.String).str.strip_chars()
        dates = cells[str(self._layout.date)].cast(pl.String).str.strip_chars()
        joined = dates.str.replace(r"[ T]00:00:00[.0]*$", "") + " " + times
        return joined.zip_with(times.str.contains(r"^\d+:").fill_null(False), times)

    def _leave_out(self, cells: pl.DataFrame, untimed: np.ndarray) -> None:
        """Rows with values but no time: totals are dropped, but a misread time is refused."""
        rows = cells.filter(untimed).select("line", time=pl.col(str(self._time)).cast(pl.String))
        if len(misread := rows.filter(pl.col("time").str.contains(r"\d"))):
            line, cell = misread.row(0)
            raise self.findings.error(
                f"{quoted(cell)} cannot be read as a time",
                f"Write times as {listed(['12.5', '2024-01-31 14:05:09'])}, all in one way.",
                line,
            )
        if len(rows):
            line, cell = rows.row(0)
            self.findings.count("rows left out for having no time", len(rows), line, cell or "")
