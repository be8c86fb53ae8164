"""When the scalars of a step are read from the observer, and when they are written to it.

Each is read as late and written as early as can be. That frees registers, and the next step can
begin on the new estimate while this one's decision is still being worked out.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from codegen.program.lowering.graph import Node
from codegen.program.lowering.schedule import Schedule


@dataclass(frozen=True)
class Store:
    array: str
    offset: int | None  # None for what is no array
    source: Node
    replaces: Node | None = None  # in the memory
    truth: bool = False  # the place holds an int

    @property
    def place(self) -> str:
        return self.array if self.offset is None else f"{self.array}[{self.offset}]"


class Traffic:
    def __init__(self, schedule: Schedule, stores: Sequence[Store]) -> None:
        self._schedule = schedule
        self._position = {
            node: k
            for block in (schedule.step, *schedule.owner)
            for k, node in enumerate(block.nodes)
        }
        self.reads_before: dict[Node, list[Node]] = defaultdict(list)
        self.stores_after: dict[Node | None, list[Store]] = defaultdict(list)  # None: at the end
        self.read_late: dict[Node, Node] = {}  # the statement that each is read for
        for node in schedule.step.nodes:
            if node.op == "memory" and not node.shape and None not in schedule.users[node]:
                self.read_late[node] = self._first_use(node)
                self.reads_before[self.read_late[node]].append(node)
        self._inputs = [node for node in schedule.step.nodes if node.op == "input"]
        store_of = {store.source: store for store in stores}
        # Branches that only amend results: the second side is stored, and the first stores over it.
        self.amendments = {
            node: [store_of[slot.variable] for slot in schedule.slots[node]]
            for node in schedule.step.nodes
            if node.op == "branch" and self._only_amends(node, store_of)
        }
        usual = {x.variable: x.sources[1] for node in self.amendments for x in schedule.slots[node]}
        for store in stores:
            store = replace(store, source=usual.get(store.source, store.source))
            self.stores_after[self._earliest(store)].append(store)

    def _only_amends(self, branch: Node, store_of: dict[Node, Store]) -> bool:
        schedule = self._schedule
        return not schedule.blocks[branch][1].nodes and all(
            schedule.users[slot.variable] == [None]
            and slot.variable in store_of
            and (place := self._earliest(replace(store_of[slot.variable], source=slot.sources[1])))
            and self._position[place] < self._position[branch]
            for slot in schedule.slots[branch]
        )

    def _earliest(self, store: Store) -> Node | None:
        """The statement after which it can be done."""
        source, schedule = store.source, self._schedule
        if source.shape or not source.varies:
            return None
        earlier = [source.args[0] if source.op == "result" else source]
        if store.replaces is None:
            earlier += self._inputs  # a caller may pass the last step's results
        elif store.replaces in schedule.home:
            earlier.append(store.replaces)
        statements = [
            schedule.statement_in(schedule.step, self.read_late.get(x, x)) for x in earlier
        ]
        return max(statements, key=self._position.__getitem__)

    def _first_use(self, node: Node) -> Node:
        """In the innermost block that holds all the uses and is no loop."""
        users = [user for user in self._schedule.users[node] if user]
        first, *others = (list(self._schedule.home[user].outwards()) for user in users)
        block = next(b for b in first if not b.loops and all(b in other for other in others))
        uses = (self._schedule.statement_in(block, user) for user in users)
        return min(uses, key=self._position.__getitem__)
