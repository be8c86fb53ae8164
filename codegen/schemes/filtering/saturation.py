"""A reading at a sensor's limit says only that the truth is there or beyond.

A filter leaves it out, unless its other evidence puts the truth well within the limits. Each filter
of a bank settles that for itself, as its own hypothesis would have it.
"""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import column_sums, sqrt, square, where
from codegen.program.values import Value
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.filtering.unknown_input_filter import Step
from modelspec.numeric import Array

# In standard deviations. Close to a limit, the readings that stay within it are a biased choice.
_NEAR, _LEFT_OUT = 2.0, 8.0
_CONTRADICTS, _AGREES = 6.0, -3.0


class Saturation:
    def __init__(self, builder: Builder, name: str, sample: Sample, R: Array | Value) -> None:
        outputs = builder.model.outputs
        self._builder, self._rows = builder, [k for k, y in enumerate(outputs) if y.limits]
        self.usable = sample.present
        if not self._rows:
            return
        self._low, self._high = np.array([outputs[k].limits for k in self._rows]).T
        self._y, self._noise = y, noise = sample.y[self._rows], sqrt(R)[self._rows]
        self._read = sample.present[self._rows]
        low, high = np.array([outputs[k].clipped_from for k in self._rows]).T
        self._side = where(y >= high, 1, where(y <= low, -1, 0))
        self._near = builder.memory(f"{name}.near_limit", np.zeros(len(y)))
        self._railed = builder.memory(f"{name}.railed", np.zeros(len(y)))
        doubtful = (abs(self._side) > 0) | (self._near * self._side_of(y, _LEFT_OUT * noise) > 0)
        left_out = doubtful & ~(self._railed * self._side > 0)
        self.usable = sample.present & ~(np.eye(len(outputs))[:, self._rows] @ left_out > 0)

    def _side_of(self, y: Value, room: Value) -> Value:
        return where(y >= self._high - room, 1, where(y <= self._low + room, -1, 0))

    def update(self, taken: Step) -> None:
        if not (rows := self._rows):
            return
        reading, correction, gain = taken.innovation.reading, taken.correction, taken.gain
        H, Ey = reading.H[rows], reading.Ey[rows]
        truth = reading.y[rows] + H @ correction.change + Ey @ correction.d
        doubt = column_sums(H.T * (gain.P @ H.T)) + square(Ey) @ gain.d_variance
        excess = self._side * (self._y - truth) / sqrt(doubt + square(self._noise))
        railed = excess > where(self._railed * self._side > 0, _AGREES, _CONTRADICTS)
        self._builder.store(self._railed, where(self._read, self._side * railed, self._railed))
        self._builder.store(self._near, self._side_of(truth, _NEAR * self._noise))
