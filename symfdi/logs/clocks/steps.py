"""Each time stamp as a sample of its own, for an observer with a variable step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from modelspec.model import Model
from modelspec.timing import LONGEST_STEP
from symfdi.logs.clocks.spacing import Spacing
from symfdi.logs.findings import Findings
from symfdi.logs.holding import latest
from symfdi.logs.rows import Rows, one_for_each_stamp, require_order


class Steps:
    """The last row waits for the next, which may repeat its stamp."""

    is_doubtful = False

    def __init__(self, model: Model, spacing: Spacing, is_joined: bool, findings: Findings) -> None:
        self._spacing, self._findings, self._period = spacing, findings, float(model.sample_time)
        self._open: Rows | None = None
        self._passed_on: float | None = None  # the time of the last row that was
        # When each input was last logged, and as what: the rows of other clocks lie in between.
        self._logged = np.full((len(model.inputs) * is_joined, 2), np.nan)

    def add(self, rows: Rows) -> Iterator[Rows]:
        if self._open is None:
            self._spacing.require_at_most(LONGEST_STEP, rows)
        rows = self._open + rows if self._open else rows
        require_order(rows, rows.time[0], self._period, self._findings)
        rows = one_for_each_stamp(replace(rows, time=np.maximum.accumulate(rows.time)))
        self._open = rows[-1:]
        if len(rows) > 1:
            yield self._placed(rows[:-1])

    def finish(self) -> Iterator[Rows]:
        if self._open:
            yield self._placed(self._open)

    def _placed(self, rows: Rows) -> Rows:
        before = rows.time[0] if self._passed_on is None else self._passed_on
        intervals, self._passed_on = (
            np.diff(rows.time, prepend=before) / self._period,
            rows.time[-1],
        )
        for column, last in zip(rows.values.T, self._logged, strict=False):
            entries = np.vstack([last, np.column_stack([rows.time, column])])
            time, value = entries[latest(~np.isnan(entries[:, 1]))][1:].T
            last[:] = time[-1], value[-1]
            column[:] = np.where(rows.time - time <= LONGEST_STEP * self._period, value, np.nan)
        return replace(rows, steps=np.where(intervals > LONGEST_STEP, np.round(intervals), 1))
