"""From rows with time stamps to one row for each sample."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from modelspec.model import Model, symbols
from modelspec.numeric import Array
from symfdi.logs.clocks.spacing import Spacing
from symfdi.logs.clocks.unevenness import Unevenness
from symfdi.logs.findings import Findings
from symfdi.logs.numbers import BAD
from symfdi.logs.rows import Rows, require_order

_PLAIN = 0.25  # an interval this close to one sample time is one step, whatever came before
# How late the last sample was, from the errors of the steps up to it. Old errors fade, so that
# jitter is remembered and a drifting clock is followed.
_FADING = 0.8 ** np.arange(12)[::-1]


class Grid:
    """Places rows on samples. Where the rows are cut into chunks makes no difference.

    Rows within one sample fill each other's empty cells. Of two values of a sensor the first
    stands, and of an input the later, since it applies from then on. So a sample is passed on when
    the next one begins; of a live feed, as soon as it is full.
    """

    def __init__(self, model: Model, spacing: Spacing, is_live: bool, findings: Findings) -> None:
        self.spacing, self._is_live, self._inputs = spacing, is_live, len(model.inputs)
        self._unevenness = Unevenness(model, findings)
        shows_inputs = [y.equation.has(*symbols(model.inputs)) for y in model.outputs]
        self._later_stands = np.array([True] * self._inputs + shows_inputs)
        self._overtaken = False  # an input that was passed on has been changed since
        self._findings = findings
        self._period = float(model.sample_time)
        self._open: Rows | None = None  # the latest sample
        self._passed_on = False
        self._last_row: Rows | None = None
        self._last_counted = 0.0  # time of the last row that counts towards the spacing
        self._errors = np.zeros(len(_FADING))

    @property
    def is_doubtful(self) -> bool:
        return self.spacing.doubtful

    def add(self, rows: Rows) -> Iterator[Rows]:
        before = self._last_row or rows[:1]
        require_order(rows, before.time[0], self._period, self._findings)
        self.spacing.lacks_inputs = bool(np.isnan(rows.values[:, : self._inputs]).any())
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
        if self._overtaken and len(samples) > 1:
            samples.values[1, : self._inputs], self._overtaken = BAD, False
        self._passed_on = self._is_live and not np.isnan(self._open.values).any()
        if ready := samples[first : len(samples) - (not self._passed_on)]:
            yield self._unevenness.add(ready)

    def finish(self) -> Iterator[Rows]:
        self.spacing.finish()
        self._unevenness.finish()
        if self._open and not self._passed_on:
            yield self._open

    def _copies(self, before: Rows, rows: Rows, intervals: Array) -> NDArray[np.bool_]:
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
        kept, new = rows.values[first], rows.values[row]
        later = self._later_stands & np.isfinite(new) & (new != kept)
        self._overtaken |= self._passed_on and not first and bool(later[: self._inputs].any())
        np.copyto(kept, new, where=np.isnan(kept) | later)
        if clashes:
            self._findings.count(
                "rows that repeat a sample; the first reading and the last input stand",
                1,
                rows.line[row],
            )
