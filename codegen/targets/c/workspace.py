"""A fixed place for each array of a step, which others take over once it is no longer needed."""

from collections.abc import Iterator, Mapping, Set

from codegen.program.lowering.graph import Node
from codegen.program.lowering.schedule import CONTROLS, Block, Schedule


class Workspace:
    """An array that would only be copied into another is made in that one's place instead."""

    def __init__(
        self, schedule: Schedule, block: Block, kept: Mapping[Node, Node], unstored: Set[Node]
    ) -> None:
        """`kept` has, for each array in the memory, the one that is to replace it. Using an
        `unstored` one is using those that it is made of.
        """
        self.size, self.unstored = 0, unstored
        self._kept = kept
        self._schedule = schedule
        self._offsets: dict[Node, int] = {}
        self._hosts: dict[Node, Node] = {}
        self._in_use: list[Node] = []
        self._plan(block)

    def offset(self, array: Node) -> int | Node:
        """Where it is in the workspace, or the array in the memory that it is written over."""
        owner = self._owner(array)
        return owner if owner.op == "memory" else self._offsets[owner]

    def lies_in(self, array: Node, host: Node) -> bool:
        return self._hosts.get(array) is host

    def made_by(self, node: Node) -> list[Node]:
        """The arrays that a statement writes."""
        schedule = self._schedule
        if node.op in CONTROLS:
            return [slot.variable for slot in schedule.slots[node] if slot.variable.shape]
        if node.op == "factor":
            return [schedule.results[node][k] for k in (0, 1)]
        if node.op == "call":
            return [result for _, result in sorted(schedule.results[node].items()) if result.shape]
        is_given = node.op in ("memory", "argument")
        return [node] if node.shape and not is_given and node not in self.unstored else []

    def _owner(self, array: Node) -> Node:
        while array in self._hosts:
            array = self._hosts[array]
        return array

    def _plan(self, block: Block) -> None:
        position = {node: k for k, node in enumerate(block.nodes)}
        last_use = {
            array: max(self._uses(array, node, position), default=k)
            for k, node in enumerate(block.nodes)
            for array in self.made_by(node)
        }
        for k, node in enumerate(block.nodes):
            dying = (array for array in node.args if last_use.get(array) == k)
            users = self._schedule.users
            self._find_guests(node, {x for x in dying if self.unstored.isdisjoint(users[x])})
        if block is self._schedule.step:
            self._write_over_memories(position)
        for k, node in enumerate(block.nodes):
            for array in map(self._owner, self.made_by(node)):
                if array not in self._offsets and array.op != "memory":
                    self._allocate(array)
            for inner in self._schedule.blocks.get(node, ()):
                self._plan(inner)
            self._in_use = [array for array in self._in_use if last_use.get(array) != k]
        self._in_use = [array for array in self._in_use if array not in last_use]

    def _find_guests(self, node: Node, dying: set[Node]) -> None:
        schedule = self._schedule
        if (
            node.op == "pack"
            and node.args[0] in dying
            and node.detail.starts_from(node.args[0], node)
        ):
            self._hosts[node.args[0]] = node
        elif node.op == "branch":
            for slot in schedule.slots[node]:
                made_inside = [
                    source
                    for source, side in zip(slot.sources, schedule.blocks[node], strict=True)
                    if source not in self.unstored
                    and source.shape
                    and schedule.home.get(source) is side
                    and source.op != "result"
                ]
                passed_on = [x for x in slot.sources if x in dying and node.args.count(x) == 1]
                is_usual_inside = slot.sources[1] in made_inside
                for source in made_inside if is_usual_inside else passed_on[-1:] or made_inside:
                    self._hosts.setdefault(source, slot.variable)

    def _write_over_memories(self, position: dict[Node, int]) -> None:
        """Where the old array is done with before anything is made in the new one's place."""
        for old, new in self._kept.items():
            made = [
                k for node, k in position.items() if new in map(self._owner, self.made_by(node))
            ]
            if made and max(self._uses(old, old, position), default=-1) < min(made):
                self._hosts[new] = old

    def _uses(self, array: Node, maker: Node, position: dict[Node, int]) -> Iterator[int]:
        """A use inside a control counts as one by the control; one outside the block, as last."""
        schedule, users = self._schedule, self._schedule.users[array]
        if maker.op == "loop" and array is not maker:
            result = schedule.results[maker].get(maker.detail[1].index(array))
            users = schedule.users[result] if result else []
        for user in users:
            if user and user in self.unstored:
                yield from self._uses(user, user, position)
            elif user and not (array.shape or user.shape or user.name or schedule.users[user][1:]):
                yield from self._uses(user, user, position)  # it may be written into its user
            while user and user not in position:
                user = schedule.owner.get(schedule.home[user])
            yield position[user] if user else len(position)

    def _allocate(self, array: Node) -> None:
        start = 0
        for other in sorted(self._in_use, key=self._offsets.__getitem__):
            if start + array.size <= self._offsets[other]:
                break
            start = self._offsets[other] + other.size
        self._offsets[array] = start
        self._in_use.append(array)
        self.size = max(self.size, start + array.size)
