"""Expressions as MathML that fits a page: long sums wrap, and very long ones are cut short."""

from itertools import islice

import sympy as sp

from modelspec.printing import to_text
from modelspec.wording import counted, listed
from symfdi.present.typeset.markup import element
from symfdi.present.typeset.notation import MINUS, to_mathml

DIGITS = 6
LINE = 84  # characters of plain text that fit across the page when typeset
_MOST_TERMS = 12
_MOST_NODES = 150


def math(content: str) -> str:
    return f'<math displaystyle="true">{content}</math>'


def nodes(expression: sp.Expr) -> int:
    """Its size, counted no further than matters: written out, definitions can be enormous."""
    return sum(1 for _ in islice(sp.preorder_traversal(expression), _MOST_NODES + 1))


def is_long(expression: sp.Expr) -> bool:
    return nodes(expression) > _MOST_NODES or len(to_text(expression, DIGITS)) > LINE


def leading_terms(expression: sp.Expr) -> tuple[list[sp.Expr], int]:
    """The terms to show, and the number of those left out."""
    if not is_long(expression):
        return [expression], 0
    factors = sp.Mul.make_args(expression)
    widest = max(factors, key=nodes)
    rest = sp.Mul(*(factor for factor in factors if factor is not widest))
    parts = sp.Add.make_args(widest)
    terms = (rest * part for part in sorted(parts, key=_place))
    shown = list(islice((term for term in terms if nodes(term) <= _MOST_NODES), _MOST_TERMS))
    return shown, len(parts) - len(shown)


def formula(expression: sp.Expr) -> str:
    """Browsers break no line inside a `math` element, so each term of a long sum has its own."""
    terms, left_out = leading_terms(expression)
    if not terms:
        names = listed(sorted(symbol.name for symbol in expression.free_symbols))
        return element("span", f"an expression of {names or 'numbers'}, too long to show", "aside")
    first, *others = (to_mathml(term, DIGITS) for term in terms)
    pieces = [math(first), *(math(_signed(term)) for term in others)]
    if left_out:
        pieces += [math(_signed("<mi>⋯</mi>"))]
        pieces += [element("span", f"({counted(left_out, 'more term')})", "aside")]
    return " ".join(pieces)


def equation_row(left: str, right: sp.Expr) -> list[str]:
    return [f"<td>{math(left + '<mo>=</mo>')}</td>", f"<td>{formula(right)}</td>"]


def _signed(term: str) -> str:
    sign = "−" if term.startswith(MINUS) else "+"
    return f'<mo form="infix" lspace="0">{sign}</mo>{term.removeprefix(MINUS)}'


def _place(term: sp.Expr) -> list[tuple[int, str]]:
    """x2 comes before x10."""
    return sorted((len(symbol.name), symbol.name) for symbol in term.free_symbols)
