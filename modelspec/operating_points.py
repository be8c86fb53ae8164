"""Seeded points of the operating range, for tuning that must hold away from the nominal one."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from modelspec.model import Input, Model, State, symbols
from modelspec.numeric import Array, lambdify

_SPREAD_WITHOUT_RANGE = 0.1


def operating_points(model: Model, count: int) -> Array:
    """Rows of states then inputs: the nominal point, then points within the declared ranges."""
    signals: list[State | Input] = [*model.states, *model.inputs]
    nominal = np.array([float(model.nominal_point[signal.symbol]) for signal in signals])
    spread = _SPREAD_WITHOUT_RANGE * np.abs(nominal)
    low, high = nominal - spread, nominal + spread
    for index, signal in enumerate(signals):
        if signal.range:
            low[index], high[index] = map(float, signal.range)
    drawn = np.random.default_rng(0).uniform(low, high, (count - 1, len(signals)))
    for column, values in enumerate((u.values for u in model.inputs), len(model.states)):
        if values:
            shares = (drawn[:, column] - low[column]) / (high[column] - low[column])
            drawn[:, column] = np.array(values, float)[(shares * len(values)).astype(int)]
    return np.vstack([nominal, drawn])


def evaluator(model: Model, matrix: sp.Matrix) -> Callable[[Array], Array]:
    """From rows of states and inputs to the matrix at each; NaN where it is undefined."""
    entries = matrix.todok()
    function = lambdify(
        [symbols((*model.states, *model.inputs)), symbols(model.parameters)],
        list(entries.values()),
    )
    parameters = np.array([float(parameter.value) for parameter in model.parameters])

    def evaluate(points: Array) -> Array:
        result = np.zeros((len(points), *matrix.shape))
        with np.errstate(all="ignore"):
            for (row, column), value in zip(entries, function(points.T, parameters), strict=True):
                result[:, row, column] = value
        return result

    return evaluate


def evaluate_at(model: Model, matrix: sp.Matrix, points: Array) -> Array:
    return evaluator(model, matrix)(points)
