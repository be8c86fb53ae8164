"""Disturbances and faults that can move the plant onto another branch of its equations.

The slope at zero then tells too little: behind a limit it is zero, although a larger fault acts.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from modelspec.derivatives import jacobian
from modelspec.functions import Magnitude, Piecewise, Sign, Where
from modelspec.graph import Named, remembered, rewritten
from modelspec.graph import parts as parts_of
from modelspec.lookups import Interp, Interp2
from modelspec.model import Model

_UNEQUAL = sp.Rational(5, 8)  # a weight under which two mirror-image branches do not cancel


def _switched(expression: sp.Basic, signal: sp.Symbol) -> list[sp.Expr]:
    """The outermost parts whose branch the signal has a say in."""
    if signal not in expression.free_symbols:
        return []
    if isinstance(expression, Named):
        return remembered(
            expression, lambda _: (_switched, signal), lambda x: _switched(x.meaning, signal)
        )
    is_free_choice = isinstance(expression, Where) and signal not in expression.args[0].free_symbols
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
        if isinstance(part, Interp2):
            return _blend(
                [
                    _steepest(part, axis) * _opened(at, signal)
                    for axis, at in enumerate(part.args[:2])
                    if signal in at.free_symbols
                ]
            )
        moved = [argument for argument in part.args if signal in argument.free_symbols]
        moved = moved[1:] or moved if isinstance(part, Where) else moved
        return _blend([_opened(argument, signal) for argument in moved])

    return _with_parts(expression, {part: passed(part) for part in _switched(expression, signal)})


def _steepest(lookup: Interp2, axis: int) -> sp.Expr:
    points, rows = lookup.args[2 + axis], lookup.args[4]
    lines = rows if axis else zip(*rows, strict=True)
    steps = range(len(points) - 1)
    return max(
        ((v[k + 1] - v[k]) / (points[k + 1] - points[k]) for v in lines for k in steps), key=abs
    )


def _with_parts(expression: Any, new: Mapping[sp.Expr, sp.Expr]) -> Any:
    marks = {part: sp.Dummy(real=True) for part in new}
    marked = rewritten(expression, lambda layer: layer.xreplace(marks))
    return marked.xreplace({mark: new[part] for part, mark in marks.items()})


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
        through = jacobian(_with_parts(equations, {part: part + change}), [change])
        inner = jacobian(sp.Matrix([_opened(part, signal)]), [signal])[0]
        columns.append(through.xreplace({change: sp.S.Zero}) * inner)
    no_faults = {fault.symbol: sp.S.Zero for fault in model.faults}
    return sp.ImmutableMatrix(sp.Matrix.hstack(*columns).xreplace(no_faults))


def has_only_mild_kinks(model: Model, signal: sp.Symbol) -> bool:
    """As in q*abs(q), which has no flat part to hide in."""
    equations = sp.Tuple(*model.dynamics, *model.measurements)
    kinks = (part for part in parts_of(equations, Piecewise) if signal in part.free_symbols)
    return all(isinstance(part, Magnitude | Sign) or not _switched(part, signal) for part in kinks)


def switches(model: Model, signal: sp.Symbol) -> bool:
    return bool(branch_slopes(model, signal).cols)


@lru_cache(maxsize=256)
def turns(model: Model, signal: sp.Symbol) -> bool:
    """Whether its direction may differ between branches. Through a single part it cannot."""
    if not switches(model, signal):
        return False
    equations = model.dynamics.col_join(model.measurements)
    parts = _switched(sp.Tuple(*equations), signal)
    is_single = (
        len(parts) == 1
        and signal not in _with_parts(equations, {parts[0]: sp.Dummy()}).free_symbols
    )
    return not is_single and sum(signal in row.free_symbols for row in equations) > 1


def steepness(slope: sp.Matrix) -> sp.Expr:
    """Zero just where the whole column is."""
    return sp.Add(*map(Magnitude, slope))


def never_flat(slope: sp.Matrix, branches: sp.Matrix) -> sp.Matrix:
    """The slope or, where that is zero, the direction in which a larger signal would act."""
    if not any(branches):
        return slope
    alive, open_slope = steepness(slope), _blend([branches[:, k] for k in range(branches.cols)])
    return sp.Matrix([Where(alive, *pair) for pair in zip(slope, open_slope, strict=True)])
