"""Expressions as text in the spec's own language."""

from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from modelspec import functions as own
from modelspec import lookups
from modelspec.graph import Named
from modelspec.implicit.roots import Root

COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly each binds
_NAMES = {
    own.Magnitude: "abs",
    own.Modulo: "mod",
    own.Minimum: "min",
    own.Maximum: "max",
    lookups.InterpSlope: "interp_slope",
}
_OPERATORS = {own.Less: "<", own.LessEqual: "<=", sp.And: "and", sp.Or: "or"}


class Printed(NamedTuple):
    text: str
    binding: int = ATOM


def to_text(expression: Any, digits: int | None = 17) -> str:
    """Text that a spec reads back. Longer numbers are rounded to `digits`, unless that is None."""
    return TextPrinter(expression, digits).result()


def _is_finite_number(node: sp.Basic) -> bool:
    return bool(node.is_Rational or node.is_Float)


def _is_decimal(value: Fraction) -> bool:
    return pow(10, value.denominator.bit_length(), value.denominator) == 0


def _decimal(value: Fraction, digits: int) -> str:
    context = Context(prec=digits)
    decimal = context.divide(Decimal(value.numerator), Decimal(value.denominator)).normalize(
        context
    )
    plain = -4 <= decimal.adjusted() < 7
    return f"{decimal:f}" if plain else f"{decimal:e}".replace("e+", "e")


def _equality(node: Any) -> sp.Rel | None:
    """`==` and `!=` are each read as two comparisons."""
    kind, relation = (own.LessEqual, sp.Eq) if node.is_Mul else (own.Less, sp.Ne)
    if not (node.is_Mul or node.is_Add) or [type(part) for part in node.args] != [kind, kind]:
        return None
    sides = sorted(node.args[0].args, key=lambda side: bool(side.is_number))
    is_pair = node.args[0].args == node.args[1].args[::-1]
    return relation(*sides, evaluate=False) if is_pair else None


def _merged_roots(factors: list[sp.Expr]) -> list[tuple[sp.Expr, sp.Expr]]:
    """Each factor as a base and exponent, with sqrt(2)*sqrt(g*h) put together again."""
    powers = [factor.args if factor.is_Pow else (factor, sp.S.One) for factor in factors]
    roots = [base for base, exponent in powers if exponent == sp.S.Half]
    merged = [base for base in roots if base.is_nonnegative]
    merged += [base for base in roots if base not in merged][:1]
    if len(merged) < 2:
        return powers
    inside = [part for base in merged for part in sp.Mul.make_args(base)]
    others = [power for power in powers if power[0] not in merged or power[1] != sp.S.Half]
    return [*others, (sp.Mul(*inside, evaluate=False), sp.S.Half)]


class TextPrinter:
    times = "*"

    def __init__(self, expression: Any, digits: int | None) -> None:
        self._expression = sp.sympify(expression, strict=True)
        self._digits = digits

    def result(self) -> str:
        if isinstance(self._expression, sp.MatrixBase):
            rows = self._expression.tolist()
            return self.matrix([[self.node(entry).text for entry in row] for row in rows])
        return self.node(self._expression).text

    def bound(self, printed: Printed, binding: int) -> str:
        return printed.text if printed.binding >= binding else self.brackets(printed.text)

    def node(self, node: Any) -> Printed:
        if node.is_Symbol or isinstance(node, AppliedUndef | Named | Root):
            return Printed(self.name(node.name))
        if (relation := _equality(node)) is not None:
            return self.function(relation)
        if node.is_Add:
            return self.sum(node)
        if (
            _is_finite_number(node)
            or node.is_Mul
            or node.is_Pow
            or isinstance(node, own.Reciprocal)
        ):
            return self.product(node)
        if node is sp.pi:
            hidden = any(symbol.name == "pi" for symbol in self._expression.free_symbols)
            return Printed(self.name("π" if hidden else "pi"))
        if node is sp.E:
            return self.call("exp", [sp.S.One])
        if node.is_NumberSymbol:
            return self.node(node.evalf(17))
        if isinstance(node, sp.Tuple):
            return Printed(f"[{', '.join(self.node(entry).text for entry in node)}]")
        return self.function(node) if node.args else Printed(str(node))

    def function(self, node: Any) -> Printed:
        first, *rest = node.args
        if isinstance(node, own.LessEqual) and first == 0:
            return self.call("step", rest)
        if operator := _OPERATORS.get(type(node)) or getattr(node, "rel_op", ""):
            sides = (self.bound(self.node(side), SUM) for side in node.args)
            return Printed(f" {self.operator(operator)} ".join(sides), COMPARISON)
        if isinstance(node, sp.Derivative):
            order = int(node.derivative_count)
            return self.call("der", [sp.Derivative(first, (node.variables[0], order - 1))])
        if isinstance(node, sp.Not):
            return self.call("where", [first, sp.S.Zero, sp.S.One])
        if isinstance(node, sp.Heaviside):
            at_zero = node.args[1]
            if at_zero == 1:
                return self.call("step", [first])
            return self.node(own.Where(own.Less(0, first), 1, at_zero * own.LessEqual(0, first)))
        if isinstance(node, sp.Piecewise) and node.args[-1].cond == sp.true:
            if not rest:
                return self.node(first.expr)
            return self.call("where", [first.cond, first.expr, sp.Piecewise(*rest)])
        if isinstance(node, own.Minimum) and isinstance(first, own.Maximum):
            low, high = first.args[1], rest[0]
            if (high - low).is_positive:
                return self.call("clip", [*first.args, high])
        if isinstance(node, lookups.Interp2):
            is_slope = any(node.args[-2:])
            return self.call("interp2" + "_slope" * is_slope, node.args[: 7 if is_slope else 5])
        return self.call(_NAMES.get(type(node), type(node).__name__.lower()), node.args)

    def sum(self, node: sp.Add) -> Printed:
        ordered = node.args if len(node.args) > 20 else node.as_ordered_terms()
        terms = [self.bound(self.node(term), SUM) for term in ordered]
        first = next((index for index, term in enumerate(terms) if term[0] != "-"), 0)
        text = terms.pop(first)
        text += "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
        return Printed(text, SUM)

    def product(self, node: sp.Expr) -> Printed:
        coefficient, rest = node.as_coeff_Mul()
        if not _is_finite_number(coefficient):
            coefficient, rest = sp.S.One, node
        scale = Fraction(repr(float(coefficient)) if coefficient.is_Float else coefficient)
        above, below = self.coefficient(abs(scale))
        factors = rest.as_ordered_factors() if rest.is_Mul else [rest]
        for base, exponent in _merged_roots([] if rest is sp.S.One else factors):
            if isinstance(base, own.Reciprocal):
                base, exponent = base.args[0], -exponent
            divides = exponent.is_Number and exponent.is_negative
            (below if divides else above).append(
                self.power(base, -exponent if divides else exponent)
            )
        printed = self.factors(above)
        if below:
            printed = self.fraction(printed, self.factors(below))
        if scale < 0:
            return Printed(f"-{self.bound(printed, PRODUCT)}", SUM)
        return printed

    def coefficient(self, value: Fraction) -> tuple[list[Printed], list[Printed]]:
        """What a rational puts above and below the fraction bar."""
        if value == 1:
            return [], []
        length = len(str(value.numerator)) + len(str(value.denominator))
        if _is_decimal(value) or (self._digits and length > 8):
            return [self.number(_decimal(value, self._digits or 4 * length))], []
        return self.coefficient(Fraction(value.numerator))[0], [self.number(str(value.denominator))]

    def factors(self, factors: list[Printed]) -> Printed:
        if len(factors) < 2:
            return factors[0] if factors else self.number("1")
        return Printed(self.times.join(self.bound(part, PRODUCT) for part in factors), PRODUCT)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Printed:
        if exponent == 1:
            return self.node(base)
        if exponent == sp.S.Half:
            return self.call("sqrt", [base])
        return self.raised(self.bound(self.node(base), ATOM), self.node(exponent))

    # What LaTeX and MathML write differently.

    def name(self, name: str) -> str:
        return name

    def number(self, digits: str) -> Printed:
        return Printed(digits)

    def operator(self, operator: str) -> str:
        return operator

    def brackets(self, text: str) -> str:
        return f"({text})"

    def fraction(self, above: Printed, below: Printed) -> Printed:
        return Printed(f"{self.bound(above, PRODUCT)}/{self.bound(below, POWER)}", PRODUCT)

    def raised(self, base: str, exponent: Printed) -> Printed:
        return Printed(f"{base}^{self.bound(exponent, ATOM)}", POWER)

    def call(self, name: str, arguments: Any) -> Printed:
        return Printed(f"{name}({', '.join(self.node(part).text for part in arguments)})")

    def matrix(self, rows: list[list[str]]) -> str:
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"
