"""Constants as balls: a midpoint and a radius that certainly hold the true value."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

import sympy as sp
from flint import arb, ctx, fmpq

_SMOOTH = frozenset(
    ("exp", "log", "sin", "cos", "tan", "cot", "asin", "acos", "atan", "sinh", "cosh", "tanh")
)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def rational(value: sp.Rational) -> fmpq:
    return fmpq(int(value.p), int(value.q))


def ball(constant: sp.Expr) -> arb:
    """The constant at the current precision; not finite unless it is certainly a real number."""
    if constant.is_Rational or constant.is_Float:
        return arb(rational(sp.Rational(constant)))
    if constant is sp.pi:
        return arb.pi()
    if constant is sp.E:
        return arb.const_e()
    if constant.is_Pow and constant.exp.is_Integer:
        return ball(constant.base) ** int(constant.exp)
    name = type(constant).__name__
    if name not in _SMOOTH and name not in ("Add", "Mul", "Pow", "atan2", "Abs", "Magnitude"):
        return arb.nan()
    parts = [ball(part) for part in constant.args]
    if constant.is_Add:
        return sum(parts)
    if constant.is_Mul:
        return prod(parts)
    if constant.is_Pow:
        return parts[0] ** parts[1]
    if name == "atan2":
        return arb.atan2(*parts)
    return getattr(parts[0], name)() if name in _SMOOTH else abs(parts[0])
