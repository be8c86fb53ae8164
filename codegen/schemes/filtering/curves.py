"""The point at which a filter linearises in the signals that the outputs bend with."""

import numpy as np

from codegen.program.control import repeat
from codegen.program.operations import clip, column_sums, finite, square, where
from codegen.program.values import Value
from codegen.schemes.filtering.kalman import least_squares
from codegen.schemes.filtering.prediction import readings_at
from codegen.schemes.filtering.roles import entrances
from codegen.schemes.filtering.sample import Sample
from modelspec.curvature import curved_signals, point_signals
from modelspec.model import Disturbance, Fault, Model
from modelspec.scales import scales

_GAUSS_NEWTON_STEPS = 6
_BEYOND = 0.25  # of a range, by which the point may leave it
_LEAST_FACTOR = 0.02  # on a parameter: at zero, a mass or a resistance leaves no solution


class Curves:
    def __init__(self, model: Model) -> None:
        self._model, signals, curved = model, point_signals(model), curved_signals(model)
        self._rows = [entrances(model).signals.index(signal.name) for signal in signals]
        self._healthy = np.array([float(model.healthy[signal.symbol]) for signal in signals])
        self._is_curved = np.array([signal in curved for signal in signals], bool)
        self._ends = np.reshape(
            [_reach(x) if x in curved else (-np.inf, np.inf) for x in signals], (-1, 2)
        ).T

    def point(self, sizes: Value) -> Value:
        """From the departures of all the disturbances and faults from health."""
        point = sizes[self._rows] + self._healthy
        return clip(point, *self._ends) if self._is_curved.any() else point

    def fitted(self, x: Value, u: Value, last: Value, sample: Sample, chosen: Value) -> Value:
        """The point that explains this sample best, by the signals that the filter has `chosen`."""
        if not self._is_curved.any():
            return last
        model, sizes, entering = self._model, scales(self._model), entrances(self._model)
        weights, own = (
            sample.present * sizes.output_noise**-2,
            entering.in_outputs[:, : len(chosen)],
        )
        is_free = (chosen @ np.ones(chosen.shape[1]))[self._rows] > 0

        def step(point: Value) -> list[Value]:
            h, _, Ey = readings_at(model, entering.outputs, x, u, point)
            here = self._is_curved * (point - self._healthy)
            expected = h + Ey @ (own[:, self._rows] @ here)
            left, G = (
                where(sample.present, sample.y - sample.nearest(expected), 0),
                Ey @ (own @ chosen),
            )
            least = column_sums(square(G * (1 / (100 * sizes.outputs))))
            change = (chosen @ least_squares(G, weights, left, least))[self._rows]
            moved = clip(self._healthy + here + change, *self._ends)
            return [where(is_free & finite(change), moved, point)]

        # At the end of its range, as a flow of zero is, a disturbance often has no slope.
        inside = [
            _start(x, value) for x, value in zip(point_signals(model), self._healthy, strict=True)
        ]
        start = where(is_free & ~(abs(last - self._healthy) > 0), inside, last)
        return repeat(_GAUSS_NEWTON_STEPS, step, [start])[0]


def _reach(signal: Disturbance | Fault) -> tuple[float, float]:
    low, high = map(float, signal.range or (-np.inf, np.inf))
    low, high = low - _BEYOND * (high - low), high + _BEYOND * (high - low)
    is_factor = isinstance(signal, Fault) and signal.kind == "parameter"
    return (max(low, _LEAST_FACTOR - 1) if is_factor else low), high


def _start(signal: Disturbance | Fault, healthy: float) -> float:
    ends = [*map(float, signal.range or ())]
    return sum(ends) / 2 if healthy in ends and isinstance(signal, Disturbance) else healthy
