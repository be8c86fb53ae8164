"""Each value of a step program, in turn, as nodes of the graph."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.expressions import Expressions
from codegen.program.lowering.graph import (
    Entries,
    Graph,
    Node,
    column,
    entries_of,
    entry_of,
    mirrored,
)
from codegen.program.lowering.matrices import Matrices
from codegen.program.lowering.packing import copy, resident
from codegen.program.lowering.routines import Form
from codegen.program.lowering.scalars import as_truth
from codegen.program.program import Program
from codegen.program.values import ELEMENTWISE, Value, has_unknown
from modelspec.model import names


@dataclass(frozen=True)
class Evaluation:
    """Expressions that the target evaluates itself, with one argument per symbol."""

    symbols: tuple[sp.Symbol, ...]
    expressions: tuple[sp.Expr, ...]


class Shared:
    """What the step and its functions have in common. All their nodes are in one graph."""

    def __init__(
        self, program: Program, live: set[Value], costs: Costs, epsilon: float, evaluated: bool
    ) -> None:
        self.program, self.costs, self.epsilon, self.evaluated = program, costs, epsilon, evaluated
        self.graph = graph = Graph(smallest_copy=2 if costs.compact else 4)
        self.matrices = Matrices(graph, costs)
        self.usual: dict[Node, bool] = {}
        self.parameters = {
            symbol: graph.constant(float(value)) for symbol, value in program.constants.items()
        }
        for position, parameter in enumerate(program.parameters):
            node = self.parameters[parameter.symbol] = graph.node("parameter", (), position)
            node.name = parameter.name
        uses = Counter([*program.results, *(arg for value in live for arg in value.args)])
        self.passing_products = {x for x, count in uses.items() if x.op == "matmul" and count == 1}
        loops = (value for value in live if value.op == "repeat")
        self.loop_of = {carried: loop.serial for loop in loops for carried in loop.detail.carried}


class Translation:
    def __init__(self, shared: Shared, in_function: bool) -> None:
        self.shared, self.graph, self.matrices = shared, shared.graph, shared.matrices
        self.program, self.costs, self._in_function = shared.program, shared.costs, in_function
        self.found: dict[Value, Any] = {}  # entries, or a list of them for several results
        self.memories: dict[Value, tuple[Form, list[Node]]] = {}
        self._carried: dict[Value, tuple[Form, list[Node]]] = {}

    def entries(self, value: Value) -> Any:
        if value.op == "constant" and value not in self.found:
            self.found[value] = self.lower(value)
        return self.found[value]

    def with_known(self, entries: Entries, value: Value) -> Entries:
        if value.known.size == 1:
            if not has_unknown(value.known):
                entries[:] = entry_of(self.graph.constant(value.uniform))
        elif (fixed := ~np.isnan(value.known)).any():
            entries[fixed] = self.graph.constants(value.known[fixed])
        return entries

    def lower(self, value: Value) -> Entries | list[Entries]:
        args = [self.entries(arg) for arg in value.args]
        match value.op:
            case "factor":
                return self.matrices.factor(*args)
            case "when":
                return self._branch(args)
            case "repeat":
                return self._loop(value, args)
            case "equations":
                return self._equations(value, args)
        entries = np.zeros(value.shape, dtype=np.int64)
        if has_unknown(value.known):
            entries[:] = self._matrix(value, args)
        entries = self.with_known(entries, value)
        if value.symmetric and entries.size > 1 and not self._needs_no_mirror(value, entries):
            entries = self._symmetric(entries)
        self.name(entries, value.name)
        if value.usual is not None and not self._in_function:
            self.shared.usual |= {
                x: value.usual for x in self.graph.owners(entries)[0] if x.truth and _is_early(x)
            }
        return entries

    def _matrix(self, value: Value, args: list[Entries]) -> Entries:
        graph, matrices = self.graph, self.matrices
        if value.op in ("add", "subtract") and value.args[1] in self.shared.passing_products:
            fused = matrices.accumulate(value.op, args[0], args[1], value.known)
            if fused is not None:
                return fused
        elif value.op == "add" and value.args[0] in self.shared.passing_products:
            fused = matrices.accumulate("add", args[1], args[0], value.known)
            if fused is not None:
                return fused
        if value.op in ELEMENTWISE:
            return matrices.elementwise(value.op, args, value.known, value.symmetric)
        match value.op:
            case "epsilon":
                return column([graph.constant(self.shared.epsilon)])
            case "input":
                return self._input(value)
            case "memory":
                return self._memory(value)
            case "carried":
                return self._carry(value)
            case "transpose":
                return args[0].T
            case "gather":
                zero = graph.constants(np.zeros(1))
                return np.concatenate([*(arg.ravel() for arg in args), zero])[value.detail]
            case "symmetric" | "opaque":
                return args[0]
            case "result":
                return args[0][value.detail]
            case "matmul":
                return matrices.matmul(args[0], args[1], value.known)
            case "reduce":
                return matrices.reduce(value.detail, args[0])
        return matrices.substitute(value.op, args[0], args[1], value.known)

    def _needs_no_mirror(self, value: Value, entries: Entries) -> bool:
        """An array that was computed whole from symmetric ones is symmetric already."""
        return _are_symmetric(entries) or (
            value.op != "symmetric" and bool(resident(self.graph, entries))
        )

    def _symmetric(self, entries: Entries) -> Entries:
        """A large one is mirrored at once, so that its parts can be read as plain blocks."""
        if self.is_array(entries):
            array = copy(self.graph, mirrored(entries))
            known = self.graph.known(mirrored(entries))
            return np.where(np.isnan(known), entries_of(array), mirrored(entries))
        return mirrored(entries)

    def is_array(self, entries: Entries) -> bool:
        in_arrays, scattered = self.graph.census(entries)
        return in_arrays > max(scattered, min(self.costs.largest_scattered, entries.size - 1) / 2)

    def name(self, entries: Entries, name: str, labels: Sequence[str] = ()) -> None:
        """Give a hint to each node that has none: `P`, `P_1_0`, or with labels `state_h1`."""
        if not (name or labels):
            return
        if array := resident(self.graph, entries):
            array.name = array.name or name
            return
        nodes, which = self.graph.owners(entries)
        unnamed = np.array([not (node.shape or node.name) for node in nodes], dtype=bool)
        for j, i in np.argwhere(unnamed[which].T):
            indices = [str(k) for k, size in zip((i, j), entries.shape, strict=True) if size > 1]
            node = nodes[which[i, j]]
            parts = filter(None, [name, *([labels[i]] if labels else indices)])
            node.name = node.name or "_".join(parts)

    def kept_form(self, value: Value) -> Form:
        places = np.isnan(value.known)
        if places.sum() > self.costs.largest_scattered:
            return Form(value.shape, None)
        return Form(value.shape, np.tril(places) if value.symmetric else places, value.symmetric)

    def _input(self, value: Value) -> Entries:
        model = self.program.model
        vector, first, labels = {
            "u": ("u", 0, names(model.inputs)),
            "timing": ("u", len(model.inputs), self.program.timing),
            "y": ("y", 0, names(model.outputs)),
        }[value.detail]
        entries = column(
            [self.graph.node("input", (), (vector, first + k)) for k in range(len(value))]
        )
        self.name(entries, "", list(labels))
        return entries

    def _memory(self, value: Value) -> Entries:
        form = self.kept_form(value)
        nodes = [
            self.graph.node("memory", (), (value.detail, None if shape else position), shape)
            for position, shape in enumerate(form.shapes)
        ]
        self.memories[value] = form, nodes
        self.name(entries := form.join(nodes), self.name_of_memory(value))
        return entries

    def name_of_memory(self, value: Value) -> str:
        return value.name if self._in_function else str(value.detail)

    def _carry(self, value: Value) -> Entries:
        form, number = self.kept_form(value), self.shared.loop_of[value]
        nodes = [
            self.graph.node("carried", (), (value.serial, position), shape)
            for position, shape in enumerate(form.shapes)
        ]
        for node in nodes:
            node.loops = frozenset({number})
        self._carried[value] = form, nodes
        return form.join(nodes)

    def _results(self, control: Node, forms: list[Form]) -> list[Entries]:
        results, start = [], 0
        for form in forms:
            nodes = [
                self.graph.node("result", (control,), position, shape)
                for position, shape in enumerate(form.shapes, start)
            ]
            results.append(form.join(nodes))
            start += len(nodes)
        return results

    def _split(self, forms: list[Form], matrices: list[Entries]) -> list[Node]:
        pairs = zip(forms, matrices, strict=True)
        return [node for form, entries in pairs for node in form.split(self.graph, entries)]

    def _branch(self, args: list[Entries]) -> list[Entries]:
        half = len(args) // 2
        yes, no = args[1 : half + 1], args[half + 1 :]
        condition = as_truth(self.graph, self.graph.scalar(args[0].item()))
        if condition.op == "constant":
            return yes if condition.detail else no
        forms = [self._chosen_form(a, b) for a, b in zip(yes, no, strict=True)]
        sides = [*self._split(forms, yes), *self._split(forms, no)]
        results = self._results(self.graph.node("branch", (condition, *sides)), forms)
        for form, a, b, result in zip(forms, yes, no, results, strict=True):
            if form.places is not None:
                result[a == b] = a[a == b]
                result[:] = mirrored(result) if _are_symmetric(a, b) else result
        return results

    def _chosen_form(self, a: Entries, b: Entries) -> Form:
        shape = (len(a), a.shape[1])
        if self.is_array(a) or self.is_array(b):
            return Form(shape, None)
        return Form(shape, np.tril(a != b) if _are_symmetric(a, b) else a != b)

    def _loop(self, value: Value, args: list[Entries]) -> list[Entries]:
        moving = [k for k, carried in enumerate(value.detail.carried) if carried in self._carried]
        half = len(args) // 2
        first, following = [args[k] for k in moving], [args[half + k] for k in moving]
        kept = [self._carried[value.detail.carried[k]] for k in moving]
        forms, carried = [form for form, _ in kept], [node for _, nodes in kept for node in nodes]
        sides = [*self._split(forms, first), *self._split(forms, following)]
        loop = self.graph.node("loop", sides, (value.detail.count, tuple(carried)))
        loop.loops -= {self.shared.loop_of[carried] for carried in value.detail.carried}
        results = dict(zip(moving, self._results(loop, forms), strict=True))
        return [results.get(k, args[k]) for k in range(half)]

    def _equations(self, value: Value, args: list[Entries]) -> list[Entries]:
        graph, equations = self.graph, value.detail
        bound = dict(self.shared.parameters)
        for symbols, entries in zip(equations.symbols, args, strict=True):
            bound.update(zip(symbols, graph.scalars(entries), strict=True))
        sparse = [dict(sorted(matrix.todok().items())) for matrix in equations.matrices]
        expressions = Expressions(graph, bound)
        if self.shared.evaluated:
            expressions.lowered |= self._evaluation(
                [e for part in sparse for e in part.values()], bound
            )
        results = []
        for matrix, part in zip(equations.matrices, sparse, strict=True):
            results.append(graph.constants(np.zeros(matrix.shape)))
            for place, expression in part.items():
                results[-1][place] = column([expressions.lower(expression)]).item()
        for name, definition in self.program.model.definitions.items():
            if node := expressions.lowered.get(definition):
                node.name = node.name or name
        for symbol, node in bound.items():
            node.name = node.name or symbol.name
        return results

    def _evaluation(
        self, expressions: list[sp.Expr], bound: Mapping[sp.Symbol, Node]
    ) -> dict[sp.Basic, Node]:
        wanted = tuple(dict.fromkeys(e for e in expressions if not e.is_number))
        used = set().union(*(expression.free_symbols for expression in wanted))
        symbols = tuple(symbol for symbol in bound if symbol in used)
        args = [bound[symbol] for symbol in symbols]
        found = self.graph.node("evaluation", args, Evaluation(symbols, wanted), (len(wanted), 1))
        return dict(zip(wanted, self.graph.scalars(entries_of(found)), strict=True))


def _is_early(node: Node) -> bool:
    """Whether scalar arithmetic on the inputs and the memory gives it."""
    is_plain = node.op in ("input", "memory", "constant", "nonzero") or node.op in ELEMENTWISE
    return is_plain and node.shape is None and all(map(_is_early, node.args))


def _are_symmetric(*matrices: Entries) -> bool:
    return all(np.array_equal(entries, entries.T) for entries in matrices)
