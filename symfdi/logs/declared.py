"""Warnings where a log's signals do what the spec does not declare of them."""

import numpy as np

from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.wording import listed
from symfdi.logs.findings import Findings
from symfdi.logs.gaps import Samples

_CUSTOMARY = {2 * np.pi: '"2*pi"', 360.0: "360", **{2.0**k: str(2**k) for k in range(8, 33)}}
_LEAP = 0.5  # of all that a signal has covered, in one step
_SMOOTH = 0.25  # of a leap: the most that the steps on either side of it may be
_MOST_LEAPS = 1000


class Undeclared:
    def __init__(self, model: Model, findings: Findings) -> None:
        self._model, self._findings = model, findings
        self._wraps = {k: _Wraps() for k, output in enumerate(model.outputs) if not output.period}
        self._warned: set[str] = set()

    def add(self, samples: Samples) -> Samples:
        for signal, column in zip(self._model.inputs, samples.u.T, strict=True):
            if (
                signal.values
                and signal.name not in self._warned
                and (off := signal.strays(column)).any()
            ):
                self._warned.add(signal.name)
                self._findings.warn(
                    f"{signal.name} is {column[off][0]:g} at {samples.time[off][0]:g} s, but takes"
                    f" only {listed(f'{float(x):g}' for x in signal.values)}, so such samples"
                    " cannot be judged. Check its column, or its `values`."
                )
        for index, wraps in list(self._wraps.items()):
            if period := wraps.add(samples.y[:, index]):
                del self._wraps[index]
                self._findings.warn(
                    f"{self._model.outputs[index].name} seems to wrap round, as an angle does, and"
                    f" each wrap looks like a fault. If so, give it period = {period}."
                )
        return samples


class _Wraps:
    """A wrap leaps from one end of what a signal covers to the other, against the way it moves."""

    def __init__(self) -> None:
        self._recent = np.zeros(0)
        self._low, self._high = np.inf, -np.inf
        self._leaps = np.zeros((0, 3))  # from, to, and the mean of the steps beside it

    def add(self, column: Array) -> str | None:
        """The period, once it is plain."""
        values = np.concatenate([self._recent, column[np.isfinite(column)]])
        self._recent = values[-3:]
        if len(values) < 4:
            return None
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        steps, span = np.diff(values), self._high - self._low
        at = 1 + np.flatnonzero(np.abs(steps[1:-1]) > _LEAP * span)
        at = at[
            np.maximum(np.abs(steps[at - 1]), np.abs(steps[at + 1])) < _SMOOTH * np.abs(steps[at])
        ]
        new = np.column_stack([values[at], values[at + 1], (steps[at - 1] + steps[at + 1]) / 2])
        leaps = np.vstack([self._leaps, new])
        self._leaps = leaps[np.abs(leaps[:, 1] - leaps[:, 0]) > _LEAP * span][-_MOST_LEAPS:]
        return self._period(span) if len(self._leaps) else None

    def _period(self, span: float) -> str | None:
        start, end, pace = self._leaps.T
        turns, slack = np.abs(end - start - pace), np.abs(pace) / 2 + 0.005 * span
        for period, text in _CUSTOMARY.items():
            is_placed = any(
                low - 0.01 * period <= self._low and self._high <= low + 1.01 * period
                for low in (0, -period / 2)
            )
            if is_placed and (np.abs(turns - period) < slack).any() and span > 0.75 * period:
                return text
        # Any other period shows as a saw: it has crept back between two leaps the same way.
        is_tooth = (np.abs(turns - span) < 3 * slack) & (pace * (end - start) < 0)
        is_saw = is_tooth[1:] & is_tooth[:-1] & (pace[1:] * pace[:-1] > 0)
        return f"{np.median(turns[is_tooth]):.3g}" if is_saw.any() else None
