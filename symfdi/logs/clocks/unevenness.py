"""The warning for uneven steps that are taken as even, where the plant moves enough to show it."""

import numpy as np

from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.periods import periods
from modelspec.scales import scales
from modelspec.timing import variable_step_obstacle
from symfdi.logs.findings import Findings
from symfdi.logs.rows import Rows

_BLOCK = 32  # readings that are judged together
_MATTERS = 0.5  # of a sensor's noise
_SPAN = 4  # readings over which a slope is taken


class Unevenness:
    """Stamps may also be late while the samples are even. Then the readings do not follow them."""

    def __init__(self, model: Model, findings: Findings) -> None:
        self._model, self._findings = model, findings
        self._noise, self._sample = scales(model).output_noise, 0.0
        self._waiting = [np.zeros((0, 3)) for _ in model.outputs]  # sample, time and reading
        self._sums = np.zeros(4)  # of 1, expected², expected·seen and seen², where it matters
        self._shortest, self._longest, self._whose = np.inf, 0.0, ""

    def add(self, rows: Rows) -> Rows:
        samples = self._sample + np.cumsum(rows.steps)
        self._sample = samples[-1]
        for k, column in enumerate(rows.values[:, len(self._model.inputs) :].T):
            read = np.column_stack([samples, rows.time, column])[np.isfinite(column)]
            read = np.vstack([self._waiting[k], read])
            whole = max(len(read) - _SPAN, 0) // _BLOCK * _BLOCK
            if whole:
                self._judge(k, read[: whole + _SPAN])
            self._waiting[k] = read[whole:]
        self._warn(at_end=False)
        return rows

    def finish(self) -> None:
        self._warn(at_end=True)

    def _judge(self, output: int, read: Array) -> None:
        samples, time, y = read.T
        if turn := periods(self._model.outputs)[output]:
            y = np.unwrap(y, period=turn)
        counts, y = np.diff(samples), y / self._noise[output]
        steps = np.diff(time) / counts
        slopes = (y[_SPAN:] - y[:-_SPAN]) / np.maximum(time[_SPAN:] - time[:-_SPAN], 1e-300)
        expected = (np.diff(steps)[1:-1] * slopes).reshape(-1, _BLOCK)
        seen = np.diff(np.diff(y) / counts)[1:-1].reshape(-1, _BLOCK)
        if (matters := np.median(np.abs(expected), axis=1) > 0.67 * _MATTERS).any():
            expected, seen = expected[matters], seen[matters]
            self._sums += [seen.size, *(x.sum() for x in (expected**2, expected * seen, seen**2))]
            self._shortest = min(self._shortest, steps.min())
            self._longest = max(self._longest, steps.max())
            self._whose = self._whose or self._model.outputs[output].name

    def _warn(self, at_end: bool) -> None:
        count, expected, both, seen = self._sums
        if not (count and np.isfinite(self._sums).all()):
            return
        share = both / expected  # of the effect that true stamps would have
        error = 3 * np.sqrt(max(seen - share * both, 0) / count / expected)
        if share - error > 0.5 or (at_end and (share > 0.5 or share + error > 1)):
            self._sums[:] = np.nan  # it is said once
            cure = "--variable-step or " * (not variable_step_obstacle(self._model))
            self._findings.warn(
                f"the rows are {self._shortest:.3g} to {self._longest:.3g} s apart but are taken"
                f" as even, and {self._whose} moves enough in the difference to look like a fault."
                f" Pass {cure}--resample."
            )
