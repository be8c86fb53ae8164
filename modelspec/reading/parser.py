"""The grammar of expressions, from the loosest binding to the tightest:

either      both (or both)*
both        comparison (and comparison)*
comparison  sum ((< <= > >= == !=) sum)*
sum         product ((+ -) product)*
product     signed ((* /) signed)*
signed      (+ -)* atom ((^ **) signed)?
atom        number | name | name(arguments) | (either)
"""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from modelspec.errors import SpecError
from modelspec.functions import Less, LessEqual, Where
from modelspec.reading import library, limits
from modelspec.reading.arithmetic import Arithmetic, number
from modelspec.reading.other_functions import unknown_function

_TYPOGRAPHY = str.maketrans("−–×·⋅∗÷", "--****/")
_TOKEN = re.compile(
    r"""
      (?P<number> (?:[0-9]+(?:_[0-9]+)*\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? )
    | (?P<name> [^\W\d] [\w\u0300-\u036f]* )
    | (?P<mark> \*\* | [<>=!]= | && | \|\| | \S )
    """,
    re.VERBOSE,
)
_COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": Less,
    "<=": LessEqual,
    "≤": LessEqual,
    ">": lambda a, b: Less(b, a),
    ">=": lambda a, b: LessEqual(b, a),
    "≥": lambda a, b: LessEqual(b, a),
    "==": lambda a, b: LessEqual(a, b) * LessEqual(b, a),
    "!=": lambda a, b: Less(a, b) + Less(b, a),
}
_CURES = {
    ",": "Write decimals with a point: 0.5.",
    "=": "Give the right-hand side only, or move it to [equations]; compare with ==.",
    ".": "Names have no dots: write sin(x), not np.sin(x).",
    "[": "Group with ( ). Square brackets are for the tables of interp and interp2.",
    ")": "It has no opening bracket.",
    "'": "Write der(x) for a derivative, under [equations].",
}


# Functions that only some places of a spec have.
Calls = Mapping[str, Callable[[Sequence[library.Argument]], sp.Expr]]


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def tokens(text: str) -> list[Token]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        limit = limits.EXPRESSION_CHARACTERS
        raise SpecError(f"the expression is over the limit of {limit} characters")
    matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY))
    found = [Token(str(match.lastgroup), match.group(), match.start()) for match in matches]
    return [*found, Token("end", "", len(text))]


def names_in(text: str) -> list[str]:
    """The names that the expression reads, which those of functions are not."""
    found = tokens(text)
    return [
        token.text
        for token, following in pairwise(found)
        if token.kind == "name" and following.text != "("
    ]


class Parser:
    def __init__(
        self,
        text: str,
        look_up: Callable[[str], sp.Expr],
        declared: Container[str],
        arithmetic: Arithmetic,
        calls: Calls,
    ) -> None:
        self._calls = calls
        self._text = text
        self._tokens = tokens(text)[::-1]
        self._look_up = look_up
        self._declared = declared
        self._arithmetic = arithmetic
        self._depth = 0

    def parse(self) -> sp.Expr:
        if len(self._tokens) == 1:
            raise SpecError("the expression is empty", "Write 0 for nothing.")
        result = self._either()
        if len(self._tokens) > 1:
            raise self._unexpected("an operator")
        return result

    def _take(self, *texts: str) -> str:
        return self._tokens.pop().text if self._tokens[-1].text in texts else ""

    def _close(self, bracket: str) -> None:
        if not self._take(bracket):
            raise self._unexpected(f"'{bracket}'")

    def _unexpected(self, wanted: str) -> SpecError:
        kind, text, start = self._tokens[-1]
        before = " ".join(self._text[max(start - 30, 0) : start].split())
        where = f"after {before!r}" if before else "at the start"
        if kind == "end":
            return SpecError(f"the expression ends {where}, where {wanted} should come")
        juxtaposed = kind != "mark" or text == "("
        cure = "Write * to multiply." if juxtaposed else _CURES.get(text, "")
        return SpecError(f"found {text[:30]!r} {where}, where {wanted} should come", cure)

    def _either(self) -> sp.Expr:
        result = self._both()
        while self._take("or", "|", "||"):
            result = self._arithmetic.apply(Where, result, sp.S.One, self._both())
        return result

    def _both(self) -> sp.Expr:
        result = self._comparison()
        while self._take("and", "&", "&&"):
            result = self._arithmetic.apply(Where, result, self._comparison(), sp.S.Zero)
        return result

    def _comparison(self) -> sp.Expr:
        left, conditions = self._sum(), []
        while operator := self._take(*_COMPARISONS):
            right = self._sum()
            conditions.append(self._arithmetic.apply(_COMPARISONS[operator], left, right))
            left = right
        return self._arithmetic.apply(sp.Mul, *conditions) if conditions else left

    def _sum(self) -> sp.Expr:
        terms = [self._product()]
        while self._tokens[-1].text in ("+", "-"):
            terms.append(self._product())  # which takes the sign as its own
        return self._arithmetic.apply(sp.Add, *terms) if terms[1:] else terms[0]

    def _product(self) -> sp.Expr:
        factors = [self._signed()]
        while operator := self._take("*", "/"):
            factor = self._signed()
            inverse = operator == "/"
            factors.append(self._arithmetic.power(factor, sp.S.NegativeOne) if inverse else factor)
        return self._arithmetic.apply(sp.Mul, *factors) if factors[1:] else factors[0]

    def _signed(self) -> sp.Expr:
        self._depth += 1
        if self._depth > limits.BRACKET_NESTING + 1:
            limit = limits.BRACKET_NESTING
            raise SpecError(f"brackets and powers are nested over the limit of {limit} levels")
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        result = self._atom()
        if self._take("^", "**"):
            result = self._arithmetic.power(result, self._signed())
        self._depth -= 1
        return self._arithmetic.checked(-result) if negative else result

    def _atom(self) -> sp.Expr:
        if self._take("("):
            result = self._either()
            self._close(")")
            return result
        if self._tokens[-1].kind not in ("number", "name"):
            raise self._unexpected("a number, a name or '('")
        kind, text, _ = self._tokens.pop()
        if kind == "number":
            return number(text)
        if self._tokens[-1].text == ".":
            raise self._unexpected("an operator")
        if not self._take("("):
            return self._look_up(text)
        if text in library.FUNCTIONS:
            return library.call(text, self._arguments(")"), self._arithmetic)
        if text in self._calls:
            return self._arithmetic.checked(self._calls[text](self._arguments(")")))
        if text in self._declared:
            raise SpecError(
                f"'{text}' is not a function", f"Write {text} alone, or {text}*(…) to multiply."
            )
        raise unknown_function(text, library.FUNCTIONS)

    def _arguments(self, closing: str, depth: int = 0) -> list[library.Argument]:
        arguments: list[library.Argument] = []
        while self._tokens[-1].text != closing:
            is_table = depth < 2 and self._take("[")
            arguments.append(self._arguments("]", depth + 1) if is_table else self._either())
            if not self._take(","):
                break
        self._close(closing)
        return arguments
