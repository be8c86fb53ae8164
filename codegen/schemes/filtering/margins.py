"""The errors of a filter's own model, counted as noise so that they raise no alarm.

Such errors keep their sign for many samples. A filter whose noise is k times such an error turns
it into a bias of at most 1/k standard deviations, and a test needs about one to fail.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import (
    beside,
    clip,
    diagonal,
    epsilon,
    maximum,
    minimum,
    some,
    sqrt,
    square,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.prediction import distributions, equations_at
from modelspec.derivatives import derivatives, jacobian, second_order
from modelspec.discretisation import discretise, sampled
from modelspec.model import Model, symbols
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.scales import declared_size, scales

Slopes = Callable[[Value], Value]  # at a state

SAFETY = 3.0
_INTEGRATOR_ERROR = 1e-3  # of a step's length, with safety
_NEGLIGIBLE = 0.05  # of a resolution
_STEEPENING = 10.0  # of a slope toward a kink, against its usual size
_LEAST_PACE = 0.01  # where the usual slope is zero, as behind a limit
_DOUBT_DECAY, _LEAST_DOUBT = 0.8, 0.03


class Doubt:
    """How far from the truth the model may be being linearised.

    The covariance alone will not do: a margin that grows with it can keep it large, and the
    filter blind, for good. So it counts only as far as the estimate has lately moved.
    """

    def __init__(self, builder: Builder, name: str, running: Value) -> None:
        self._builder, self._deviation = builder, first_deviation(builder.model)
        self._last = builder.memory(f"{name}.doubt", self._deviation)
        self._size = where(running, self._last, self._deviation)

    def variance(self, P: Value) -> Value:
        return minimum(diagonal(P)[: len(self._size)], square(self._size))

    def update(self, change: Value) -> None:
        moved = maximum(2 * abs(change[: len(self._size)]), _DOUBT_DECAY * self._size)
        self._builder.store(
            self._last, clip(moved, _LEAST_DOUBT * self._deviation, self._deviation)
        )


def state_margin(
    model: Model, A_at: Slopes, x: Value, variance: Value, step: Value, Q: Array | Value
) -> Value:
    """Variances for linearising at an uncertain x, for the integrator and for rounding."""
    reach, sizes = np.abs(np.diag(sampled(model).hold)), first_deviation(model)
    # A margin under a third of the process noise would add a tenth to its variance.
    noise = scales(model).state_noise if isinstance(Q, Value) else np.sqrt(Q)
    slight = np.maximum(_NEGLIGIBLE * scales(model).resolution, noise / 3) / sizes
    matters = _matters(model, derivatives(model).A, slight / _pace(model), variance)
    margin = _curvature(model, A_at, matters, reach, sizes, x, variance)
    if discretise(model).is_stepped:
        margin = margin + square(_INTEGRATOR_ERROR * step)
    return margin + square(4 * epsilon() * x)


def output_margin(
    model: Model, C_at: Slopes, x: Value, u: Value, variance: Value, expected: Value
) -> Value:
    """Variances for linearising the outputs, for uncertain parameters in them, and for rounding."""
    plant, sizes = derivatives(model), scales(model).outputs
    finest = (scales(model).resolution / first_deviation(model)).min(initial=1)
    matters = _matters(model, plant.C, np.full(len(sizes), _NEGLIGIBLE * finest), variance)
    margin = _curvature(model, C_at, matters, np.ones(len(sizes)), sizes, x, variance)
    errors = _parameter_errors(model, plant.h, x, u)
    return margin + square(errors) @ np.ones(errors.shape[1]) + square(4 * epsilon() * expected)


def parameter_margin(model: Model, x: Value, u: Value) -> Value:
    """A column for each uncertain parameter: what its error may do to the next state."""
    return sampled(model).hold @ _parameter_errors(model, derivatives(model).f, x, u)


def second_order_effects(model: Model, x: Value, u: Value, sizes: Mapping[str, Value]) -> Value:
    """A column for each signal whose square acts elsewhere than it does, as a current's heat."""
    columns = [as_value(np.zeros((len(x), 0)))]
    for signal in (*model.disturbances, *model.faults):
        if signal.name not in sizes or not any(bend := second_order(model, signal.symbol)):
            continue
        slope = distributions(model, [signal.name])[0]
        if len({*slope.todok(), *bend.todok()}) > 1:
            # Where the signal has no effect, its estimate is wild.
            most = declared_size(signal) or np.inf
            squared = minimum(square(sizes[signal.name]), most**2)
            columns.append(sampled(model).hold @ equations_at(model, [bend], x, u)[0] * squared)
    return beside(columns)


def _parameter_errors(model: Model, equations: sp.Matrix, x: Value, u: Value) -> Value:
    uncertain = [parameter for parameter in model.parameters if parameter.uncertainty]
    slopes = jacobian(equations, symbols(uncertain))
    sizes = [[SAFETY * p.uncertainty * abs(float(p.value)) for p in uncertain]]
    return equations_at(model, [slopes], x, u)[0] * np.array(sizes)


@lru_cache(maxsize=16)
def _pace(model: Model) -> float:
    """The most that the slopes of a step are taken to change over a first deviation, up to 1.

    A plant that moves little in a sample is nearly linear over one, however curved it is.
    """
    sizes, n = first_deviation(model), len(model.states)
    slopes = evaluate_at(model, derivatives(model).A, operating_points(model, 24))
    moves = slopes - np.eye(n) if model.discrete else slopes * float(model.sample_time)
    steepest = np.nan_to_num(np.abs(moves * sizes / sizes[:, None]), nan=np.inf).max(
        axis=(1, 2), initial=0
    )
    return float(
        np.clip(_STEEPENING * np.quantile(steepest, 0.75, method="higher"), _LEAST_PACE, 1)
    )


def _matters(model: Model, slopes: sp.Matrix, slight: Array, variance: Value) -> Value:
    """Whether the states are uncertain enough to bend some row by more than its `slight` share."""
    states = {symbol: k for k, symbol in enumerate(symbols(model.states))}
    least = np.full(len(states), np.inf)
    for (row, _), slope in slopes.todok().items():
        bent = [states[symbol] for symbol in slope.free_symbols if symbol in states]
        least[bent] = np.minimum(least[bent], slight[row])
    rows = np.flatnonzero(least < np.inf)
    return some(variance[rows] > (least * first_deviation(model) ** 2)[rows])


def _curvature(
    model: Model, at: Slopes, matters: Value, reach: Array, most: Array, x: Value, variance: Value
) -> Value:
    """From how the slopes change within a standard deviation of x, which also catches kinks."""
    none, deviation = np.zeros(len(most)), first_deviation(model)
    if matters.op == "constant":
        return as_value(none)
    # Unequal, alternating offsets, so that no difference of two states stays as it was.
    pattern = [(-1) ** index * (1 - index * 0.618 % 1 / 2) for index in range(len(x))]
    spread = minimum(sqrt(variance), deviation)
    here, above, below = (at(x + side * np.array(pattern) * spread) for side in (0, 1, -1))
    error = maximum(abs(above - here), abs(below - here)) * spread.T * (SAFETY / 2 * reach)
    return when(matters, [minimum(square(error) @ np.ones(len(x)), most**2)], [none])[0]
