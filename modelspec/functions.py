"""The piecewise functions of the expression language.

SymPy's own `sign`, `Abs`, `Max` and `Heaviside` differentiate into `DiracDelta` or unevaluated
derivatives. These give the derivative that is right away from the kink and finite on it.
`_imp_` is the NumPy implementation that `sympy.lambdify` picks up. A condition is a number, 1 or 0.
"""

from typing import Any

import numpy as np
import sympy as sp

_ONE = np.float64(1)  # so that dividing by a condition raises nothing


def sign_of(value: sp.Expr) -> int | None:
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
        sign = sign_of(x)
        return None if sign is None else sp.Integer(sign)


class Magnitude(Piecewise):
    """|x|."""

    is_nonnegative = True
    _imp_ = staticmethod(np.abs)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        sign = sign_of(x)
        return None if sign is None else sign * x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sign(self.args[0])


class Less(Piecewise):
    """1 where a < b, else 0."""

    _imp_ = staticmethod(lambda a, b: (a < b) * _ONE)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = sign_of(b - a)
        return None if sign is None else sp.Integer(sign > 0)


class LessEqual(Piecewise):
    """1 where a ≤ b, else 0. `step(x)` is `LessEqual(0, x)`."""

    _imp_ = staticmethod(lambda a, b: (a <= b) * _ONE)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = sign_of(b - a)
        return None if sign is None else sp.Integer(sign >= 0)


class Where(Piecewise):
    """x where the condition is not 0, else y. The branch not taken may be undefined."""

    @staticmethod
    def _imp_(condition: Any, x: Any, y: Any) -> Any:
        if (
            isinstance(condition, float)
            and isinstance(x, float | int)
            and isinstance(y, float | int)
        ):
            return np.float64(x if condition else y)  # many times faster
        return np.where(condition != 0, x, y)[()]

    @classmethod
    def eval(cls, condition: sp.Expr, x: sp.Expr, y: sp.Expr) -> sp.Expr | None:
        sign = sign_of(condition)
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
        sign = sign_of(b - a)
        return None if sign is None else a if sign >= 0 else b

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        a, b = self.args
        return Where(LessEqual(a, b), a.diff(symbol), b.diff(symbol))


class Maximum(Piecewise):
    """The larger of two."""

    _imp_ = staticmethod(np.maximum)

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        sign = sign_of(b - a)
        return None if sign is None else b if sign > 0 else a

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        a, b = self.args
        return Where(LessEqual(b, a), a.diff(symbol), b.diff(symbol))


class Reciprocal(Piecewise):
    """1/x, and 0 at x = 0. It keeps a slope finite on the point where it is unbounded."""

    _imp_ = staticmethod(lambda x: np.not_equal(x, 0) / (x + np.equal(x, 0)))

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        sign = sign_of(x)
        return None if sign is None else 1 / x if sign else sp.S.Zero

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -(self**2)


class Floor(Piecewise):
    """The largest whole number that is not above x."""

    _imp_ = staticmethod(np.floor)

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        whole = sp.floor(x) if x.is_number and x.is_real else None
        return whole if whole is not None and whole.is_Integer else None


class Compound(Piecewise):
    """A function that is computed and bounded through simpler ones, and shown as it was written."""

    @classmethod
    def formula(cls, *arguments: Any) -> sp.Expr:
        raise NotImplementedError

    def spelt_out(self) -> sp.Expr:
        return self.formula(*self.args)


class Modulo(Compound):
    """What is left of x after whole multiples of m. It has the sign of m."""

    _imp_ = staticmethod(lambda x, m: x - m * np.floor(x / m))

    @classmethod
    def formula(cls, *arguments: Any) -> sp.Expr:
        x, m = arguments
        return x - m * Floor(x / m)

    @classmethod
    def eval(cls, x: sp.Expr, m: sp.Expr) -> sp.Expr | None:
        if m.is_zero:
            return sp.nan
        return cls.formula(x, m) if x.is_number and m.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else -Floor(self.args[0] / self.args[1])


def finite_slope(term: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative, with no pole that the term itself does not have."""
    coefficient, rest = term.as_coeff_Mul()
    if rest == variable:
        return coefficient
    # Dividing by what the model itself divides by is no kink: the model is undefined there too.
    divisors = {power.base for power in term.atoms(sp.Pow) if power.exp.is_negative}

    def is_new_pole(node: sp.Basic) -> bool:
        return bool(
            node.is_Pow
            and node.exp.is_negative
            and node.base not in divisors
            and variable in node.base.free_symbols
            and not node.base.is_positive
        )

    slope = term.diff(variable).replace(is_new_pole, lambda pole: Reciprocal(pole.base**-pole.exp))
    # The slope of x^p in p is x^p log(x), which tends to 0 with x.
    new_logs = (log.args[0] for log in slope.atoms(sp.log) - term.atoms(sp.log))
    return slope.xreplace({sp.log(x): sp.log(Where(x, x, 1)) for x in new_logs if not x.is_number})
