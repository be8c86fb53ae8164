"""A fixed place for each array of a step, which others take over once it is no longer needed."""

from collections.abc import Iterator

from codegen.program.lowering.graph import Node
from codegen.program.lowering.schedule import CONTROLS, Block, Schedule


class Workspace:
    def __init__(self, schedule: Schedule) -> None:
        self.offsets: dict[Node, int] = {}
        self.size = 0
        self._schedule = schedule
        self._in_use: list[Node] = []
        for block in (schedule.setup, schedule.step):
            self._in_use = []
            self._plan(block)

    def made_by(self, node: Node) -> list[Node]:
        """The arrays that a statement writes."""
        schedule = self._schedule
        if node.op in CONTROLS:
            return [slot.variable for slot in schedule.slots[node] if slot.variable.shape]
        if node.op == "factor":
            return [schedule.results[node][k] for k in (0, 1)]
        return [node] if node.shape and node.op != "memory" else []

    def _plan(self, block: Block) -> None:
        position = {node: k for k, node in enumerate(block.nodes)}
        last_use: dict[Node, int] = {}
        for k, node in enumerate(block.nodes):
            for array in self.made_by(node):
                self._allocate(array)
                uses = self._uses(array, node, block, position)
                last_use[array] = max(uses, default=k)
            for inner in self._schedule.blocks.get(node, ()):
                self._plan(inner)
            self._in_use = [array for array in self._in_use if last_use.get(array) != k]
        self._in_use = [array for array in self._in_use if array not in last_use]

    def _uses(
        self, array: Node, maker: Node, block: Block, position: dict[Node, int]
    ) -> Iterator[int]:
        """A use inside a control counts as one by the control; one outside the block, as last."""
        schedule, users = self._schedule, list(self._schedule.users[array])
        if maker.op == "loop":
            result = schedule.results[maker].get(maker.detail[1].index(array))
            users = list(schedule.users[result]) if result else []
        for user in users:
            while user and user not in position:
                user = schedule.owner.get(schedule.home[user])
            yield position[user] if user else len(position)

    def _allocate(self, array: Node) -> None:
        start = 0
        for other in sorted(self._in_use, key=self.offsets.__getitem__):
            if start + array.size <= self.offsets[other]:
                break
            start = self.offsets[other] + other.size
        self.offsets[array] = start
        self._in_use.append(array)
        self.size = max(self.size, start + array.size)
