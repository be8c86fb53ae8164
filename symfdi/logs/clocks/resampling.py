"""Rows at any spacing onto the sample time. Each sample says how sure its values are."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from modelspec.derivatives import derivatives
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.scales import scales
from symfdi.logs.clocks.entries import LONGEST_INTERVAL, Entries
from symfdi.logs.clocks.input_means import HeldInput
from symfdi.logs.clocks.readings import Sensor
from symfdi.logs.clocks.spacing import Spacing
from symfdi.logs.findings import Findings
from symfdi.logs.numbers import BAD
from symfdi.logs.rows import Rows, require_order

_ON_TIME = 1e-3  # samples: what the digits of a time stamp may be off by
_BATCH = 20_000  # samples
_REACH = 1.5  # samples on either side whose entries bear on a sample
_MARGIN = 5  # and entries beyond those


class Resampler:
    """The first sample is at the first row. A sample waits for every signal that is still alive."""

    is_doubtful = False

    def __init__(self, model: Model, spacing: Spacing, holds: bool, findings: Findings) -> None:
        self._model, self._spacing, self._holds, self._findings = model, spacing, holds, findings
        self._period, self._inputs = float(model.sample_time), len(model.inputs)
        self._entries = [Entries() for _ in (*model.inputs, *model.outputs)]
        # A discrete model says nothing of its outputs between samples.
        noises = zip(model.outputs, scales(model).output_noise, strict=True)
        self._sensors = [Sensor(output, noise, not model.discrete) for output, noise in noises]
        slopes = evaluate_at(model, derivatives(model).D, operating_points(model, 24))
        self._feedthrough = np.quantile(np.nan_to_num(np.abs(slopes), posinf=0), 0.9, axis=0)
        self._origin: float | None = None
        self._latest, self._line = 0.0, 0  # of the last row
        self._next, self._passed_on = 0, -1  # samples, by their number

    def add(self, rows: Rows) -> Iterator[Rows]:
        if self._origin is None:
            self._spacing.require_at_most(LONGEST_INTERVAL, rows)
            self._origin = rows.time[0]
        require_order(
            rows, self._origin + self._latest * self._period, self._period, self._findings
        )
        time = (rows.time - self._origin) / self._period
        time = np.where(np.abs(time - np.round(time)) < _ON_TIME, np.round(time), time)
        time = np.maximum(np.maximum.accumulate(time), self._latest)
        resumed = np.flatnonzero(np.diff(time, prepend=self._latest) > LONGEST_INTERVAL).tolist()
        for start, stop in pairwise(sorted({0, *resumed, len(rows)})):
            if start in resumed:
                yield from self.finish()
                self._next = int(np.ceil(time[start]))
            self._take(time[start:stop], rows.values[start:stop])
            self._latest, self._line = time[stop - 1], rows.line[start]
            yield from self._up_to(int(np.ceil(self._settled() - _REACH)))

    def finish(self) -> Iterator[Rows]:
        return self._up_to(int(self._latest) + 1)

    def _take(self, time: Array, values: Array) -> None:
        for k, column in enumerate(values.T):
            logged = ~np.isnan(column) if self._is_held(k) else np.isfinite(column)
            entries = self._entries[k].since(self._next - _REACH)
            self._entries[k] = entries.extended(
                time[logged], np.where(column == BAD, np.nan, column)[logged]
            )

    def _is_held(self, signal: int) -> bool:
        return self._holds and signal < self._inputs

    def _settled(self) -> float:
        """The time up to which no later row can change anything."""
        heard = (
            entries.time[-_MARGIN] if len(entries.time) >= _MARGIN else -np.inf
            for k, entries in enumerate(self._entries)
            if not self._is_held(k)
        )
        return float(max(min(heard), self._latest - 2 * LONGEST_INTERVAL))

    def _up_to(self, stop: int) -> Iterator[Rows]:
        for first in range(self._next, stop, _BATCH):
            self._next = min(first + _BATCH, stop)
            samples = np.arange(first, self._next, dtype=float)
            time = np.round((self._origin or 0) + samples * self._period, 12)
            steps, self._passed_on = np.diff(samples, prepend=self._passed_on), self._next - 1
            yield Rows(np.full(len(time), self._line), time, self._values(samples), steps)

    def _values(self, samples: Array) -> Array:
        """The inputs and outputs, then their timing in the order of `timing_labels`."""
        near = [
            x.between(samples[0] - _REACH, samples[-1] + _REACH, _MARGIN) for x in self._entries
        ]
        held = [
            HeldInput(*pair, self._holds) for pair in zip(self._model.inputs, near, strict=False)
        ]
        inputs = [signal.over(samples) for signal in held]
        outputs = [
            sensor.on(samples, entries, [(row[k], held[k], inputs[k][0]) for k in row.nonzero()[0]])
            for sensor, entries, row in zip(
                self._sensors, near[self._inputs :], self._feedthrough, strict=True
            )
        ]
        u, y = (np.reshape(x, (-1, 3, len(samples))).swapaxes(0, 1) for x in (inputs, outputs))
        return np.vstack([np.where(np.isnan(u[0]), BAD, u[0]), *y, *u[1:]]).T
