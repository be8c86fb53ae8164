"""Putting exact values into expressions, also where an exponent has many decimals."""

from collections.abc import Mapping

import sympy as sp

_MOST_BITS = 2000  # in the number whose root SymPy would take
_DIGITS = 40


def bits(constant: sp.Expr) -> int:
    """How long the exact numbers in it are."""
    return sum(max(n.p.bit_length(), n.q.bit_length()) for n in constant.atoms(sp.Rational))


def raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent, with a constant factor rounded to 40 digits where SymPy would not end.

    For 0.35^0.7234567 it multiplies out a number of millions of digits under one root.
    """
    if not exponent.is_Rational or exponent.q <= 3:
        return base**exponent
    scale = abs(sp.Mul(*(factor for factor in sp.Mul.make_args(base) if factor.is_number)))
    if scale in (0, 1) or not scale.is_finite or exponent.q * bits(scale) <= _MOST_BITS:
        return base**exponent
    # The whole part stays exact, so that x^1.7234567 is still x times x^0.7234567.
    whole, part = divmod(exponent, 1)
    rounded = sp.Rational(str((scale.evalf(_DIGITS + 10) ** part).evalf(_DIGITS)))
    return scale**whole * rounded * (base / scale) ** exponent


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """As `expression.xreplace(values)`, with powers taken by `raised`."""
    if not expression.args:
        return values.get(expression, expression)
    parts = tuple(substituted(part, values) for part in expression.args)
    if all(new is old for new, old in zip(parts, expression.args, strict=True)):
        return expression
    return raised(*parts) if expression.is_Pow else expression.func(*parts)
