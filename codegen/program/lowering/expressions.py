"""The model's SymPy expressions as scalar nodes."""

from collections.abc import Mapping
from functools import partial

import sympy as sp

from codegen.program.lowering.graph import Graph, Node, column
from codegen.program.lowering.packing import pack
from codegen.program.lowering.scalars import LIBM, apply, fold
from modelspec import functions, lookups
from modelspec.errors import DesignError
from modelspec.graph import Named, bottom_up
from modelspec.numeric import to_array

_LARGEST_MULTIPLIED_POWER = 16
_OPERATIONS = {getattr(sp, name): name for name in LIBM if name != "pow"} | {
    sp.Abs: "abs",
    sp.sign: "sign",
    functions.Magnitude: "abs",
    functions.Sign: "sign",
    functions.Floor: "floor",
    functions.Less: "less",
    functions.LessEqual: "less_equal",
    functions.Where: "where",
}

_LOOKUPS = {lookups.Interp: "interpolate", lookups.InterpSlope: "slope", lookups.Entry: "entry"}


class Expressions:
    """Lowers expressions at one binding of their symbols."""

    def __init__(self, graph: Graph, bound: Mapping[sp.Symbol, Node]) -> None:
        self.graph = graph
        self.lowered: dict[sp.Basic, Node] = dict(bound)
        self._apply = partial(apply, graph)

    def lower(self, expression: sp.Expr) -> Node:
        if isinstance(expression, Named) and expression not in self.lowered:
            for node in bottom_up(expression, lambda other: other not in self.lowered):
                found = self.lowered[node] = self.lower(node.meaning)
                found.name = found.name or node.name
        elif expression not in self.lowered:
            self.lowered[expression] = self._lower(expression)
        return self.lowered[expression]

    def _lower(self, expression: sp.Expr) -> Node:
        kind, args = expression.func, expression.args
        if expression.is_number:
            return self.graph.constant(to_array(sp.Matrix([expression])).item())
        if expression.is_Add:
            terms = sorted(map(self.lower, args), key=lambda term: term.varies)
            return fold(self.graph, "add", terms)
        if expression.is_Mul or expression.is_Pow:
            return self._product(_without_idle_signs(sp.Mul.make_args(expression)))
        if isinstance(expression, functions.Compound):
            return self.lower(expression.spelt_out())
        if kind in _LOOKUPS:
            tables = [pack(self.graph, column([*map(self.lower, table)])) for table in args[1:]]
            return self.graph.node(_LOOKUPS[kind], (self.lower(args[0]), *tables))
        operands = [self.lower(arg) for arg in args]
        if kind in _OPERATIONS:
            return self._apply(_OPERATIONS[kind], *operands)
        if kind in (functions.Minimum, functions.Maximum):
            return self._extreme(kind.__name__.lower(), *operands)
        if kind is functions.Reciprocal:
            return self._reciprocal(*operands)
        if kind in (sp.cot, sp.coth):  # what SymPy makes of a shifted tangent
            tangent = self._apply(f"tan{kind.__name__[3:]}", *operands)
            return self._apply("divide", self.graph.constant(1), tangent)
        raise DesignError(
            f"no code can be generated for {expression}",
            "Write the model with the functions of the expression language.",
        )

    def _product(self, factors: tuple[sp.Expr, ...]) -> Node:
        """The factors that never change are gathered, to be multiplied once at the start."""
        groups: dict[tuple[bool, bool], list[Node]] = {
            (varies, below): [] for varies in (False, True) for below in (False, True)
        }
        for factor in factors:
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            below = bool(exponent.is_Number and exponent < 0)
            node = self._power(self.lower(base), -exponent if below else exponent)
            groups[node.varies, below].append(node)
        fixed, fixed_below, changing, changing_below = (
            fold(self.graph, "multiply", group) for group in groups.values()
        )
        return self._apply(
            "multiply",
            self._apply("divide", fixed, fixed_below),
            self._apply("divide", changing, changing_below),
        )

    def _reciprocal(self, x: Node) -> Node:
        if x.op == "sqrt" and x.varies:  # so that the division need not wait for the root
            return self._apply("multiply", x, self._reciprocal(*x.args))
        zero, one = self.graph.constant(0), self.graph.constant(1)
        return self._apply("where", x, self._apply("divide", one, x), zero)

    def _power(self, base: Node, exponent: sp.Expr) -> Node:
        power = self.lower(exponent)
        halves = 2 * power.detail if power.op == "constant" else -1.0
        if not (0 < halves <= 2 * _LARGEST_MULTIPLIED_POWER and halves.is_integer()):
            return self._apply("pow", base, power)
        whole, half = divmod(int(halves), 2)
        factors = [self._apply("sqrt", base)] if half else []
        while whole:
            whole, odd = divmod(whole, 2)
            factors += [base] * odd
            base = self._apply("multiply", base, base)
        return fold(self.graph, "multiply", factors)

    def _extreme(self, op: str, a: Node, b: Node) -> Node:
        """In a model, NaN on either side gives NaN. The operation passes on only its second."""
        if b.op == "constant":
            a, b = b, a
        if a.op == "constant" or a.truth:
            return self._apply(op, a, b)
        defined = self._apply("less_equal", a, self.graph.constant(float("inf")))
        return self._apply("where", defined, self._apply(op, a, b), a)


def _without_idle_signs(factors: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    """The slope of sign(x) √|x| has a factor sign(x)², which is 1 unless the rest is 0 anyway."""
    idle = {
        functions.Sign(*magnitude.args) ** 2
        for factor in factors
        if isinstance(factor, functions.Reciprocal)
        and isinstance(magnitude := factor.args[0] ** 2, functions.Magnitude)
    }
    return tuple(factor for factor in factors if factor not in idle)
