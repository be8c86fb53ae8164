"""Operations on whole arrays, as plain loops and as calls of a few routines for any size."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from codegen.program.lowering.graph import Node, entry_of
from codegen.program.lowering.packing import Block, Scatter
from codegen.program.lowering.schedule import Schedule
from codegen.program.values import TRUTHS
from codegen.targets.c.dialect import as_real, converted, copied, from_offset, loop
from codegen.targets.c.loops import at
from codegen.targets.printer import Spelling, Text, constant_last

_MOST_FUSED = 8  # operations in one loop's statement
_REDUCTIONS = {"add": "sum_of", "maximum": "largest_of", "and": "all_of", "or": "any_of"}


def unstored(schedule: Schedule) -> set[Node]:
    """What needs no place: an array's entries or a run of them, and a map within another's loop."""
    sizes: dict[Node, int] = {}
    for node in (node for node in schedule.live if node.op == "map" and not node.name):
        user, *others = schedule.users[node]
        size = 1 + sum(sizes.get(arg, 0) for arg in node.args)
        is_operand = user and not others and (user.op, user.shape) == ("map", node.shape)
        if (
            is_operand
            and user
            and schedule.home[user] is schedule.home[node]
            and size < _MOST_FUSED
        ):
            sizes[node] = size
    parts = (x for x in schedule.live if x.op == "element" or start_of_view(x) is not None)
    # Memories and carried arrays are written over, so what is wanted of them is read at once.
    return {*sizes, *(x for x in parts if x.args[0].op not in ("memory", "carried"))}


def start_of_view(node: Node) -> int | None:
    if node.op != "pack" or len(node.args) != 1:
        return None
    origins = node.detail.entries.ravel() - entry_of(node.args[0])
    is_run = node.args[0].shape and 0 <= origins[0] < node.args[0].size
    return int(origins[0]) if is_run and (np.diff(origins) == 1).all() else None


@dataclass(frozen=True)
class CompactArrays:
    spellings: Mapping[str, Spelling]
    text: Callable[[Node], Text]
    table: Callable[[np.ndarray], str]
    unstored: Set[Node]

    def operation(self, node: Node, results: Sequence[Node]) -> list[str]:
        arrays, (rows, inner) = [*results, *node.args], node.args[0].dimensions
        columns = node.dimensions[1]
        match node.op:
            case "map":
                return self._map(node)
            case "matmul" if node.detail:
                used = self.table(node.detail.rows)
                return self._call("multiply_sparse", *arrays, used, rows, inner, columns)
            case "matmul":
                return self._call("multiply", *arrays, rows, inner, columns)
            case "factor":
                return self._call("factor_ldl", *arrays, rows)
        return self._call(f"solve_{node.op}", *arrays, rows, columns)

    def reduction(self, node: Node) -> str:
        return self._call(_REDUCTIONS.get(node.detail, "dot"), *node.args, node.args[0].size)[0][
            :-1
        ]

    def copy(self, node: Node, copy: Block | Scatter, source: Node) -> list[str]:
        if isinstance(copy, Scatter):
            tables = map(self.table, (copy.places, copy.origins))
            return self._call("scatter", node, source, *tables, copy.places.size)
        (rows, columns), width = (
            (origins := copy.source_positions(source)).shape,
            node.dimensions[1],
        )
        target = from_offset(self.text(node).code, copy.rows.start * width + copy.columns.start)
        first = from_offset(self.text(source).code, origins.item(0))
        if (rows == 1 or columns == width) and (np.diff(origins.ravel()) == 1).all():
            return [copied(target, first, origins.size)]
        if copy.transposed and origins.shape == node.shape == source.dimensions[::-1]:
            return self._call("transpose", node, source, columns, rows)
        down, across = (int(np.diff(origins, axis=axis).max(initial=0)) for axis in (0, 1))
        return self._call("copy_block", target, width, first, down, across, rows, columns)

    def mirror(self, node: Node) -> list[str]:
        half = "lower" if node.detail.triangle[1, 0] else "upper"
        return self._call(f"mirror_{half}", node, node.dimensions[0])

    def _call(self, routine: str, *args: Node | str | int) -> list[str]:
        codes = (self.text(arg).code if isinstance(arg, Node) else str(arg) for arg in args)
        return [f"{routine}({', '.join(codes)});"]

    def _map(self, node: Node) -> list[str]:
        """A scalar, a row or a column among the operands is repeated."""
        rows, columns = node.dimensions
        is_flat = all(array.shape == node.shape for array in self._arrays(node))

        def entry(array: Node) -> Text:
            height, width = array.dimensions
            index = "i" if is_flat else at((width * (height > 1), "i"), (width > 1, "j"))
            return Text(f"{self.text(array).code}[{index}]")

        def computed(part: Node) -> Text:
            op, args = constant_last(part.detail, part.args)
            operands = [
                computed(x) if self._is_fused(x) else entry(x) if x.shape else self.text(x)
                for x in args
            ]
            truths = [x.detail in TRUTHS if self._is_fused(x) else x.truth for x in args]
            return self.spellings[op].of(converted(self.spellings, op, operands, truths))

        value = as_real(computed(node)) if node.detail in TRUTHS else computed(node)
        statement = [f"{entry(node).code} = {value.code};"]
        if is_flat:
            return loop("i", node.size, statement)
        return loop("i", rows, loop("j", columns, statement))

    def _is_fused(self, node: Node) -> bool:
        return node.op == "map" and node in self.unstored

    def _arrays(self, node: Node) -> Iterator[Node]:
        for arg in node.args:
            yield from self._arrays(arg) if self._is_fused(arg) else [arg] * bool(arg.shape)
