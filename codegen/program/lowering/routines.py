"""The step and its functions, as graphs of nodes with what passes in and out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from codegen.program.lowering.graph import Entries, Graph, Node, column, entries_of, mirrored
from codegen.program.lowering.packing import copy, pack
from codegen.program.lowering.schedule import Schedule

Layout = Literal["array", "entries", "triangle"]


@dataclass(frozen=True)
class Form:
    """How a matrix is handed on: as one array, or as the scalars at some places."""

    shape: tuple[int, int]
    places: np.ndarray | None  # a mask; None for an array
    symmetric: bool = False  # the places are in the lower triangle only

    def split(self, graph: Graph, entries: Entries, read_at_once: bool = False) -> list[Node]:
        if self.places is not None:
            return graph.scalars(entries[self.places])
        array = pack(graph, entries)
        # Memories and carried arrays are written over while others are still to be read.
        is_safe = read_at_once or array.op not in ("memory", "carried")
        return [array if is_safe else copy(graph, entries)]

    def join(self, nodes: Sequence[Node]) -> Entries:
        if self.places is None:
            return entries_of(nodes[0])
        entries = np.zeros(self.shape, dtype=np.int64)
        entries[self.places] = column(nodes)[:, 0]
        return mirrored(entries) if self.symmetric else entries

    @property
    def shapes(self) -> list[tuple[int, int] | None]:
        return [self.shape] if self.places is None else [None] * int(self.places.sum())

    @property
    def layout(self) -> Layout:
        return "array" if self.places is None else "entries" if self.places.all() else "triangle"

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] if self.places is None else int(self.places.sum())


@dataclass(frozen=True)
class Group:
    """An argument or a result: one array, or some scalars."""

    name: str
    nodes: list[Node]

    @property
    def is_array(self) -> bool:
        return self.nodes[0].shape is not None

    @property
    def truth(self) -> bool:
        return all(node.truth for node in self.nodes)


@dataclass(frozen=True)
class Held:
    """One of a routine's own memories."""

    form: Form
    reads: list[Node]
    writes: list[Node]


@dataclass(eq=False)
class Routine:
    """Its memory is one block: its own, and then that of each call in turn."""

    name: str
    purpose: str = ""
    arguments: list[Group] = field(default_factory=list)
    results: list[Group] = field(default_factory=list)  # once scheduled, only what is used
    held: list[Held] = field(default_factory=list)
    forms: list[Form] = field(default_factory=list)  # of the whole block
    keeping: list[Node] = field(default_factory=list)  # the calls that have memories
    positions: dict[Node, int] = field(default_factory=dict)  # of the results, among a call's
    schedule: Schedule = field(init=False)
    calls: list[Node] = field(init=False)

    def schedule_for(self, nodes: Sequence[Node], wanted: set[int] | None = None) -> None:
        """With the results at the `wanted` positions; by default all."""
        if wanted is not None:
            kept = (
                Group(group.name, [x for x in group.nodes if self.positions[x] in wanted])
                for group in self.results
            )
            self.results = [group for group in kept if group.nodes]
        outputs = [node for group in self.results for node in group.nodes]
        outputs += [node for held in self.held for node in held.writes]
        self.schedule = Schedule(nodes, [*outputs, *self.keeping])
        self.calls = [node for node in self.schedule.live if node.op == "call"]

    def with_callees(self) -> list[Routine]:
        """Each after those that it calls."""
        callees = dict.fromkeys(node.detail.routine for node in self.calls)
        return list(
            dict.fromkeys([*(x for callee in callees for x in callee.with_callees()), self])
        )


@dataclass(frozen=True)
class Call:
    routine: Routine
    label: str
    memories: tuple[int, int] | None  # how many, and how many numbers, lie before its block

    def arguments(self, node: Node) -> Iterator[tuple[Group, tuple[Node, ...]]]:
        start = 0
        for group in self.routine.arguments:
            yield group, node.args[start : (start := start + len(group.nodes))]

    def results(self, found: dict[int, Node]) -> Iterator[tuple[Group, list[Node | None]]]:
        """From a call's results by position; None for one that only other calls use."""
        for group in self.routine.results:
            yield group, [found.get(self.routine.positions[node]) for node in group.nodes]
