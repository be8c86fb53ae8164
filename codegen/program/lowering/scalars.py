"""Scalar operations, with constants, zeros, ones and signs folded as they are made."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from codegen.program.lowering.graph import Graph, Node
from codegen.program.values import ELEMENTWISE, TRUTHS

# Functions of libm, by their names there, and NumPy's names for them.
LIBM = {
    name: name for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor")
} | {
    name: "arc" + name[1:] for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
LIBM["pow"] = "power"

_NUMERIC: dict[str, Callable[..., Any]] = (
    ELEMENTWISE
    | {name: getattr(np, in_numpy) for name, in_numpy in LIBM.items()}
    | {"sign": np.sign, "nonzero": lambda x: x != 0}
)
_COMMUTATIVE = frozenset({"add", "multiply", "and", "or"})
# How many of an operation's first arguments are truths.
TRUTH_ARGUMENTS = {"and": 2, "or": 2, "not": 1, "where": 1}


def apply(graph: Graph, op: str, *operands: Node) -> Node:
    truths = TRUTH_ARGUMENTS.get(op, 0)
    args = [*(as_truth(graph, arg) for arg in operands[:truths]), *operands[truths:]]
    if all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return graph.constant(_NUMERIC[op](*(np.float64(arg.detail) for arg in args)))
    if op in _COMMUTATIVE:
        args.sort(key=lambda arg: (arg.op != "constant", arg.varies, arg.index))
    simpler = _RULES[op](graph, *args) if op in _RULES else None
    return simpler or graph.node(op, args, truth=op in TRUTHS or op == "nonzero")


def as_truth(graph: Graph, node: Node) -> Node:
    return node if node.truth else apply(graph, "nonzero", node)


def fold(graph: Graph, op: str, operands: Iterable[Node]) -> Node:
    """From left to right. A sum or a product may be empty."""
    nodes = list(operands) or [graph.constant(op == "multiply")]
    return reduce(partial(apply, graph, op), nodes)


def _unsigned(graph: Graph, node: Node) -> Node | None:
    """x, if the node is −x."""
    if node.op == "constant" and node.detail < 0:
        return graph.constant(-node.detail)
    return node.args[0] if node.op == "negate" else None


def _add(graph: Graph, a: Node, b: Node) -> Node | None:
    if a.equals(0):
        return b
    if magnitude := _unsigned(graph, b):
        return apply(graph, "subtract", a, magnitude)
    if magnitude := _unsigned(graph, a):
        return apply(graph, "subtract", b, magnitude)
    return None


def _subtract(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.equals(0):
        return a
    if a.equals(0):
        return apply(graph, "negate", b)
    if magnitude := _unsigned(graph, b):
        return apply(graph, "add", a, magnitude)
    return None


def _sign_outside(graph: Graph, op: str, a: Node, b: Node) -> Node | None:
    """So that a·b and (−a)·b are computed once."""
    if magnitude := _unsigned(graph, a):
        return apply(graph, "negate", apply(graph, op, magnitude, b))
    if magnitude := _unsigned(graph, b):
        return apply(graph, "negate", apply(graph, op, a, magnitude))
    return None


def _multiply(graph: Graph, a: Node, b: Node) -> Node | None:
    return a if a.equals(0) else b if a.equals(1) else _sign_outside(graph, "multiply", a, b)


def _divide(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.equals(0):
        return apply(graph, "multiply", a, graph.constant(np.inf))
    return a if a.equals(0) or b.equals(1) else _sign_outside(graph, "divide", a, b)


def _abs(graph: Graph, a: Node) -> Node | None:
    if a.op == "negate":
        return apply(graph, "abs", a.args[0])
    return a if a.truth or a.op == "abs" else None


def _where(graph: Graph, condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op == "constant":
        return a if condition.detail else b
    if condition.op == "not":
        return apply(graph, "where", condition.args[0], b, a)
    if a is b:
        return a
    if condition.op == "less" and condition.args in ((a, b), (b, a)):
        return apply(graph, "minimum" if condition.args[0] is a else "maximum", a, b)
    if b.equals(0) and (a.truth or a.equals(1)):
        return apply(graph, "and", condition, a)
    if a.equals(0) and (b.truth or b.equals(1)):
        return apply(graph, "and", apply(graph, "not", condition), b)
    if a.equals(1) and b.truth:
        return apply(graph, "or", condition, b)
    return None


def _less(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.truth and a.op == "constant" and 0 <= a.detail < 1:
        return b
    if a.truth and b.op == "constant" and 0 < b.detail <= 1:
        return apply(graph, "not", a)
    return graph.constant(0) if a is b else None


def _logical(neutral: int, graph: Graph, a: Node, b: Node) -> Node | None:
    return b if a is b or a.equals(neutral) else a if a.op == "constant" else None


_RULES: dict[str, Callable[..., Node | None]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "negate": _unsigned,
    "abs": _abs,
    "where": _where,
    "and": partial(_logical, 1),
    "or": partial(_logical, 0),
    "not": lambda graph, a: a.args[0] if a.op == "not" else None,
    "finite": lambda graph, a: graph.constant(1) if a.truth else None,
    "less": _less,
    "minimum": lambda graph, a, b: a if a is b else None,
    "maximum": lambda graph, a, b: a if a is b else None,
}
