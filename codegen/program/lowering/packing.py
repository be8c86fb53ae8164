"""Putting scattered entries together as one array, with as little copying as possible."""

from dataclasses import dataclass

import numpy as np

from codegen.program.lowering.graph import Entries, Graph, Node, entries_of, positions
from modelspec.numeric import Array


@dataclass(frozen=True)
class Block:
    """out[rows, columns] = source[source_rows, source_columns], transposed if it says so."""

    rows: range
    columns: range
    source_rows: range
    source_columns: range
    transposed: bool

    def source_positions(self, source: Node) -> Entries:
        picked = positions(entries_of(source))[np.ix_(self.source_rows, self.source_columns)]
        return picked.T if self.transposed else picked


@dataclass(frozen=True)
class Scatter:
    """out.flat[places] = source.flat[origins]."""

    places: Entries
    origins: Entries


@dataclass(frozen=True)
class Packing:
    """The steps, in order. The node's arguments are one array per copy, then the scalars."""

    entries: Entries  # that it comes to
    background: Array | None  # constants to start from
    copies: tuple[Block | Scatter, ...]
    places: tuple[int, ...]  # of the scalars
    triangle: np.ndarray | None  # a mask: the steps fill only this, which is then mirrored

    def starts_from(self, source: Node, array: Node) -> bool:
        """Whether the first step copies entries of the source to where they were in it.

        The array may have further rows.
        """
        first = self.copies[0] if self.copies and self.background is None else None
        return (
            isinstance(first, Block)
            and source.dimensions[1] == array.dimensions[1]
            and source.size <= array.size
            and first == Block(first.rows, first.columns, first.rows, first.columns, False)
        )


def pack(graph: Graph, entries: Entries) -> Node:
    """An array with these entries: one that exists, if there is one."""
    known = graph.known(entries)
    if not np.isnan(known).any():
        return graph.table(known)
    return resident(graph, entries) or copy(graph, entries)


def resident(graph: Graph, entries: Entries) -> Node | None:
    for node in graph.owners(entries)[0]:
        if node.shape == entries.shape:
            same = entries == entries_of(node)
            if node.known is not None:
                same |= graph.known(entries) == node.known
            if same.all():
                return node
    return None


def copy(graph: Graph, entries: Entries) -> Node:
    """A new array with these entries."""
    nodes, which = graph.owners(entries)
    known = graph.known(entries)
    counts = np.bincount(which.ravel())
    sources = [k for k in np.argsort(-counts, kind="stable") if nodes[k].shape]
    triangle = None
    if (
        sources
        and len(entries) > 2
        and np.array_equal(entries, entries.T)
        and np.isnan(np.tril(known, -1)).any()
    ):
        triangle = _filled_triangle(nodes[sources[0]], entries, which == sources[0])
    pending = np.ones(entries.shape, dtype=bool) if triangle is None else triangle.copy()
    untouched = pending.copy()
    args, copies = [], list[Block | Scatter]()
    for k in sources:
        mine = pending & (which == k)
        if mine.sum() < graph.smallest_copy:
            continue
        block = _block(nodes[k], positions(entries), mine)
        if block and (held := nodes[k].known) is not None:  # the source has those constants too
            area = np.ix_(block.rows, block.columns)
            mine[area] |= pending[area] & (
                held.flat[block.source_positions(nodes[k])] == known[area]
            )
        if block and _may_cover(block, mine, pending, known, first=not copies):
            untouched[np.ix_(block.rows, block.columns)] = False
            copies.append(block)
        else:
            mine &= which == k
            copies.append(Scatter(np.flatnonzero(mine), positions(entries)[mine]))
        args.append(nodes[k])
        pending &= ~mine
    background, constant = None, pending & untouched & ~np.isnan(known)
    if constant.sum() >= graph.smallest_copy:
        background = np.where(constant, known, 0.0)
        pending &= ~constant
    places = tuple(np.flatnonzero(pending).tolist())
    packing = Packing(entries.copy(), background, tuple(copies), places, triangle)
    args += graph.scalars(entries[pending])
    node = graph.node(
        "pack", args, packing, (len(entries), entries.shape[1]), key=entries.tobytes()
    )
    node.known = known
    return node


def _filled_triangle(source: Node, entries: Entries, mine: np.ndarray) -> np.ndarray:
    """The one that can be copied along the rows of the source."""
    lower = np.tri(len(entries), dtype=bool)
    block = _block(source, positions(entries), mine & lower)
    return lower.T if block and block.transposed else lower


def _block(source: Node, origins: Entries, mine: np.ndarray) -> Block | None:
    """The evenly spaced part of the source that holds these entries, if there is one."""
    i, j = np.nonzero(mine)
    rows, columns = range(i.min(), i.max() + 1), range(j.min(), j.max() + 1)
    source_i, source_j = np.divmod(origins[mine], source.dimensions[1])
    for transposed, (along_i, along_j) in ((False, (i, j)), (True, (j, i))):
        source_rows, source_columns = _spacing(along_i, source_i), _spacing(along_j, source_j)
        if source_rows and source_columns:
            return Block(rows, columns, source_rows, source_columns, transposed)
    return None


def _spacing(places: Entries, origins: Entries) -> range | None:
    first, last = places.argmin(), places.argmax()
    span = int(places[last] - places[first])
    step = int(origins[last] - origins[first]) // span if span else 1
    if step < 1 or (origins != origins[first] + step * (places - places[first])).any():
        return None
    return range(origins[first], origins[last] + 1, step)


def _may_cover(
    block: Block, mine: np.ndarray, pending: np.ndarray, known: Array, first: bool
) -> bool:
    """The first block may have holes, which later steps write over, but not many constant ones."""
    area = np.ix_(block.rows, block.columns)
    if not first:
        return bool(mine[area].all())
    holes = (pending & ~mine)[area]
    constant_holes = (holes & ~np.isnan(known[area])).sum()
    return bool(holes.sum() <= mine.sum() and constant_holes <= sum(holes.shape))
