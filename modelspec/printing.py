"""Expressions as text in the spec's own language, as LaTeX and as MathML."""

import html
import re
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from modelspec import functions as own

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each binds
_NAMES = {
    own.Magnitude: "abs",
    own.Minimum: "min",
    own.Maximum: "max",
    own.InterpSlope: "interp_slope",
}
_OPERATORS = {own.Less: "<", own.LessEqual: "<=", sp.And: "and", sp.Or: "or"}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))
_LETTERS = {name: letter for letter, name in _GREEK.items()}
MINUS = "<mo>−</mo>"
_SIGNS = str.maketrans({"-": MINUS, **{sign: f"<mo>{sign}</mo>" for sign in "+,[]"}})


class _Printed(NamedTuple):
    text: str
    binding: int = _ATOM


def to_text(expression: Any, digits: int | None = 17) -> str:
    """Text that a spec reads back. Longer numbers are rounded to `digits`, unless that is None."""
    return _Text(expression, digits).result()


def to_latex(expression: Any, digits: int | None = 17) -> str:
    return _Latex(expression, digits).result()


def to_mathml(expression: Any, digits: int | None = 17) -> str:
    """The content of a `math` element, for a scalar."""
    return _MathML(expression, digits).result().translate(_SIGNS)


def _head_and_index(name: str) -> tuple[str, str]:
    head = re.sub(r"(?<=.)(?:_.+|\d+)$", "", name)
    return head, name[len(head) :].removeprefix("_")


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


class _Text:
    times = "*"

    def __init__(self, expression: Any, digits: int | None) -> None:
        self._expression = sp.sympify(expression, strict=True)
        self._digits = digits

    def result(self) -> str:
        if isinstance(self._expression, sp.MatrixBase):
            rows = self._expression.tolist()
            return self.matrix([[self.node(entry).text for entry in row] for row in rows])
        return self.node(self._expression).text

    def bound(self, printed: _Printed, binding: int) -> str:
        return printed.text if printed.binding >= binding else self.brackets(printed.text)

    def node(self, node: Any) -> _Printed:
        if node.is_Symbol or isinstance(node, AppliedUndef):
            return _Printed(self.name(node.name))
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
            return _Printed(self.name("π" if hidden else "pi"))
        if node is sp.E:
            return self.call("exp", [sp.S.One])
        if node.is_NumberSymbol:
            return self.node(node.evalf(17))
        if isinstance(node, sp.Tuple):
            return _Printed(f"[{', '.join(self.node(entry).text for entry in node)}]")
        return self.function(node) if node.args else _Printed(str(node))

    def function(self, node: Any) -> _Printed:
        first, *rest = node.args
        if isinstance(node, own.LessEqual) and first == 0:
            return self.call("step", rest)
        if operator := _OPERATORS.get(type(node)) or getattr(node, "rel_op", ""):
            sides = (self.bound(self.node(side), _SUM) for side in node.args)
            return _Printed(f" {self.operator(operator)} ".join(sides), _COMPARISON)
        if isinstance(node, sp.Not):
            return self.call("where", [first, sp.S.Zero, sp.S.One])
        if isinstance(node, sp.Heaviside):
            return self.call("step", [first])
        if isinstance(node, sp.Piecewise) and node.args[-1].cond == sp.true:
            if not rest:
                return self.node(first.expr)
            return self.call("where", [first.cond, first.expr, sp.Piecewise(*rest)])
        if isinstance(node, own.Minimum) and isinstance(first, own.Maximum):
            low, high = first.args[1], rest[0]
            if (high - low).is_positive:
                return self.call("clip", [*first.args, high])
        return self.call(_NAMES.get(type(node), type(node).__name__.lower()), node.args)

    def sum(self, node: sp.Add) -> _Printed:
        ordered = node.args if len(node.args) > 20 else node.as_ordered_terms()
        terms = [self.bound(self.node(term), _SUM) for term in ordered]
        first = next((index for index, term in enumerate(terms) if term[0] != "-"), 0)
        text = terms.pop(first)
        text += "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
        return _Printed(text, _SUM)

    def product(self, node: sp.Expr) -> _Printed:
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
            return _Printed(f"-{self.bound(printed, _PRODUCT)}", _SUM)
        return printed

    def coefficient(self, value: Fraction) -> tuple[list[_Printed], list[_Printed]]:
        """What a rational puts above and below the fraction bar."""
        if value == 1:
            return [], []
        length = len(str(value.numerator)) + len(str(value.denominator))
        if _is_decimal(value) or (self._digits and length > 8):
            return [self.number(_decimal(value, self._digits or 4 * length))], []
        return self.coefficient(Fraction(value.numerator))[0], [self.number(str(value.denominator))]

    def factors(self, factors: list[_Printed]) -> _Printed:
        if len(factors) < 2:
            return factors[0] if factors else self.number("1")
        return _Printed(self.times.join(self.bound(part, _PRODUCT) for part in factors), _PRODUCT)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> _Printed:
        if exponent == 1:
            return self.node(base)
        if exponent == sp.S.Half:
            return self.call("sqrt", [base])
        return self.raised(self.bound(self.node(base), _ATOM), self.node(exponent))

    # What LaTeX and MathML write differently.

    def name(self, name: str) -> str:
        return name

    def number(self, digits: str) -> _Printed:
        return _Printed(digits)

    def operator(self, operator: str) -> str:
        return operator

    def brackets(self, text: str) -> str:
        return f"({text})"

    def fraction(self, above: _Printed, below: _Printed) -> _Printed:
        return _Printed(f"{self.bound(above, _PRODUCT)}/{self.bound(below, _POWER)}", _PRODUCT)

    def raised(self, base: str, exponent: _Printed) -> _Printed:
        return _Printed(f"{base}^{self.bound(exponent, _ATOM)}", _POWER)

    def call(self, name: str, arguments: Any) -> _Printed:
        return _Printed(f"{name}({', '.join(self.node(part).text for part in arguments)})")

    def matrix(self, rows: list[list[str]]) -> str:
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"


class _Latex(_Text):
    times = r" \, "

    def name(self, name: str) -> str:
        head, index = _head_and_index(name)
        return self.word(head) + (f"_{{{self.word(index)}}}" if index else "")

    def word(self, word: str) -> str:
        if (letter := _GREEK.get(word, word)) in _GREEK.values():
            return rf"\{letter}"
        escaped = re.sub(r"\W", " ", word).replace("_", r"\_")
        return escaped if len(escaped) == 1 or word.isdigit() else rf"\mathit{{{escaped}}}"

    def number(self, digits: str) -> _Printed:
        mantissa, _, exponent = digits.partition("e")
        return (
            _Printed(rf"{mantissa} \cdot 10^{{{exponent}}}", _PRODUCT)
            if exponent
            else _Printed(digits)
        )

    def operator(self, operator: str) -> str:
        return {"<=": r"\le", ">=": r"\ge"}.get(operator, operator)

    def brackets(self, text: str) -> str:
        return rf"\left({text}\right)"

    def fraction(self, above: _Printed, below: _Printed) -> _Printed:
        return _Printed(rf"\frac{{{above.text}}}{{{below.text}}}", _PRODUCT)

    def raised(self, base: str, exponent: _Printed) -> _Printed:
        return _Printed(f"{{{base}}}^{{{exponent.text}}}", _POWER)

    def call(self, name: str, arguments: Any) -> _Printed:
        inside = ", ".join(self.node(part).text for part in arguments)
        if name == "sqrt":
            return _Printed(rf"\sqrt{{{inside}}}")
        if name == "abs":
            return _Printed(rf"\left|{inside}\right|")
        return _Printed(rf"\operatorname{{{name.replace('_', ' ')}}}{self.brackets(inside)}")

    def matrix(self, rows: list[list[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"


class _MathML(_Text):
    """Signs and commas stay bare, as sums need them, until `to_mathml` wraps them."""

    times = '<mspace width="0.25em"></mspace>'

    def node(self, node: Any) -> _Printed:
        printed = super().node(node)
        return printed if "<" in printed.text else _Printed(self.word(printed.text))  # oo, nan

    def name(self, name: str) -> str:
        head, index = _head_and_index(name)
        return f"<msub>{self.word(head)}{self.word(index)}</msub>" if index else self.word(head)

    def word(self, word: str) -> str:
        tag, text = "mn" if word.isdigit() else "mi", _LETTERS.get(word, word).replace("-", "−")
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def number(self, digits: str) -> _Printed:
        mantissa, _, exponent = digits.replace("-", "−").partition("e")
        if not exponent:
            return _Printed(f"<mn>{mantissa}</mn>")
        power = f"<msup><mn>10</mn><mn>{exponent}</mn></msup>"
        return _Printed(f"<mn>{mantissa}</mn><mo>·</mo>{power}", _PRODUCT)

    def operator(self, operator: str) -> str:
        return f"<mo>{html.escape({'<=': '≤', '>=': '≥'}.get(operator, operator))}</mo>"

    def brackets(self, text: str, pair: str = "()") -> str:
        return f"<mrow><mo>{pair[0]}</mo><mrow>{text}</mrow><mo>{pair[1]}</mo></mrow>"

    def fraction(self, above: _Printed, below: _Printed) -> _Printed:
        parts = f"<mrow>{above.text}</mrow><mrow>{below.text}</mrow>"
        return _Printed(f"<mfrac>{parts}</mfrac>", _PRODUCT)

    def raised(self, base: str, exponent: _Printed) -> _Printed:
        return _Printed(f"<msup><mrow>{base}</mrow><mrow>{exponent.text}</mrow></msup>", _POWER)

    def call(self, name: str, arguments: Any) -> _Printed:
        inside = ",".join(f"<mrow>{self.node(part).text}</mrow>" for part in arguments)
        if name == "sqrt":
            return _Printed(f"<msqrt>{inside}</msqrt>")
        if name == "abs":
            return _Printed(self.brackets(inside, "||"))
        return _Printed(f"<mi>{name}</mi>{self.brackets(inside)}")
