"""Constants as balls: a midpoint and a radius that certainly hold the true value."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from threading import RLock

import sympy as sp
from flint import arb, ctx, fmpq

from modelspec import functions, lookups
from modelspec.analysis.exact.powers import Power
from modelspec.graph import Named, bottom_up

_SMOOTH = frozenset(
    (
        "exp",
        "log",
        "cot",
        *(a + f + h for a in ("", "a") for f in ("sin", "cos", "tan") for h in ("", "h")),
    )
)

_TURN = RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """python-flint has one precision for the whole process, so threads take turns."""
    with _TURN:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def rational(value: sp.Rational) -> fmpq:
    return fmpq(int(value.p), int(value.q))


def ball(expression: sp.Expr, known: dict[sp.Expr, arb] | None = None) -> arb:
    """The value at the current precision; not finite unless it is certainly a real number.

    `known` gives the symbols' values, and collects those of subexpressions for later calls.
    """
    known = {} if known is None else known
    if isinstance(expression, Named) and expression not in known:
        for node in bottom_up(expression, lambda other: other not in known):
            known[node] = ball(node.meaning, known)
    elif expression not in known:
        known[expression] = _evaluated(expression, lambda part: ball(part, known))
    return known[expression]


def _evaluated(node: sp.Expr, value: Callable[[sp.Expr], arb]) -> arb:
    if node.is_Rational or node.is_Float:
        return arb(rational(sp.Rational(node)))
    if node.is_Pow and node.exp.is_Integer:
        return value(node.base) ** int(node.exp)
    if isinstance(node, lookups.Interp | lookups.InterpSlope):
        return _table(node, value)
    if isinstance(node, functions.Compound):
        return value(node.spelt_out())
    if isinstance(node, lookups.Entry):
        position = value(node.args[0]).unique_fmpz()
        return arb.nan() if position is None else value(node.args[1][int(position)])
    if (name := type(node).__name__) in _SMOOTH:
        return getattr(value(node.args[0]), name)()
    rule = _RULES.get(type(node))
    return arb.nan() if rule is None else rule(*map(value, node.args))


def _by_sign(x: arb, negative: arb | int, zero: arb | int, positive: arb | int) -> arb:
    return arb(negative if x < 0 else positive if x > 0 else zero if x.is_zero() else arb.nan())


def _power(base: arb, exponent: arb) -> arb:
    return base if base.is_zero() and exponent > 0 else base**exponent


_RULES: dict[type, Callable[..., arb]] = {
    type(sp.pi): arb.pi,
    type(sp.E): arb.const_e,
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: prod(factors),
    sp.Pow: _power,
    Power: _power,
    sp.atan2: arb.atan2,
    sp.Abs: abs,
    sp.sign: lambda x: _by_sign(x, -1, 0, 1),
    functions.Magnitude: abs,
    functions.Floor: lambda x: x.floor() if x.floor().is_exact() else arb.nan(),
    functions.Sign: lambda x: _by_sign(x, -1, 0, 1),
    functions.Less: lambda a, b: _by_sign(a - b, 1, 0, 0),
    functions.LessEqual: lambda a, b: _by_sign(a - b, 1, 1, 0),
    functions.Where: lambda condition, x, y: _by_sign(condition, x, y, x),
    functions.Minimum: arb.min,
    functions.Maximum: arb.max,
    functions.Reciprocal: lambda x: x if x.is_zero() else 1 / x,
}


def _table(node: sp.Expr, value: Callable[[sp.Expr], arb]) -> arb:
    x, (xs, ys) = value(node.args[0]), (list(map(value, column)) for column in node.args[1:])
    if any(x.overlaps(point) for point in xs):
        return arb.nan()
    passed = sum(x > point for point in xs)
    left, slope = max(passed - 1, 0), arb(0)
    if 0 < passed < len(xs):
        slope = (ys[passed] - ys[left]) / (xs[passed] - xs[left])
    return slope if isinstance(node, lookups.InterpSlope) else ys[left] + slope * (x - xs[left])
