"""One equation solved for one unknown by undoing its functions, where only one root can result."""

from collections.abc import Callable

import sympy as sp

from modelspec.derivatives import is_affine, jacobian
from modelspec.functions import Magnitude, Sign
from modelspec.graph import Named
from modelspec.substitution import raised, substituted

_INVERSES: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.exp: sp.log,
    sp.log: sp.exp,
    sp.sinh: sp.asinh,
    sp.asinh: sp.sinh,
    sp.tanh: sp.atanh,
    sp.atanh: sp.tanh,
}


def isolated(side: sp.Expr, other: sp.Expr, unknown: sp.Symbol, sign: int) -> sp.Expr | None:
    """The unknown at which `side` equals `other`. Its `sign` is 0 unless its range tells it."""
    if is_affine(side, {unknown}):
        slope = jacobian(sp.Matrix([side]), [unknown])[0]
        return (other - substituted(side, {unknown: sp.S.Zero})) / slope
    undone = _undone(side, other, unknown, sign)
    return undone and isolated(*undone, unknown, sign)


def _undone(
    side: sp.Expr, other: sp.Expr, unknown: sp.Symbol, sign: int
) -> tuple[sp.Expr, sp.Expr] | None:
    """The same equation without its outermost operation."""
    if isinstance(side, Named):
        return side.meaning, other
    if type(side) in _INVERSES:
        return side.args[0], _INVERSES[type(side)](other)
    if side.is_Add:
        terms = [_factors(term, unknown) for term in side.args]
        if len(inner := {held for _, held in terms} - {1}) > 1:
            return None
        rest, weight = (
            sp.Add(*(a for a, held in terms if (held == 1) is k)) for k in (True, False)
        )
        return inner.pop(), (other - rest) / weight
    weight, held = _factors(side, unknown)
    if weight != 1:
        return held, other / weight
    base, power, is_odd = _as_power(side)
    if not power.is_Rational or power == 0 or base == side:
        return None
    if is_odd:
        return base, 1 / other if side == 1 / base else Sign(other) * raised(
            Magnitude(other), 1 / power
        )
    return (base, sign * raised(other, 1 / power)) if sign and base == unknown else None


def _factors(term: sp.Expr, unknown: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """What is free of the unknown, and the rest."""
    held = [factor for factor in sp.Mul.make_args(term) if unknown in factor.free_symbols]
    return sp.Mul(*(x for x in sp.Mul.make_args(term) if x not in held)), sp.Mul(*held)


def _as_power(product: sp.Expr) -> tuple[sp.Expr, sp.Expr, bool]:
    """As |base|^power, times the base's sign if it is odd: x*abs(x) is such a power."""
    bases, power, signs = set(), sp.S.Zero, sp.S.Zero
    for factor in sp.Mul.make_args(product):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        bases.add(base.args[0] if isinstance(base, Sign | Magnitude) else base)
        power += 0 if isinstance(base, Sign) else exponent
        signs += 0 if isinstance(base, Magnitude) else exponent
    if len(bases) > 1 or not signs.is_Integer:
        return product, sp.S.One, False
    return bases.pop(), power, bool(signs % 2)
