"""Constants as balls: a midpoint and a radius that certainly hold the true value."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from math import prod
from threading import RLock

import sympy as sp
from flint import arb, arb_mat, ctx, fmpq

from modelspec import functions, lookups
from modelspec.analysis.exact.powers import Power
from modelspec.graph import Named, bottom_up
from modelspec.implicit.roots import Loop, Root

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
    if isinstance(node, Root):
        return root(node, [value(part) for part in node.args[2:]])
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


def root(node: Root, given: Sequence[arb]) -> arb:
    """Not finite unless Krawczyk's test proves one root there, for all of these arguments."""
    ends = tuple((x.mid(), x.rad()) for x in given)
    found = _roots(node.args[0], ends, ctx.prec) if all(x.is_finite() for x in given) else None
    return arb.nan() if found is None else found[int(node.args[1]), 0]


@lru_cache(maxsize=256)
def _roots(loop: Loop, ends: tuple[tuple[arb, arb], ...], bits: int) -> arb_mat | None:
    given, n = [arb(*pair) for pair in ends], len(loop.unknowns)

    def at(matrix: sp.Matrix, z: arb_mat) -> arb_mat:
        known = dict(zip((*loop.unknowns, *loop.given), (*z.entries(), *given), strict=True))
        return arb_mat([[ball(entry, known) for entry in row] for row in matrix.tolist()])

    z = arb_mat(n, 1, loop.at(*map(float, given)).tolist())
    try:
        for _ in range((bits // 32).bit_length() + 1):
            inverse = at(loop.slopes, z).mid().inv().mid()
            step = inverse * at(loop.residuals, z)
            z, last = (z - step).mid(), z
    except ZeroDivisionError:
        return None
    sizes = zip(step.entries(), loop.tuning.sizes, strict=True)
    room = arb_mat(
        n, 1, [arb(0, 4 * x.abs_upper() + size * arb(2) ** (16 - bits)) for x, size in sizes]
    )
    identity = arb_mat([[int(i == j) for j in range(n)] for i in range(n)])
    moved = (identity - inverse * at(loop.slopes, last + room)) * room - step
    pairs = zip(room.entries(), moved.entries(), strict=True)
    return last + moved if all(b.is_finite() and a.contains_interior(b) for a, b in pairs) else None


def _table(node: sp.Expr, value: Callable[[sp.Expr], arb]) -> arb:
    x, (xs, ys) = value(node.args[0]), (list(map(value, column)) for column in node.args[1:])
    if any(x.overlaps(point) for point in xs):
        return arb.nan()
    passed = sum(x > point for point in xs)
    left, slope = max(passed - 1, 0), arb(0)
    if 0 < passed < len(xs):
        slope = (ys[passed] - ys[left]) / (xs[passed] - xs[left])
    return slope if isinstance(node, lookups.InterpSlope) else ys[left] + slope * (x - xs[left])
