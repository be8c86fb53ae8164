"""Building SymPy expressions within the limits, so that no spec makes SymPy run away."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import sympy as sp

from modelspec.errors import SpecError
from modelspec.functions import Magnitude, Where
from modelspec.graph import Named, bottom_up, named
from modelspec.numeric import Opaque, approximate
from modelspec.reading import limits
from modelspec.substitution import applied, bits, raised

_BITS = math.ceil(limits.DIGITS * math.log2(10))


def number(value: int | float | str) -> sp.Rational:
    """The exact rational that a decimal spells."""
    try:
        decimal = Decimal(getattr(value, "text", value))
    except InvalidOperation:
        decimal = Decimal(1).scaleb(limits.DECIMAL_EXPONENT + 1)
    if not decimal.is_finite():
        raise SpecError(f"{value} is not a finite number", "Give a number, or leave the key out.")
    if not decimal:
        return sp.S.Zero
    if abs(decimal.adjusted()) > limits.DECIMAL_EXPONENT:
        raise SpecError(
            f"a number is outside the limits of 1e-{limits.DECIMAL_EXPONENT} "
            f"and 1e{limits.DECIMAL_EXPONENT}"
        )
    if len(decimal.as_tuple().digits) > limits.DIGITS:
        raise _too_many_digits()
    return sp.Rational(*decimal.as_integer_ratio())


def _too_many_digits() -> SpecError:
    return SpecError(f"an exact number is over the limit of {limits.DIGITS} digits")


class Extent(NamedTuple):
    size: int  # operations and operands, with shared parts counted each time
    depth: int
    constant: bool
    has_abs: bool
    hyperbolic: int  # levels of sinh, cosh and tanh


class Arithmetic:
    """Operations that raise a `SpecError`, still without its place, rather than pass a limit."""

    def __init__(self) -> None:
        self._extents: dict[sp.Basic, Extent] = {}
        self._values: dict[sp.Basic, Any] = {}

    def extent(self, node: sp.Basic) -> Extent:
        if node not in self._extents:
            self._extents[node] = self._measure(node)
        return self._extents[node]

    def _measure(self, node: sp.Basic) -> Extent:
        if node.is_Rational and bits(node) > _BITS:
            raise _too_many_digits()
        parts = [self.extent(part) for part in node.args]
        extent = Extent(
            1 + sum(part.size for part in parts),
            1 + max((part.depth for part in parts), default=0),
            not (node.is_Symbol or (isinstance(node, Named) and node.symbols))
            and all(part.constant for part in parts),
            isinstance(node, sp.Abs) or any(part.has_abs for part in parts),
            isinstance(node, sp.sinh | sp.cosh | sp.tanh)
            + max((p.hyperbolic for p in parts), default=0),
        )
        if extent.hyperbolic > limits.HYPERBOLIC_NESTING:
            limit = limits.HYPERBOLIC_NESTING
            raise SpecError(f"sinh, cosh and tanh are nested over the limit of {limit} levels")
        if extent.size > limits.SIZE or extent.depth > limits.DEPTH:
            raise SpecError(
                "the expression is over the limit of "
                f"{limits.SIZE} operations or {limits.DEPTH} levels",
                "Name its parts under [definitions].",
            )
        if node.is_Pow:
            self._check_exponent(node.exp)
        if extent.constant and not isinstance(node, sp.Tuple | Opaque):
            if node in (sp.zoo, sp.nan):
                raise SpecError("the value is undefined, as in a division by zero or log(0)")
            value = approximate(node, self._values)
            if math.isnan(value):
                raise SpecError(
                    "the value is not a real number",
                    "Look for a root or logarithm of a negative number, or asin or acos beyond ±1.",
                )
            if math.isinf(value):
                raise SpecError("the value is too large for floating point")
        return extent

    def _check_exponent(self, exponent: sp.Expr) -> None:
        if not self.extent(exponent).constant:
            exponent = exponent.as_coeff_Add()[0]
        if abs(approximate(exponent, self._values)) > limits.EXPONENT:
            raise SpecError(f"an exponent is over the limit of {limits.EXPONENT}")

    def checked(self, node: sp.Basic) -> sp.Basic:
        # SymPy turns sqrt(x^2) into its own Abs, whose derivatives are not ours.
        if self.extent(node).has_abs:
            return self.checked(node.replace(sp.Abs, Magnitude))
        return node

    def apply(self, function: Any, *arguments: sp.Basic) -> sp.Expr:
        if function is sp.Pow:
            return self.power(*arguments)
        if function is sp.exp:
            return self._exponential(*arguments)
        if function is sp.atan2 and arguments[0] == 0 and not arguments[1].is_number:
            return self.checked(sp.atan2(*arguments, evaluate=False))
        if function in (sp.sin, sp.cos, sp.tan):
            angle = arguments[0].as_independent(*arguments[0].free_symbols, as_Add=True)[0]
            if abs(approximate(angle, self._values)) > limits.ANGLE:
                raise SpecError(f"an angle is over the limit of {limits.ANGLE:g}")
        if function is sp.Mul or function is sp.Add:
            self._check_digits(function, arguments)
        return self.checked(applied(function, *arguments))

    def _check_digits(self, function: Any, arguments: tuple[sp.Basic, ...]) -> None:
        coefficients = [argument.as_coeff_Mul(rational=True)[0] for argument in arguments]
        if function is sp.Add:
            coefficients = [sp.Integer(q) for q in {number.q for number in coefficients}]
        if sum(bits(number) - 1 for number in coefficients) > 50 * _BITS:
            raise _too_many_digits()

    def _exponential(self, argument: sp.Expr) -> sp.Expr:
        """SymPy would turn each c*log(x) in the argument into a power, unguarded."""
        powers, rest = [], []
        for term in sp.Add.make_args(argument):
            logarithms = [part for part in sp.Mul.make_args(term) if isinstance(part, sp.log)]
            if len(logarithms) == 1 and (exponent := term / logarithms[0]).is_number:
                powers.append(self.power(logarithms[0].args[0], exponent))
            else:
                rest.append(term)
        return self.checked(sp.Mul(*powers, sp.exp(sp.Add(*rest))))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        self._check_exponent(exponent)
        if exponent.is_Rational and abs(exponent) > 1:
            scale = sp.Mul(*(part for part in sp.Mul.make_args(base) if self.extent(part).constant))
            if (bits(scale) - 1) * abs(exponent) > 2 * _BITS:
                raise _too_many_digits()
        return self.checked(raised(base, exponent))

    def substitute(self, expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        return self.substitute_all([expression], values)[0]

    def substitute_all(
        self, expressions: Iterable[sp.Basic], values: Mapping[sp.Symbol, sp.Expr]
    ) -> list[sp.Expr]:
        done: dict[sp.Basic, sp.Basic] = {}

        def visit(node: sp.Basic) -> sp.Basic:
            if isinstance(node, Named) and node not in done:
                for lower in bottom_up(node, lambda other: other not in done):
                    is_moved = not lower.symbols.isdisjoint(values)
                    done[lower] = named(lower.name, visit(lower.meaning)) if is_moved else lower
            if not node.args:
                return done.get(node, values.get(node, node))
            if node not in done:
                if isinstance(node, Where) and (condition := visit(node.args[0])).is_Number:
                    return visit(node.args[1 if condition else 2])
                parts = tuple(visit(part) for part in node.args)
                done[node] = node if parts == node.args else self.apply(node.func, *parts)
            return done[node]

        return list(map(visit, expressions))
