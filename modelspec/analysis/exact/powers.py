"""Substitution that stays exact, and ends, where an exponent has many decimals."""

from collections.abc import Mapping

import sympy as sp

from modelspec.graph import nodes_of, replaced

_HIGHEST_ROOT = 6


class Power(sp.Function):
    """base^exponent, left as it stands: SymPy would multiply 0.35^0.7234567 out under one root."""

    @classmethod
    def eval(cls, base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
        if not exponent.is_Rational:
            return None
        if exponent.q <= _HIGHEST_ROOT or base in (0, 1):
            return base**exponent
        whole, part = divmod(exponent, 1)
        return base**whole * cls(base, part) if whole and base.is_number else None

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        base, exponent = (part.evalf(precision // 3 + 5) for part in self.args)
        return base**exponent if self.is_number else None


def with_values(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    def is_hard(node: sp.Basic) -> bool:
        return bool(node.is_Pow and (not node.exp.is_Rational or node.exp.q > _HIGHEST_ROOT))

    if any(map(is_hard, expression.atoms(sp.Pow))):
        expression = expression.replace(is_hard, lambda node: Power(*node.args))
    nodes = {node: replaced(node, values, with_values) for node in nodes_of(expression)}
    return expression.xreplace({**values, **nodes} if nodes else values)
