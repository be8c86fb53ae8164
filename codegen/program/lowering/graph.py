"""The lowered program: a graph of scalars and arrays in which nothing is computed twice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modelspec.numeric import Array

Shape = tuple[int, int]

# A matrix in the course of lowering says where each entry is: the index of a node in the high
# bits and, if that node is an array, the position in the low bits. So rearranging costs nothing.
Entries = NDArray[np.int64]
_POSITION_BITS = 32

_SOURCES_OF_CHANGE = frozenset({"input", "memory", "argument", "carried", "branch", "loop", "call"})
_NO_LOOPS: frozenset[int] = frozenset()


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """One operation. Besides those of `scalars`, the operations and their details are:

    constant, table     the number, the array
    parameter           its position among the program's
    input               ("u" or "y", position)
    memory              (name, position), the position being None for a whole array
    element             of an array: the position
    pack                an array put together from the arguments: a `Packing`
    map, reduce         the scalar operation to apply to each entry, or to fold over them
    dot                 of two arrays: none
    matmul              none, or a `RowProduct`
    factor, forward, backward      as in `codegen.program.operations`
    evaluation          the `Evaluation` of the model's equations by the target
    argument            of a function: (the function's number, which argument, the position in it)
    call                a `Call`; the arguments are those of the function, end to end
    branch              none; the arguments are a truth, one side's results, then the other's
    loop                (count, the carried nodes); the first values, then the next ones
    carried             what tells it from the others
    result              of a factor, branch, loop or call: the position
    """

    index: int  # greater than any argument's
    op: str
    args: tuple[Node, ...]
    detail: Any
    shape: Shape | None  # None for a scalar
    truth: bool  # a scalar that is a truth and not a number
    varies: bool  # False where only constants and parameters enter
    loops: frozenset[int]  # the loops whose rounds change it
    section: str
    name: str = ""
    known: Array | None = None  # an array's constant entries, and NaN for the others

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] if self.shape else 1

    @property
    def dimensions(self) -> Shape:
        return self.shape or (1, 1)

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.detail == number


class Graph:
    def __init__(self, smallest_copy: int) -> None:
        self.smallest_copy = smallest_copy  # fewer entries of one array are moved as scalars
        self.nodes: list[Node] = []
        self.section = ""
        self._shared: dict[Hashable, Node] = {}

    def node(
        self,
        op: str,
        args: Sequence[Node] = (),
        detail: Any = None,
        shape: Shape | None = None,
        *,
        truth: bool = False,
        key: Hashable = None,
    ) -> Node:
        """The node that does this, made if it is new. `key` stands for an unhashable detail."""
        identity = (op, tuple(args), detail if key is None else key, shape)
        if identity not in self._shared:
            varies, loops = op in _SOURCES_OF_CHANGE, _NO_LOOPS
            for arg in args:
                varies = varies or arg.varies
                loops = loops | arg.loops if arg.loops else loops
            index, section = len(self.nodes), self.section
            node = Node(index, op, tuple(args), detail, shape, truth, varies, loops, section)
            self.nodes.append(node)
            self._shared[identity] = node
        return self._shared[identity]

    def constant(self, number: float) -> Node:
        number = float(number) + 0.0  # one zero only
        return self.node("constant", detail=number, key=repr(number))

    def table(self, numbers: Array) -> Node:
        rows, columns = numbers.shape
        return self.node("table", (), numbers, (rows, columns), key=numbers.tobytes())

    def constants(self, numbers: Array) -> Entries:
        distinct, places = _distinct(numbers)
        return column([self.constant(number) for number in distinct])[places, 0]

    def scalar(self, entry: int) -> Node:
        entry = self._before_packing(entry)
        node = self.nodes[entry >> _POSITION_BITS]
        if node.shape is None:
            return node
        return self.node("element", (node,), int(entry) - (node.index << _POSITION_BITS))

    def _before_packing(self, entry: int) -> int:
        """A part of an array that is only read entry by entry need never be copied out of it."""
        array, origin = self.nodes[entry >> _POSITION_BITS], entry
        holder = array
        while holder.op == "pack":
            origin = int(holder.detail.entries.flat[origin - entry_of(holder)])
            holder = self.nodes[origin >> _POSITION_BITS]
            if holder.size != array.size:  # else the copy may be made in its source's place
                return origin
        return entry

    def scalars(self, entries: Entries) -> list[Node]:
        return [self.scalar(entry) for entry in entries.ravel().tolist()]

    def owners(self, entries: Entries) -> tuple[list[Node], Entries]:
        """The nodes that hold the entries, and for each entry which of them."""
        indices, which = _distinct(entries >> _POSITION_BITS)
        return [self.nodes[index] for index in indices], which

    def known(self, entries: Entries) -> Array:
        """The entries that are constants, and NaN for the others."""
        nodes, which = self.owners(entries)
        return np.array([node.detail if node.op == "constant" else np.nan for node in nodes])[which]

    def census(self, entries: Entries) -> tuple[int, int]:
        """How many distinct entries that change lie in arrays, and how many are scalars."""
        counts = Counter(entry >> _POSITION_BITS for entry in set(entries.ravel().tolist()))
        changing = [(self.nodes[k], n) for k, n in counts.items() if self.nodes[k].varies]
        in_arrays = sum(n for node, n in changing if node.shape)
        return in_arrays, sum(n for _, n in changing) - in_arrays


def _distinct(array: np.ndarray) -> tuple[list[Any], Entries]:
    """As `np.unique` with its inverse, which is slow to start on small arrays."""
    distinct = sorted(set(array.ravel().tolist()))
    return distinct, np.searchsorted(distinct, array)


def entry_of(node: Node) -> int:
    """Where a scalar is. An element stays in its array until a scalar operation asks for it."""
    if node.op == "element":
        return (node.args[0].index << _POSITION_BITS) + node.detail
    return node.index << _POSITION_BITS


def column(scalars: Sequence[Node]) -> Entries:
    return np.array([entry_of(node) for node in scalars], dtype=np.int64).reshape(-1, 1)


def entries_of(node: Node) -> Entries:
    return entry_of(node) + np.arange(node.size, dtype=np.int64).reshape(node.dimensions)


def positions(entries: Entries) -> Entries:
    return entries & ((1 << _POSITION_BITS) - 1)


def mirrored(entries: Entries) -> Entries:
    return np.where(np.tri(len(entries), dtype=bool), entries, entries.T)
