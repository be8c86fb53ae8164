"""Whether some equations can hold within the declared ranges: a proof that not, or a point."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from modelspec.analysis.intervals import Box, Interval, enclose, halves, operating_box, point_box
from modelspec.analysis.points import NOMINAL, SPREAD, operating_point
from modelspec.analysis.rank_drops import Branch
from modelspec.model import Model, symbols
from modelspec.numeric import Array, lambdify, rounded

_MOST_BOXES = 200
_GRID = 16
_NEAR = 1e-6  # to zero, as a share of the largest value on the grid

Values = dict[sp.Symbol, float]


def _variables(model: Model, branch: Branch) -> list[sp.Symbol]:
    used = set().union(*(equation.free_symbols for equation in branch))
    return [symbol for symbol in operating_point(model, NOMINAL) if symbol in used]


def is_excluded(model: Model, branch: Branch) -> bool:
    """Whether interval arithmetic proves that the equations never hold together."""
    whole, variables = operating_box(model), _variables(model, branch)
    pending: list[Box] = [whole]
    for _ in range(_MOST_BOXES):
        box = pending.pop()
        if all(0 in enclose(equation, box) for equation in branch):
            if not (pieces := halves(box, variables, whole)):
                return False
            pending += pieces
        if not pending:
            return True
    return False


def witness(model: Model, branch: Branch) -> Values | None:
    """A point of the ranges at which the equations hold to within rounding, if one is found."""
    whole, variables = operating_box(model), _variables(model, branch)
    starts = [operating_point(model, index) for index in (NOMINAL, *SPREAD)]
    for start in (*starts, dict.fromkeys(variables, 0)):
        point = {v: min(max(float(start[v]), whole[v].low), whole[v].high) for v in variables}
        for equation in branch:
            moves = (
                {variable: root}
                for variable in variables
                if variable in equation.free_symbols
                for root in _roots(model, equation, point, variable, whole[variable])
            )
            point |= next(moves, {})
        strays = (u.strays(np.array([point[u.symbol]])) for u in model.inputs if u.symbol in point)
        if all(_holds(model, equation, point) for equation in branch) and not any(strays):
            return point
    return None


@lru_cache(maxsize=16)
def _parameters(model: Model) -> dict[sp.Symbol, Interval]:
    return point_box(model.parameter_values)


def _value(model: Model, equation: sp.Expr, point: Values, slack: float = 0.0) -> Interval:
    box = {v: Interval(x - slack * abs(x), x + slack * abs(x)) for v, x in point.items()}
    return enclose(equation, _parameters(model) | box)


def _holds(model: Model, equation: sp.Expr, point: Values) -> bool:
    near, wider = (_value(model, equation, point, slack) for slack in (1e-12, 1e-6))
    # Across a jump or a pole the enclosure holds zero too, but does not shrink with the box.
    return 0 in near and near.width < math.inf and near.width <= wider.width / 2


def _roots(
    model: Model, equation: sp.Expr, point: Values, variable: sp.Symbol, span: Interval
) -> Iterator[float]:
    """Values of one variable that satisfy the equation while the others stay as they are."""

    function = _function(model, equation, tuple(point))

    def value(x: float) -> float:
        with np.errstate(all="ignore"):
            return float(function(np.array([*(point | {variable: x}).values()]))[0])

    if span.width < math.inf:
        grid = [span.low + span.width * k / _GRID for k in range(_GRID + 1)]
    else:
        reach = abs(point[variable]) or 1.0
        grid = sorted(side * reach * 4.0**k for side in (-1, 1) for k in range(-3, 6))
    values = list(map(value, grid))
    size = max((abs(y) for y in values if math.isfinite(y)), default=math.inf)

    def holds(x: float) -> bool:
        """Floating point finds the candidates, since intervals are slow."""
        is_near = x == point[variable] or abs(value(x)) <= _NEAR * size
        return x in span and is_near and _holds(model, equation, point | {variable: x})

    yield from filter(holds, (point[variable], 0.0, *point.values(), *grid))
    for (low, left), (high, right) in pairwise(zip(grid, values, strict=True)):
        if (side := left > 0) != (right > 0):
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if (value(middle) > 0) == side else (low, middle)
            yield from filter(holds, (rounded(low, 12), low))


@lru_cache(maxsize=64)
def _function(
    model: Model, equation: sp.Expr, variables: tuple[sp.Symbol, ...]
) -> Callable[[Array], list[Any]]:
    parameters = [p for p in model.parameters if p.symbol in equation.free_symbols]
    values = np.array([float(parameter.value) for parameter in parameters])
    return partial(lambdify([symbols(parameters), variables], [equation]), values)
