"""The piecewise functions of the expression language.

SymPy's own `sign`, `Abs`, `Max` and `Heaviside` differentiate into `DiracDelta` or unevaluated
derivatives. These give the derivative that is right away from the kink and finite on it.
`_imp_` is the NumPy implementation that `sympy.lambdify` picks up. A condition is a number, 1 or 0.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from modelspec.graph import rewritten


def _sign_of(value: sp.Expr) -> int | None:
    """The sign of a real constant, or None where it is not a constant or cannot be told."""
    if not value.is_number:
        return None
    if value.is_zero:
        return 0
    return 1 if value.is_extended_positive else -1 if value.is_extended_negative else None


class Piecewise(sp.Function):
    """A real function with kinks or jumps; constant between them unless it says otherwise."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Sign(Piecewise):
    """-1, 0 or 1."""

    _imp_ = staticmethod(np.sign)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(x)
        return None if sign is None else sp.Integer(sign)


class Magnitude(Piecewise):
    """|x|."""

    is_nonnegative = True
    _imp_ = staticmethod(np.abs)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(x)
        return None if sign is None else sign * x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sign(self.args[0])


class Less(Piecewise):
    """1 where a < b, else 0."""

    _imp_ = staticmethod(lambda a, b: np.less(a, b) * 1.0)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(b - a)
        return None if sign is None else sp.Integer(sign > 0)


class LessEqual(Piecewise):
    """1 where a ≤ b, else 0. `step(x)` is `LessEqual(0, x)`."""

    _imp_ = staticmethod(lambda a, b: np.less_equal(a, b) * 1.0)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(b - a)
        return None if sign is None else sp.Integer(sign >= 0)


class Where(Piecewise):
    """x where the condition is not 0, else y. The branch not taken may be undefined."""

    @staticmethod
    def _imp_(condition: Any, x: Any, y: Any) -> Any:
        return np.where(condition != 0, x, y)[()]

    @classmethod
    def eval(cls, condition: sp.Expr, x: sp.Expr, y: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(condition)
        if sign is not None:
            return x if sign else y
        return x if x == y else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, x, y = self.args
        return Where(condition, x.diff(symbol), y.diff(symbol))


class Minimum(Piecewise):
    """The smaller of two."""

    _imp_ = staticmethod(np.minimum)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(b - a)
        return None if sign is None else a if sign >= 0 else b

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        a, b = self.args
        return Where(LessEqual(a, b), a.diff(symbol), b.diff(symbol))


class Maximum(Piecewise):
    """The larger of two."""

    _imp_ = staticmethod(np.maximum)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(b - a)
        return None if sign is None else b if sign > 0 else a

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        a, b = self.args
        return Where(LessEqual(b, a), a.diff(symbol), b.diff(symbol))


class Reciprocal(Piecewise):
    """1/x, and 0 at x = 0. It keeps a slope finite on the point where it is unbounded."""

    _imp_ = staticmethod(lambda x: np.not_equal(x, 0) / (x + np.equal(x, 0)))

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        sign = _sign_of(x)
        return None if sign is None else 1 / x if sign else sp.S.Zero

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -(self**2)


def _segment(x: sp.Expr, xs: sp.Tuple) -> int | None:
    """How many breakpoints lie at or below a constant x. The last must lie below it."""
    if not x.is_number:
        return None
    signs = [_sign_of(x - point) for point in xs]
    return None if None in signs else sum(sign != -1 for sign in signs) - (signs[-1] == 0)


def _table_slope(x: Any, xs: Any, ys: Any) -> Any:
    slopes = np.concatenate(([0.0], np.diff(ys) / np.diff(xs), [0.0]))
    return slopes[np.searchsorted(xs, x, side="right") - (x == xs[-1])]


class Interp(Piecewise):
    """Linear interpolation in a table of constants (two `sympy.Tuple`s), flat past its ends."""

    _imp_ = staticmethod(np.interp)

    @classmethod
    def eval(cls, x: sp.Expr, xs: sp.Tuple, ys: sp.Tuple) -> sp.Expr | None:
        passed = _segment(x, xs)
        if passed is None:
            return None
        left = max(passed - 1, 0)
        return ys[left] + InterpSlope(x, xs, ys) * (x - xs[left])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return InterpSlope(*self.args) * self.args[0].diff(symbol)


class InterpSlope(Piecewise):
    """The slope of `Interp`: on a breakpoint, that of the segment to its right, if there is one."""

    _imp_ = staticmethod(_table_slope)

    @classmethod
    def eval(cls, x: sp.Expr, xs: sp.Tuple, ys: sp.Tuple) -> sp.Expr | None:
        passed = _segment(x, xs)
        if passed is None:
            return None
        if passed in (0, len(xs)):
            return sp.S.Zero
        return (ys[passed] - ys[passed - 1]) / (xs[passed] - xs[passed - 1])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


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
