"""Which nodes are needed, and in which block each is computed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from codegen.program.lowering.graph import Node

CONTROLS = ("branch", "loop")
LITERALS = ("constant", "table")


@dataclass(eq=False)
class Block:
    """Nodes in the order of their computation. A control's own blocks are in the schedule."""

    parent: Block | None = None
    loops: frozenset[int] = frozenset()  # those that it lies in
    nodes: list[Node] = field(default_factory=list)

    def outwards(self) -> Iterator[Block]:
        block: Block | None = self
        while block:
            yield block
            block = block.parent


@dataclass(frozen=True)
class Slot:
    """One result of a control: what each side gives it, or its first and next value in a loop."""

    variable: Node  # a branch's result, or what a loop carries
    sources: tuple[Node, Node]


class Schedule:
    """A node goes into the innermost side of a branch that holds all its uses, out of every loop
    that does not change it, and into `setup` if only parameters do."""

    def __init__(self, nodes: Sequence[Node], outputs: Sequence[Node]) -> None:
        self.setup, self.step = Block(), Block()
        self.blocks: dict[Node, list[Block]] = {}
        self.slots: dict[Node, list[Slot]] = defaultdict(list)
        self.results: dict[Node, dict[int, Node]] = defaultdict(dict)
        self.users: dict[Node, list[Node | None]] = defaultdict(list)  # None: an output
        self.home: dict[Node, Block] = {}
        self.owner: dict[Block, Node] = {}  # the control whose block it is
        self._wanted_in: dict[Node, list[Block]] = defaultdict(list)
        self.live = self._find_live(nodes, outputs)
        for output in outputs:
            self._use(output, None, self.step)
        for node in reversed(self.live):
            self._place(node)
        for node in self.live:
            if node.op not in (*LITERALS, "result", "carried"):
                self.home[node].nodes.append(node)
        self.prepared = [node for node in self.setup.nodes if self._is_handed_over(node)]
        self.prepared += [
            result
            for node in self.setup.nodes
            for result in self.results[node].values()
            if self._is_handed_over(result)
        ]

    def statement_in(self, block: Block, node: Node) -> Node:
        """The node itself, or the control in this block that it lies within."""
        while (home := self.home[node]) is not block:
            node = self.owner[home]
        return node

    def _is_handed_over(self, node: Node) -> bool:
        return any(user is None or user.varies for user in self.users[node])

    def _find_live(self, nodes: Sequence[Node], outputs: Sequence[Node]) -> list[Node]:
        carriers = {
            carried: (node, position)
            for node in nodes
            if node.op == "loop"
            for position, carried in enumerate(node.detail[1])
        }
        factors = defaultdict(list)  # one routine writes both results, wanted or not
        for node in nodes:
            if node.op == "result" and node.args[0].op == "factor":
                factors[node.args[0]].append(node)
        live, pending = set(), list(outputs)
        while pending:
            node = pending.pop()
            if node in live:
                continue
            live.add(node)
            if node.op == "carried":
                pending += self._open_slot(*carriers[node], node)
            elif node.op in CONTROLS:
                pending += node.args[: node.op == "branch"]
            else:
                pending += node.args
            pending += factors.get(node, ())
            if node.op == "result":
                source = node.args[0]
                self.results[source][node.detail] = node
                if source.op == "branch":
                    pending += self._open_slot(source, node.detail, node)
                elif source.op == "loop":
                    pending.append(source.detail[1][node.detail])
        for slots in self.slots.values():
            slots.sort(key=lambda slot: slot.variable.index)
        return sorted(live, key=lambda node: node.index)

    def _open_slot(self, control: Node, position: int, variable: Node) -> tuple[Node, Node]:
        sides = control.args[control.op == "branch" :]
        sources = sides[position], sides[len(sides) // 2 + position]
        self.slots[control].append(Slot(variable, sources))
        return sources

    def _use(self, node: Node, user: Node | None, block: Block) -> None:
        self.users[node].append(user)
        self._wanted_in[node].append(block)

    def _place(self, node: Node) -> None:
        if node.op == "carried" or (node.op == "result" and not self.users[node]):
            return
        home = self.home[node] = self._home(node) if node.varies else self.setup
        if node.op not in CONTROLS:
            for arg in node.args:
                self._use(arg, node, home)
            return
        if node.op == "branch":
            self._use(node.args[0], node, home)
            sides = self.blocks[node] = [Block(home, home.loops), Block(home, home.loops)]
        else:
            self.blocks[node] = [Block(home, home.loops | node.detail[1][0].loops)]
            sides = [home, *self.blocks[node]]
        self.owner |= dict.fromkeys(self.blocks[node], node)
        for slot in self.slots[node]:
            for source, side in zip(slot.sources, sides, strict=True):
                self._use(source, node, side)

    def _home(self, node: Node) -> Block:
        if node.op in ("input", "memory", "argument"):
            return self.step
        first, *others = dict.fromkeys(self._wanted_in[node])
        shared = [b for b in first.outwards() if all(b in other.outwards() for other in others)]
        needed_loops = [block.loops for block in shared if node.loops <= block.loops][-1]
        return next(block for block in shared if block.loops == needed_loops)
