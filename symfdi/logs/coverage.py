"""Sensors that stop, and the faults that go unseen without them."""

from itertools import combinations

import numpy as np

from modelspec.analysis.isolability import detectable, is_isolable
from modelspec.model import Model, names
from modelspec.wording import listed
from symfdi.logs.findings import Findings
from symfdi.logs.gaps import Samples

_LEAST_SILENCE = 20  # samples
_UNUSUAL = 5  # times a sensor's usual interval
_MOST_LISTED = 3


class Coverage:
    """Only samples in which something else was logged count: a gap is reported as one."""

    def __init__(self, model: Model, is_live: bool, findings: Findings) -> None:
        self._model, self._is_live, self._findings = model, is_live, findings
        self._sensors = [_Silences() for _ in model.outputs]
        self._count = 0

    def add(self, samples: Samples) -> Samples:
        read = np.isfinite(samples.y)
        logged = read.any(axis=1) | np.isfinite(samples.u).any(axis=1)
        if logged.any():
            time = samples.time[logged]
            for sensor, column in zip(self._sensors, read[logged].T, strict=True):
                sensor.add(self._count + np.flatnonzero(column), time[column])
            self._count += int(logged.sum())
        for k, sensor in enumerate(self._sensors):
            if self._is_live and sensor.readings > 2 and sensor.is_silent(self._count):
                self._warn(k, [(sensor.time, None)])
        return samples

    def finish(self) -> None:
        for k, sensor in enumerate(self._sensors):
            ended = [(sensor.time, None)] if sensor.is_silent(self._count) else []
            if spans := [*sensor.outages(), *ended]:
                self._warn(k, spans)

    def _warn(self, sensor: int, spans: list["Span"]) -> None:
        when = [_span_text(*span) for span in spans[:_MOST_LISTED]]
        when += [f"{len(spans) - _MOST_LISTED} more times"] * (len(spans) > _MOST_LISTED)
        name, lost = self._model.outputs[sensor].name, {sensor}
        text = f"sensor {name} has no reading {listed(when)}. {self._cost(lost)}"
        # Two sensors that back each other up may have stopped together.
        lost |= {k for k, other in enumerate(self._sensors) if other.is_silent(self._count)}
        if len(lost) > 1 and spans[-1][1] is None and sensor == max(lost):
            text += f" {self._cost(lost)}"
        self._findings.warn(text)

    def _cost(self, lost: set[int]) -> str:
        model, faults = self._model, names(self._model.faults)
        rest = tuple(k for k in range(len(model.outputs)) if k not in lost)
        without = f"Without {listed(model.outputs[k].name for k in sorted(lost))}"
        if not rest:
            return f"{without}, no fault can be seen."
        seen = [f for f in faults if detectable(model, f, sensors=rest)]
        unseen = [f for f in faults if f not in seen and detectable(model, f) is not False]
        merged = [
            f"{f} from {g}"
            for f, g in combinations(seen, 2)
            if _are_apart(model, f, g, None) and not _are_apart(model, f, g, rest)
        ]
        costs = [f"{listed(unseen)} cannot be seen"] if unseen else []
        if merged:
            more = ["others"] * (len(merged) > _MOST_LISTED)
            costs.append(f"the monitor cannot tell {listed([*merged[:_MOST_LISTED], *more])}")
        return f"{without}, {', and '.join(costs) or 'every fault is still covered'}."


Span = tuple[float | None, float | None]  # the readings on either side, where there is one


class _Silences:
    """The usual interval is the median one, which a histogram keeps in bounded memory."""

    def __init__(self) -> None:
        self.readings, self._last = 0, -1
        self.time: float | None = None
        self._intervals = np.zeros(64)  # how many have each number of binary digits
        self._long: list[tuple[int, Span]] = []

    def add(self, samples: np.ndarray, times: np.ndarray) -> None:
        if not len(samples):
            return
        intervals = np.diff(samples, prepend=self._last)
        counted = intervals[not self.readings :]
        self._intervals += np.bincount(np.ceil(np.log2(counted)).astype(int), minlength=64)
        for k in np.flatnonzero(intervals > self._limit()):
            self._long.append((intervals[k], (times[k - 1] if k else self.time, times[k])))
        self.readings, self._last, self.time = self.readings + len(samples), samples[-1], times[-1]

    def is_silent(self, count: int) -> bool:
        return count - self._last > self._limit() or (count > 0 and not self.readings)

    def outages(self) -> list[Span]:
        return [span for length, span in self._long if length > self._limit()]

    def _limit(self) -> float:
        usual = 2.0 ** np.searchsorted(np.cumsum(self._intervals), self._intervals.sum() / 2)
        return float(max(_LEAST_SILENCE, _UNUSUAL * usual))


def _are_apart(model: Model, first: str, second: str, sensors: tuple[int, ...] | None) -> bool:
    orders = ((first, second), (second, first))
    return any(is_isolable(model, *pair, sensors=sensors) for pair in orders)


def _span_text(start: float | None, end: float | None) -> str:
    if start is None:
        return "at all" if end is None else f"before {end:.10g} s"
    return f"after {start:.10g} s" if end is None else f"from {start:.10g} to {end:.10g} s"
