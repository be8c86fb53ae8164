"""The errors of a filter's own model, counted as noise so that they raise no alarm.

Such errors keep their sign for many samples. A filter whose noise is k times such an error turns
it into a bias of at most 1/k standard deviations, and a test needs about one to fail.
"""

from collections.abc import Mapping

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
from modelspec.scales import declared_size, scales

SAFETY = 3.0
_RUNGE_KUTTA_ERROR = 1e-3  # of a step's length, with safety
_NEGLIGIBLE_CURVATURE = 0.05  # squared relative uncertainty, over the finest relative resolution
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


def state_margin(model: Model, x: Value, u: Value, variance: Value, step: Value) -> Value:
    """Variances for linearising at an uncertain x, for the integrator and for rounding."""
    reach = np.abs(np.diag(sampled(model).hold))
    margin = _curvature(model, derivatives(model).A, reach, first_deviation(model), x, u, variance)
    if discretise(model).method == "rk4":
        margin = margin + square(_RUNGE_KUTTA_ERROR * step)
    return margin + square(4 * epsilon() * x)


def output_margin(model: Model, x: Value, u: Value, variance: Value, expected: Value) -> Value:
    """Variances for linearising the outputs, for uncertain parameters in them, and for rounding."""
    plant, sizes = derivatives(model), scales(model).outputs
    margin = _curvature(model, plant.C, np.ones(len(sizes)), sizes, x, u, variance)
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


def _curvature(
    model: Model, slopes: sp.Matrix, reach: Array, most: Array, x: Value, u: Value, variance: Value
) -> Value:
    """From how the slopes change within a standard deviation of x, which also catches kinks."""
    none = np.zeros(slopes.rows)
    if not slopes.free_symbols.intersection(symbols(model.states)):
        return as_value(none)
    deviation = first_deviation(model)
    finest = float((scales(model).resolution / deviation).min())
    matters = some(variance > _NEGLIGIBLE_CURVATURE * finest * deviation**2)
    # Unequal, alternating offsets, so that no difference of two states stays as it was.
    pattern = [(-1) ** index * (1 - index * 0.618 % 1 / 2) for index in range(len(x))]
    spread = minimum(sqrt(variance), deviation)
    here, above, below = (
        equations_at(model, [slopes], x + side * np.array(pattern) * spread, u)[0]
        for side in (0, 1, -1)
    )
    error = maximum(abs(above - here), abs(below - here)) * spread.T * (SAFETY / 2 * reach)
    return when(matters, [minimum(square(error) @ np.ones(len(x)), most**2)], [none])[0]
