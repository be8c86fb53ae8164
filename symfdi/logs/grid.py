"""From rows with time stamps to one row for each sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modelspec.model import Model
from modelspec.numeric import Array
from symfdi.logs.findings import Findings
from symfdi.logs.spacing import Spacing

_PLAIN = 0.25  # an interval this close to one sample time is one step, whatever came before
# How late the last sample was, from the errors of the steps up to it. Old errors fade, so that
# jitter is remembered and a drifting clock is followed.
_FADING = 0.8 ** np.arange(12)[::-1]


@dataclass(frozen=True)
class Rows:
    line: NDArray[np.int64]
    time: Array
    values: Array  # the inputs, then the outputs
    steps: Array  # samples since the row before; all ones until a Grid has placed the rows

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Rows":
        return Rows(*(array[which] for array in vars(self).values()))

    def __add__(self, later: "Rows") -> "Rows":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Rows(*(np.concatenate(pair) for pair in pairs))


class Grid:
    """Places rows on samples. Where the rows are cut into chunks makes no difference.

    Rows within one sample fill each other's empty cells, and the first value of a cell stands.
    So a sample is passed on as soon as it is full, and otherwise when the next one begins.
    """

    def __init__(self, model: Model, findings: Findings) -> None:
        self.spacing = Spacing(model, findings)
        self._findings = findings
        self._period = float(model.sample_time)
        self._open: Rows | None = None  # the latest sample
        self._passed_on = False
        self._last_row: Rows | None = None
        self._last_counted = 0.0  # time of the last row that counts towards the spacing
        self._errors = np.zeros(len(_FADING))

    def add(self, rows: Rows) -> Rows:
        if not len(rows):
            return rows
        before = self._last_row or rows[:1]
        intervals = np.diff(rows.time, prepend=before.time) / self._period
        copies = self._copies(before, rows, intervals)
        self._last_row = rows[-1:]
        if self._open is None:
            self._open, self._last_counted, copies[0] = rows[:1], rows.time[0], True
        rows = self._open + rows[~copies]
        counted = self._place(rows, np.concatenate([[1], intervals[~copies]]))
        times = np.concatenate([[self._last_counted], rows.time[counted]])
        self.spacing.add(np.maximum(np.diff(times), 0) / self._period, rows.line[counted])
        self._last_counted = times[-1]

        samples = rows[rows.steps > 0]
        first = int(self._passed_on)
        self._open = samples[-1:]
        self._passed_on = not np.isnan(self._open.values).any()
        return samples[first : len(samples) - (not self._passed_on)]

    def finish(self) -> Rows | None:
        self.spacing.finish()
        return None if self._passed_on else self._open

    def _copies(self, before: Rows, rows: Rows, intervals: Array) -> NDArray[np.bool_]:
        if len(back := np.flatnonzero(intervals < -0.5)):
            raise self._findings.error(
                f"time goes back by {-intervals[back[0]] * self._period:g} s",
                "Sort the log with its oldest row first, or split it where the clock was reset. "
                "Date-times that cross a change of summer time need their UTC offset.",
                int(rows.line[back[0]]),
            )
        copies = intervals == 0
        copies[0] &= self._last_row is not None
        if len(same := np.flatnonzero(copies)):
            now, then = rows.values[same], (before + rows).values[same]
            copies[same] = ((now == then) | (np.isnan(now) & np.isnan(then))).all(axis=1)
        if copies.any():
            self._findings.count(
                "rows left out as copies of the row before", copies.sum(), rows.line[copies][0]
            )
        return copies

    def _place(self, rows: Rows, intervals: Array) -> NDArray[np.bool_]:
        """Sets `steps` and merges rows into their sample's first. Row 0 is already placed.

        Returns the rows that show the log's rate: all but those that only complete a sample.
        """
        time, values, steps = rows.time, rows.values, rows.steps
        counted = np.arange(len(rows)) > 0
        errors = np.concatenate([self._errors, intervals[1:] - 1, [0]])
        memory = len(_FADING)
        odd = np.abs(intervals - 1) > _PLAIN
        odd[1:] |= intervals[:-1] < 1 - _PLAIN  # may follow a row that joined an earlier one
        odd[1:2] = True
        first, joined = 0, 0  # the open sample's first row; how many rows have joined a sample
        for row in np.flatnonzero(odd).tolist():
            first = row - 1 if steps[row - 1] else first
            since = (time[row] - time[first]) / self._period
            place = memory + row - 1 - joined
            step = 1
            if abs(since - 1) > _PLAIN:
                lateness = float(errors[place - memory : place] @ _FADING)
                step = max(0, round(since + min(max(lateness, -0.4), 0.4)))
            if intervals[row] < 1 - _PLAIN and since < 0.95:
                empty = np.isnan(values[first])
                if (empty | np.isnan(values[row])).all():
                    step, counted[row] = 0, False
            steps[row] = step
            if step:
                errors[place] = since - step
            else:
                self._merge(rows, first, row, clashes=bool(counted[row]))
                joined += 1
            if joined:  # the plain rows that follow have moved up among the samples
                plain = row + 1
                while plain < len(rows) and not odd[plain]:
                    errors[memory + plain - 1 - joined] = intervals[plain] - 1
                    plain += 1
        self._errors = errors[: memory + len(rows) - 1 - joined][-memory:]
        return counted

    def _merge(self, rows: Rows, first: int, row: int, clashes: bool) -> None:
        np.copyto(rows.values[first], rows.values[row], where=np.isnan(rows.values[first]))
        if clashes:
            self._findings.count(
                "rows that repeat a sample with other values, of which the first stand",
                1,
                rows.line[row],
            )
