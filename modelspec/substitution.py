"""Putting exact values into expressions, also where an exponent has many decimals."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from modelspec.functions import Less, Magnitude, Maximum, Piecewise, Where
from modelspec.graph import Named, replaced, rewritten

_HYPERBOLIC = (sp.sinh, sp.cosh, sp.tanh)
_HIGHEST_DEGREE = 20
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


def applied(function: Any, *arguments: sp.Basic) -> sp.Expr:
    """function(*arguments), in a form that SymPy can reason about.

    To tell whether tanh(x^0.7234567) is real, it builds a polynomial of degree 7234567. A root is
    its own magnitude wherever it is defined, and a magnitude is known to be real.
    """
    if function is sp.Pow:
        return raised(*arguments)
    if function in _HYPERBOLIC and not arguments[0].is_number:
        return function(_with_real_roots(arguments[0]))
    return function(*arguments)


def _with_real_roots(node: sp.Basic) -> sp.Basic:
    if not node.args or node.is_number or isinstance(node, Piecewise):
        return node
    if node.is_Pow and node.exp.is_Rational and node.exp.q > _HIGHEST_DEGREE:
        return Magnitude(node)
    parts = tuple(map(_with_real_roots, node.args))
    return node if parts == node.args else node.func(*parts)


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """As `expression.xreplace(values)`, with each operation `applied`."""
    if isinstance(expression, Named):
        return replaced(expression, values, substituted)
    if not expression.args:
        return values.get(expression, expression)
    parts = tuple(substituted(part, values) for part in expression.args)
    if all(new is old for new, old in zip(parts, expression.args, strict=True)):
        return expression
    return applied(expression.func, *parts)


def with_clamped_roots(expression: sp.Basic, of: Iterable[sp.Symbol] | None = None) -> sp.Basic:
    """Continue each root as zero below its domain, as for a tank that noise shows under empty.

    With `of`, only the roots that depend on those symbols.
    """
    variables = expression.free_symbols if of is None else set(of)

    def is_root(node: sp.Basic) -> bool:
        return bool(
            node.is_Pow
            and not node.exp.is_integer
            and node.base.free_symbols & variables
            and not node.base.is_nonnegative
        )

    def clamped(root: sp.Pow) -> sp.Expr:
        base = Maximum(root.base, sp.S.Zero)
        if not root.exp.is_number:  # it may be whole when it runs, and x^2 is no root
            base = Where(Less(Magnitude(sp.cos(sp.pi * root.exp)), 1), base, root.base)
        return base**root.exp

    def continued(layer: sp.Basic) -> sp.Basic:
        # In the slope of x^p in p, the logarithm is kept finite wherever the power is.
        bases = (power.base for power in layer.atoms(sp.Pow) if is_root(power))
        logs = {sp.log(Where(x, x, 1)): x for x in bases} if layer.has(sp.log) else {}
        finite = {old: sp.log(Where(Less(0, x), x, 1)) for old, x in logs.items()}
        return layer.xreplace(finite).replace(is_root, clamped)

    return rewritten(expression, continued)
