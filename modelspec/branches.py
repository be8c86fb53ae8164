"""Disturbances and faults that can move the plant onto another branch of its equations.

The slope at zero then tells too little: behind a limit it is zero, although a larger fault acts.
"""

from functools import lru_cache

import sympy as sp

from modelspec.derivatives import jacobian
from modelspec.functions import Interp, Magnitude, Piecewise, Where
from modelspec.model import Model

_UNEQUAL = sp.Rational(5, 8)  # a weight under which two mirror-image branches do not cancel


def _switched(expression: sp.Basic, signal: sp.Symbol) -> list[sp.Expr]:
    """The outermost parts whose branch the signal has a say in."""
    if not expression.has(signal):
        return []
    is_free_choice = isinstance(expression, Where) and not expression.args[0].has(signal)
    if isinstance(expression, Piecewise) and not is_free_choice:
        return [expression]
    return list(dict.fromkeys(part for arg in expression.args for part in _switched(arg, signal)))


def _opened(expression: sp.Expr, signal: sp.Symbol) -> sp.Expr:
    """With each limit, dead zone or switch passing the signal on."""

    def passed(part: sp.Expr) -> sp.Expr:
        if isinstance(part, Interp):
            x, xs, ys = part.args
            slopes = [(ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]) for k in range(len(xs) - 1)]
            return max(slopes, key=abs) * _opened(x, signal)
        moved = [argument for argument in part.args if argument.has(signal)]
        moved = moved[1:] or moved if isinstance(part, Where) else moved
        return _blend([_opened(argument, signal) for argument in moved])

    return expression.xreplace({part: passed(part) for part in _switched(expression, signal)})


def _blend(terms: list[sp.Expr]) -> sp.Expr:
    return sum((_UNEQUAL**k * term for k, term in enumerate(terms[1:], 1)), terms[0])


@lru_cache(maxsize=256)
def branch_slopes(model: Model, signal: sp.Symbol) -> sp.ImmutableMatrix:
    """A column for each part that the signal switches: its slope through that part, if open.

    The rows are the dynamics and then the outputs, with no fault and the disturbances left open.
    """
    equations = model.dynamics.col_join(model.measurements)
    parts = _switched(sp.Tuple(*equations), signal)
    columns = [sp.zeros(len(equations), 0)]
    for part in parts:
        change = sp.Dummy(real=True)
        through = jacobian(equations.xreplace({part: part + change}), [change])
        inner = jacobian(sp.Matrix([_opened(part, signal)]), [signal])[0]
        columns.append(through.xreplace({change: sp.S.Zero}) * inner)
    no_faults = {fault.symbol: sp.S.Zero for fault in model.faults}
    return sp.ImmutableMatrix(sp.Matrix.hstack(*columns).xreplace(no_faults))


def switches(model: Model, signal: sp.Symbol) -> bool:
    return bool(branch_slopes(model, signal).cols)


@lru_cache(maxsize=256)
def turns(model: Model, signal: sp.Symbol) -> bool:
    """Whether its direction may differ between branches. Through a single part it cannot."""
    if not switches(model, signal):
        return False
    equations = model.dynamics.col_join(model.measurements)
    parts = _switched(sp.Tuple(*equations), signal)
    is_single = len(parts) == 1 and not equations.xreplace({parts[0]: sp.Dummy()}).has(signal)
    return not is_single and sum(row.has(signal) for row in equations) > 1


def steepness(slope: sp.Matrix) -> sp.Expr:
    """Zero just where the whole column is."""
    return sp.Add(*map(Magnitude, slope))


def never_flat(slope: sp.Matrix, branches: sp.Matrix) -> sp.Matrix:
    """The slope or, where that is zero, the direction in which a larger signal would act."""
    if not any(branches):
        return slope
    alive, open_slope = steepness(slope), _blend([branches[:, k] for k in range(branches.cols)])
    return sp.Matrix([Where(alive, *pair) for pair in zip(slope, open_slope, strict=True)])
