"""Definitions as named nodes of an expression, so that each is worked on once.

To SymPy a node is an atom. Whatever looks inside goes through the nodes from the bottom up, so
neither sharing nor a long chain of definitions makes it slow or deep.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import sympy as sp
from sympy.core.expr import AtomicExpr

from modelspec.functions import finite_slope

Found = TypeVar("Found")
Values = Mapping[sp.Basic, sp.Expr]
Put = Callable[[sp.Expr, Values], sp.Expr]

# An exact constant that is longer is kept as a node, whose value is known only approximately.
_LONGEST_CONSTANT, _MOST_BITS, _DIGITS = 400, 4000, 60
_MOST_REMEMBERED = 64  # results for one node
_made: WeakValueDictionary[tuple[str, sp.Expr], "Named"] = WeakValueDictionary()


class Named(AtomicExpr):
    """Make one with `named`."""

    is_real = is_commutative = True
    name: str
    meaning: sp.Expr
    symbols: frozenset[sp.Symbol]
    size: int  # of the meaning, if it were written out
    results: dict[Hashable, Any]

    def __new__(cls, name: str, meaning: sp.Expr) -> "Named":
        if (node := _made.get((name, meaning))) is None:
            node = _made[name, meaning] = super().__new__(cls)
            node.name, node.meaning, node.results = name, meaning, {}
            node.symbols, node.size = frozenset(meaning.free_symbols), written_size(meaning)
            hash(node)  # now, while those below it are known
        return node

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Named, (self.name, self.meaning)

    def _hashable_content(self) -> tuple[str, sp.Expr]:
        return self.name, self.meaning

    def sort_key(self, order: Any = None) -> Any:
        return sp.Symbol(self.name).sort_key(order)

    def _sympystr(self, printer: Any) -> str:
        return self.name

    def _latex(self, printer: Any) -> str:
        return str(printer.doprint(sp.Symbol(self.name)))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.symbols)

    @property
    def is_number(self) -> bool:
        return not self.symbols

    @cached_property
    def value(self) -> sp.Expr:
        """Of a constant. Those below it have theirs already."""
        return self.meaning.xreplace({x: x.value for x in nodes_of(self.meaning)}).evalf(_DIGITS)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return None if self.symbols else self.value

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The chain rule: a definition's slope is a definition too."""

        def work(node: Named) -> sp.Expr:
            if symbol not in node.symbols:
                return sp.S.Zero
            terms = (x for x in sp.Add.make_args(node.meaning) if symbol in x.free_symbols)
            slope = sp.Add(*(finite_slope(term, symbol) for term in terms))
            return named(f"d{node.name}_d{symbol.name}", slope)

        return remembered(self, lambda _: symbol, work) if symbol in self.symbols else sp.S.Zero

    _eval_derivative_n_times = sp.Expr._eval_derivative_n_times

    def _xreplace(self, rule: Values) -> tuple[sp.Expr, bool]:
        new = replaced(self, rule, _plainly)
        return new, new is not self

    def xreplace(self, rule: Values, hack2: bool = False) -> sp.Expr:
        return self._xreplace(rule)[0]

    def _eval_subs(self, old: sp.Basic, new: sp.Expr) -> sp.Expr:
        return self.xreplace({old: new})

    def doit(self, **hints: Any) -> sp.Expr:
        return written_out(self)


def named(name: str, meaning: sp.Expr) -> sp.Expr:
    """The meaning itself, where that is as short as a name or is an exact constant."""
    if meaning.free_symbols:
        return meaning if meaning.as_coeff_Mul()[1].is_Atom else Named(name, meaning)
    numbers = (max(abs(x.p), x.q).bit_length() for x in meaning.atoms(sp.Rational))
    if written_size(meaning) <= _LONGEST_CONSTANT and max(numbers, default=0) <= _MOST_BITS:
        return meaning
    node = Named("constant", meaning)
    return node if node.value.is_real else sp.nan


@lru_cache(maxsize=65536)
def nodes_of(expression: sp.Basic) -> tuple[Named, ...]:
    """Those that stand in it, and not those within them."""
    if isinstance(expression, Named):
        return (expression,)
    args = expression.values() if isinstance(expression, sp.MatrixBase) else expression.args
    return tuple(dict.fromkeys(node for arg in args for node in nodes_of(arg)))


def bottom_up(expression: Any, wanted: Callable[[Named], bool] = lambda _: True) -> list[Named]:
    """All its nodes, each after those in its meaning. One that is not wanted is not entered."""
    done: dict[Named, None] = {}
    pending = [(node, False) for node in reversed(nodes_of(_frozen(expression)))]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            done[node] = None
        elif node not in done and wanted(node):
            pending += [(node, True), *((x, False) for x in reversed(nodes_of(node.meaning)))]
    return list(done)


def _frozen(expression: Any) -> sp.Basic:
    return expression.as_immutable() if isinstance(expression, sp.MatrixBase) else expression


def remembered(
    node: Named, key: Callable[[Named], Hashable], work: Callable[[Named], Found]
) -> Found:
    """`work(node)`, done once for each `key`. It may ask the same of the nodes below."""
    if key(node) not in node.results:
        for lower in bottom_up(node, lambda other: key(other) not in other.results):
            found = work(lower)
            if len(lower.results) > _MOST_REMEMBERED + len(lower.symbols):
                del lower.results[next(iter(lower.results))]
            lower.results[key(lower)] = found
    result: Found = node.results[key(node)]
    return result


def _plainly(expression: sp.Expr, values: Values) -> sp.Expr:
    return expression.xreplace(values)


def replaced(node: Named, values: Values, put: Put) -> sp.Expr:
    """With these values for its symbols, which `put` writes into each meaning."""
    if node in values:
        return values[node]

    def own(other: Named) -> dict[sp.Basic, sp.Expr]:
        return {symbol: values[symbol] for symbol in other.symbols if symbol in values}

    def work(other: Named) -> sp.Expr:
        if not (given := own(other)):
            return other
        lower = {x: replaced(x, values, put) for x in nodes_of(other.meaning)}
        return named(other.name, put(other.meaning, given | lower))

    return remembered(node, lambda other: (put, frozenset(own(other).items())), work)


def rewritten(expression: Any, change: Callable[[sp.Expr], sp.Expr]) -> Any:
    """`change` is applied to each meaning and to the whole, and takes nodes for atoms."""
    new: dict[Named, sp.Expr] = {}
    for node in bottom_up(expression):
        new[node] = named(node.name, change(node.meaning.xreplace(new)))
    return change(expression.xreplace(new) if new else expression)


def written_out(expression: Any) -> Any:
    new: dict[Named, sp.Expr] = {}
    for node in bottom_up(expression):
        new[node] = node.meaning.xreplace(new)
    return expression.xreplace(new) if new else expression


@lru_cache(maxsize=65536)
def written_size(expression: sp.Basic) -> int:
    """Operations and operands."""
    if isinstance(expression, Named):
        return expression.size
    return 1 + sum(map(written_size, expression.args))


def layers(expression: Any) -> Iterator[Any]:
    """Each meaning within it, and then itself."""
    yield from (node.meaning for node in bottom_up(expression))
    yield expression


def parts(expression: Any, *kinds: type) -> set[Any]:
    """As `atoms`, and within the nodes too."""
    return {part for layer in layers(expression) for part in layer.atoms(*kinds)}
