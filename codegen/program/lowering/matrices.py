"""Matrix operations, each either unrolled into scalars or kept whole, whichever costs less."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.graph import Entries, Graph, Node, column, entries_of, entry_of
from codegen.program.lowering.packing import pack, resident
from codegen.program.lowering.scalars import apply, fold
from codegen.program.values import NEUTRAL
from modelspec.numeric import Array

_DENSE_FRACTION = 0.6  # a product skips zeros when no row has more of its entries than this
_WORTH_A_TABLE = 10_000  # terms, from which compact code too lists a product's nonzero ones
_CALLS_PER_SOLVE = 12  # a factor or a substitution costs as much to start as this many products


@dataclass(frozen=True)
class RowProduct:
    """How a product by row loops takes its first argument, the weights of the second's rows."""

    transposed: bool = False
    rows: Entries | None = field(default=None, compare=False)  # weight [i, k] is for row [i, k]
    identity: bytes = b""
    onto: str = ""  # "add" it to a third argument, or "subtract" it from that


class Matrices:
    def __init__(self, graph: Graph, costs: Costs) -> None:
        self.graph = graph
        self.costs = costs
        self._apply = partial(apply, graph)

    def _unrolls(
        self, sparse: float, dense: float, *operands: Entries, size: int, calls: int = 1
    ) -> bool:
        """Whether `sparse` scalar operations beat `dense` ones on arrays of this size."""
        costs = self.costs
        if costs.compact:
            return size <= costs.largest_scattered
        if sparse * (1 + 2 * costs.transfer) <= calls * costs.call:  # wherever the entries lie
            return True
        in_arrays, scattered = np.sum([self.graph.census(x) for x in operands], axis=0)
        whole = calls * costs.call + dense / costs.lanes + costs.transfer * scattered
        return bool(sparse + costs.transfer * min(in_arrays, 2 * sparse) <= whole)

    def _pack(self, entries: Entries) -> Node:
        return pack(self.graph, entries)

    def _whole(self, op: str, args: list[Node], known: Array, detail: object = None) -> Entries:
        node = self.graph.node(op, args, detail, (len(known), known.shape[1]))
        node.known = known
        if detail in ("multiply", "divide"):  # there, 0·∞ would spoil a zero
            a, b = (_contents(arg) for arg in args)
            node.known = np.where(np.isnan(a + b), np.nan, known)
        return entries_of(node)

    def _lies_transposed(self, entries: Entries) -> bool:
        return not resident(self.graph, entries) and bool(resident(self.graph, entries.T))

    def elementwise(self, op: str, args: list[Entries], known: Array, symmetric: bool) -> Entries:
        if known.size == 1 and self._unrolls(1, 1, *args, size=1):  # most are, and NumPy is slow
            scalars = [self.graph.scalar(arg.item()) for arg in args]
            return np.array([[entry_of(self._apply(op, *scalars))]], dtype=np.int64)
        spread = [np.broadcast_to(arg, known.shape) for arg in args]
        result, pending = spread[0].copy(), np.isnan(known)
        if symmetric:
            pending &= np.tri(len(known), dtype=bool)
        if op in NEUTRAL:
            pending &= self.graph.known(spread[1]) != NEUTRAL[op]
        if self._unrolls(pending.sum(), known.size, *args, size=known.size * bool(pending.any())):
            operands = zip(*(self.graph.scalars(arg[pending]) for arg in spread), strict=True)
            result[pending] = [entry_of(self._apply(op, *each)) for each in operands]
            return result
        matrices = [arg for arg in args if min(arg.shape) > 1 and any(self.graph.census(arg))]
        if matrices and all(map(self._lies_transposed, matrices)):
            return self._map(op, [arg.T for arg in args], known.T).T
        return self._map(op, args, known)

    def accumulate(self, op: str, base: Entries, product: Entries, known: Array) -> Entries | None:
        """base ± product in the product's own pass, if that is by row loops."""
        if base.shape != product.shape or self.costs.compact:
            return None
        node = resident(self.graph, product)
        if not (node and isinstance(node.detail, RowProduct)) or node.detail.onto:
            return None
        if self.graph.census(base)[0] < base.size / 3:
            return None
        fused = replace(node.detail, onto=op)
        return self._whole("matmul", [*node.args, self._pack(base)], known, fused)

    def _map(self, op: str, args: list[Entries], known: Array) -> Entries:
        uniform = [bool((arg == arg.item(0)).all()) for arg in args]
        if all(uniform):
            scalars = [self.graph.scalar(arg.item(0)) for arg in args]
            return np.full(known.shape, entry_of(self._apply(op, *scalars)))
        nodes = [
            self.graph.scalar(arg.item(0)) if same else self._pack(arg)
            for arg, same in zip(args, uniform, strict=True)
        ]
        rows, columns = np.broadcast_shapes(*(node.dimensions for node in nodes))
        if (rows, columns) != known.shape:
            return np.broadcast_to(
                self._whole("map", nodes, np.full((rows, columns), np.nan), op), known.shape
            )
        return self._whole("map", nodes, known, op)

    def reduce(self, op: str, entries: Entries) -> Entries:
        distinct = entries.ravel() if op == "add" else np.unique(entries)
        if self._unrolls(distinct.size, entries.size, entries, size=entries.size, calls=2):
            folded = fold(self.graph, op, self.graph.scalars(distinct))
            if op in ("and", "or"):
                folded = self._apply(op, folded, folded)
            return column([folded])
        array = resident(self.graph, entries.T) or self._pack(entries)
        return column([self.graph.node("reduce", (array,), op, truth=op in ("and", "or"))])

    def matmul(self, a: Entries, b: Entries, known: Array) -> Entries:
        known_a, known_b = self.graph.known(a), self.graph.known(b)
        if _selects(known_a):
            return self._selected(known_a, b)
        if _selects(known_b.T):
            return self._selected(known_b.T, a.T).T
        if self.costs.compact and len(b) == 1:
            return self.elementwise("multiply", [a, b], known, symmetric=False)
        in_a, in_b = known_a != 0, known_b != 0
        terms = in_a.sum(axis=0) @ in_b.sum(axis=1)
        depth = len(b)
        if self.costs.row_loops:
            depth = min(in_a.sum(axis=1).max(), in_b.sum(axis=0).max())
        if self._unrolls(2 * terms, 2 * depth * known.size, a, b, size=max(a.size, b.size)):
            result = np.zeros(known.shape, dtype=np.int64)
            for i, j in np.argwhere(np.isnan(known)):
                both = in_a[i] & in_b[:, j]
                result[i, j] = entry_of(self._dot(a[i, both], b[both, j]))
            return result
        if self.costs.compact and known.size == 1:
            rows = resident(self.graph, a) or self._pack(a.T)
            return column([self.graph.node("dot", (rows, self._pack(b)))])
        is_plain = self.costs.compact and a.size * b.shape[1] < _WORTH_A_TABLE
        if is_plain or not self.costs.row_loops or (self.costs.compact and depth > len(b) / 2):
            return self._whole("matmul", [self._pack(a), self._pack(b)], known)
        if self._row_cost(b.T, a.T) < self._row_cost(a, b):
            return self._by_rows(b.T, a.T, known.T).T
        return self._by_rows(a, b, known)

    def _selected(self, selection: Array, rows: Entries) -> Entries:
        zero = entry_of(self.graph.constant(0))
        return np.where(selection.any(axis=1, keepdims=True), rows[selection.argmax(axis=1)], zero)

    def _dot(self, a: Entries, b: Entries) -> Node:
        pairs = zip(self.graph.scalars(a), self.graph.scalars(b), strict=True)
        # In the order of the loops, so that every form of a small program rounds alike.
        return fold(self.graph, "add", (self._apply("multiply", *pair) for pair in pairs))

    def _row_cost(self, a: Entries, b: Entries) -> float:
        """Of a product that adds up multiples of b's rows, with the copies that it needs first."""
        depth, width = (self.graph.known(a) != 0).sum(axis=1).max(), b.shape[1]
        if self.costs.compact:
            return float(depth)
        copies = 0 if min(b.shape) == 1 or resident(self.graph, b) else sum(self.graph.census(b))
        return len(a) * depth * np.ceil(width / self.costs.lanes) + copies

    def _by_rows(self, a: Entries, b: Entries, known: Array) -> Entries:
        filled = self.graph.known(a) != 0
        depth = max(filled.sum(axis=1).max(), 1)
        if depth > _DENSE_FRACTION * len(b):
            down, across = (np.count_nonzero(np.diff(a, axis=axis) == 1) for axis in (0, 1))
            transposed = bool(min(a.shape) > 1 and down > across)  # as most of it lies already
            operands = [self._pack(a.T if transposed else a), self._pack(b)]
            return self._whole("matmul", operands, known, RowProduct(transposed))
        rows = np.argsort(~filled, axis=1, kind="stable")[:, :depth]
        weights = np.take_along_axis(a, rows, axis=1)
        # A short row is padded with zeros times a row that it uses anyway, to spread no NaN.
        rows = np.where(np.take_along_axis(filled, rows, axis=1), rows, rows[:, :1])
        product = RowProduct(rows=rows, identity=rows.tobytes())
        return self._whole("matmul", [self._pack(weights), self._pack(b)], known, product)

    def factor(self, matrix: Entries, floor: Entries) -> list[Entries]:
        size = len(matrix)
        filled = np.tril(self.graph.known(matrix) != 0, -1)
        for j in range(size):
            filled[j + 1 :, j + 1 :] |= np.tril(
                np.outer(filled[j + 1 :, j], filled[j + 1 :, j]), -1
            )
        work = ((filled.sum(axis=0) + 2) ** 2).sum()
        if self._unrolls(work, size**3, matrix, size=size, calls=2 * _CALLS_PER_SOLVE):
            return self._unrolled_factor(matrix, floor)
        both = self.graph.node("factor", (self._pack(matrix), self._pack(floor)))
        return [
            self._whole("result", [both], np.where(filled, np.nan, np.eye(size)), 0),
            self._whole("result", [both], np.full((size, 1), np.nan), 1),
        ]

    def _unrolled_factor(self, matrix: Entries, floor: Entries) -> list[Entries]:
        graph, size = self.graph, len(matrix)
        zero, one = graph.constant(0), graph.constant(1)
        a = [graph.scalars(matrix[i, : i + 1]) for i in range(size)]
        L, weights = graph.constants(np.eye(size)), []
        for j, least in enumerate(graph.scalars(floor)):
            pivot = a[j][j] if least.equals(0) else self._apply("maximum", a[j][j], least)
            weight = self._apply("divide", one, pivot)
            if not (least.op == "constant" and least.detail > 0):
                weight = self._apply("where", self._apply("less", zero, pivot), weight, zero)
            weights.append(weight)
            below = [i for i in range(j + 1, size) if not a[i][j].equals(0)]
            for count, i in enumerate(below, start=1):
                multiple = self._apply("multiply", a[i][j], weight)
                L[i, j] = entry_of(multiple)
                for k in below[:count]:
                    change = self._apply("multiply", multiple, a[k][j])
                    a[i][k] = self._apply("subtract", a[i][k], change)
        return [L, column(weights)]

    def substitute(self, op: str, L: Entries, B: Entries, known: Array) -> Entries:
        """`forward` or `backward`."""
        size, width = B.shape
        links = np.tril(self.graph.known(L) != 0, -1)
        work = 2 * links.sum() * width
        if not self._unrolls(work, size * size * width, L, B, size=B.size, calls=_CALLS_PER_SOLVE):
            return self._whole(op, [self._pack(L), self._pack(B)], known)
        order = np.arange(size)
        if op == "backward":
            L, links, order = L.T, links.T, order[::-1]
        X = B.copy()
        for i in order:
            earlier = order[links[i, order]]
            multiples = self.graph.scalars(L[i, earlier])
            for j in range(width):
                rest = self.graph.scalar(X[i, j])
                for multiple, x in zip(multiples, self.graph.scalars(X[earlier, j]), strict=True):
                    rest = self._apply("subtract", rest, self._apply("multiply", multiple, x))
                X[i, j] = entry_of(rest)
        return X


def _contents(node: Node) -> Array:
    if node.op in ("constant", "table"):
        return np.asarray(node.detail)
    return np.array(np.nan) if node.known is None else node.known


def _selects(known: Array) -> bool:
    """Whether multiplying by this from the left only picks rows."""
    return bool(((known == 0) | (known == 1)).all() and (known.sum(axis=1) <= 1).all())
