"""Samples that the log lacks, and what is known of the inputs where they were not logged."""

from dataclasses import dataclass, field

import numpy as np

from modelspec.model import Model, names
from modelspec.numeric import Array
from symfdi.logs.findings import Findings
from symfdi.logs.holding import Holder, latest
from symfdi.logs.numbers import BAD
from symfdi.logs.rows import Rows

LONGEST_FILLED_GAP = 100  # samples
LONGEST_BRIDGE = 10  # samples


@dataclass(frozen=True)
class Samples:
    """Consecutive samples. NaN is an unknown input or a missing measurement."""

    time: Array
    u: Array
    y: Array
    restarts: tuple[int, ...]  # samples that follow a gap too long to be filled
    timing: Array | None = field(default=None, kw_only=True)  # of a resampled log


class Gaps:
    """Fills in the samples between rows, and the inputs where that is safe.

    An input that is mostly logged in empty cells is held. Any other is unknown where it is
    absent, unless it is back with the same value within a few samples.
    """

    def __init__(self, model: Model, always_hold: bool, findings: Findings) -> None:
        inputs, self._outputs = names(model.inputs), len(model.outputs)
        self._inputs, self._period, self._findings = inputs, float(model.sample_time), findings
        self._holders = [Holder(name, always_hold, findings) for name in inputs]
        self._time = 0.0
        self._before = np.full(len(inputs), np.nan)  # the inputs of the last sample passed on
        self._waiting: Rows | None = None  # for an input to come back

    def add(self, rows: Rows | None, last: bool = False) -> Samples | None:
        if rows:
            rows = rows[np.arange(len(rows))]  # a copy, to write in
            for holder, column in zip(self._holders, rows.values.T, strict=False):
                holder.fill(column, rows.line)
            rows.values[rows.values == BAD] = np.nan
            rows = self._filled(rows)
        rows = self._waiting + rows if self._waiting and rows else rows or self._waiting
        if not rows:
            return None
        ready = self._bridge(rows, last)
        rows, self._waiting = rows[:ready], rows[ready:]
        if not ready:
            return None
        u, y, timing = np.hsplit(rows.values, np.cumsum([len(self._inputs), self._outputs]))
        self._before = u[-1]
        for name, unknown in zip(self._inputs, np.isnan(u).T, strict=True):
            if unknown.any():
                what = f"samples in which input {name} is unknown, so that none can be judged"
                self._findings.count(what, unknown.sum(), rows.line[unknown][0])
        restarts = tuple(np.flatnonzero(rows.steps > 1).tolist())
        return Samples(rows.time, u, y, restarts, timing=timing if timing.size else None)

    def _filled(self, rows: Rows) -> Rows:
        """With empty samples in each gap. `steps` stays above one only where a gap is cut short."""
        before, self._time = np.concatenate([[self._time], rows.time[:-1]]), rows.time[-1]
        missing = rows.steps - 1
        if not missing.any():
            return rows
        line = rows.line[missing > 0][0]
        self._findings.count("samples missing in gaps of the time", int(missing.sum()), line)
        counts = np.minimum(missing, LONGEST_FILLED_GAP).astype(int) + 1
        owner = np.repeat(np.arange(len(rows)), counts)
        into_gap = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 1
        blank = into_gap < counts[owner]
        filled = rows[owner]
        filled.time[blank] = np.round(before[owner] + into_gap * self._period, 12)[blank]
        filled.values[blank] = np.nan
        filled.steps[blank | (missing <= LONGEST_FILLED_GAP)[owner]] = 1
        return filled

    def _bridge(self, rows: Rows, last: bool) -> int:
        """Returns how many samples are settled: all but those of an absence that may yet end."""
        ready = len(rows)
        for index in range(len(self._inputs)):
            column = np.concatenate([[self._before[index]], rows.values[:, index]])
            known = ~np.isnan(column)
            if known[1:].all():
                continue
            end = len(column) - 1
            start, stop = latest(known), end - latest(known[::-1])[::-1]
            same = (column[start] == column[stop]) & (stop - start <= LONGEST_BRIDGE + 1)
            rows.values[same[1:], index] = column[start][1:][same[1:]]
            if not last and known[start[-1]] and end - start[-1] <= LONGEST_BRIDGE:
                ready = min(ready, int(start[-1]))
        return ready
