"""Expressions as LaTeX and as MathML."""

import html
import re
from typing import Any

from modelspec.printing import POWER, PRODUCT, Printed, TextPrinter

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))
_LETTERS = {name: letter for letter, name in _GREEK.items()}
MINUS = "<mo>−</mo>"
_SIGNS = str.maketrans({"-": MINUS, **{sign: f"<mo>{sign}</mo>" for sign in "+,[]"}})


def to_latex(expression: Any, digits: int | None = 17) -> str:
    return _Latex(expression, digits).result()


def to_mathml(expression: Any, digits: int | None = 17) -> str:
    """The content of a `math` element, for a scalar."""
    return _MathML(expression, digits).result().translate(_SIGNS)


def _head_and_index(name: str) -> tuple[str, str]:
    head = re.sub(r"(?<=.)(?:_.+|\d+)$", "", name)
    return head, name[len(head) :].removeprefix("_")


class _Latex(TextPrinter):
    times = r" \, "

    def name(self, name: str) -> str:
        head, index = _head_and_index(name)
        return self.word(head) + (f"_{{{self.word(index)}}}" if index else "")

    def word(self, word: str) -> str:
        if (letter := _GREEK.get(word, word)) in _GREEK.values():
            return rf"\{letter}"
        escaped = re.sub(r"\W", " ", word).replace("_", r"\_")
        return escaped if len(escaped) == 1 or word.isdigit() else rf"\mathit{{{escaped}}}"

    def number(self, digits: str) -> Printed:
        mantissa, _, exponent = digits.partition("e")
        return (
            Printed(rf"{mantissa} \cdot 10^{{{exponent}}}", PRODUCT)
            if exponent
            else Printed(digits)
        )

    def operator(self, operator: str) -> str:
        return {"<=": r"\le", ">=": r"\ge"}.get(operator, operator)

    def brackets(self, text: str) -> str:
        return rf"\left({text}\right)"

    def fraction(self, above: Printed, below: Printed) -> Printed:
        return Printed(rf"\frac{{{above.text}}}{{{below.text}}}", PRODUCT)

    def raised(self, base: str, exponent: Printed) -> Printed:
        return Printed(f"{{{base}}}^{{{exponent.text}}}", POWER)

    def call(self, name: str, arguments: Any) -> Printed:
        inside = ", ".join(self.node(part).text for part in arguments)
        if name == "sqrt":
            return Printed(rf"\sqrt{{{inside}}}")
        if name == "abs":
            return Printed(rf"\left|{inside}\right|")
        return Printed(rf"\operatorname{{{name.replace('_', ' ')}}}{self.brackets(inside)}")

    def matrix(self, rows: list[list[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"


class _MathML(TextPrinter):
    """Signs and commas stay bare, as sums need them, until `to_mathml` wraps them."""

    times = '<mspace width="0.25em"></mspace>'

    def node(self, node: Any) -> Printed:
        printed = super().node(node)
        return printed if "<" in printed.text else Printed(self.word(printed.text))  # oo, nan

    def name(self, name: str) -> str:
        head, index = _head_and_index(name)
        return f"<msub>{self.word(head)}{self.word(index)}</msub>" if index else self.word(head)

    def word(self, word: str) -> str:
        tag, text = "mn" if word.isdigit() else "mi", _LETTERS.get(word, word).replace("-", "−")
        return f"<{tag}>{html.escape(text)}</{tag}>"

    def number(self, digits: str) -> Printed:
        mantissa, _, exponent = digits.replace("-", "−").partition("e")
        if not exponent:
            return Printed(f"<mn>{mantissa}</mn>")
        power = f"<msup><mn>10</mn><mn>{exponent}</mn></msup>"
        return Printed(f"<mn>{mantissa}</mn><mo>·</mo>{power}", PRODUCT)

    def operator(self, operator: str) -> str:
        return f"<mo>{html.escape({'<=': '≤', '>=': '≥'}.get(operator, operator))}</mo>"

    def brackets(self, text: str, pair: str = "()") -> str:
        return f"<mrow><mo>{pair[0]}</mo><mrow>{text}</mrow><mo>{pair[1]}</mo></mrow>"

    def fraction(self, above: Printed, below: Printed) -> Printed:
        parts = f"<mrow>{above.text}</mrow><mrow>{below.text}</mrow>"
        return Printed(f"<mfrac>{parts}</mfrac>", PRODUCT)

    def raised(self, base: str, exponent: Printed) -> Printed:
        return Printed(f"<msup><mrow>{base}</mrow><mrow>{exponent.text}</mrow></msup>", POWER)

    def call(self, name: str, arguments: Any) -> Printed:
        inside = ",".join(f"<mrow>{self.node(part).text}</mrow>" for part in arguments)
        if name == "sqrt":
            return Printed(f"<msqrt>{inside}</msqrt>")
        if name == "abs":
            return Printed(self.brackets(inside, "||"))
        return Printed(f"<mi>{name}</mi>{self.brackets(inside)}")
