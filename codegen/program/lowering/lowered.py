"""A step program as a target's printer receives it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.graph import Node
from codegen.program.lowering.packing import resident
from codegen.program.lowering.schedule import CONTROLS, Block, Schedule
from codegen.program.lowering.translation import Translation
from codegen.program.program import Memory, Program

EPSILON = float(np.finfo(float).eps)
_FREE = ("input", "memory", "element", "pack", "negate")


@dataclass(frozen=True)
class Kept:
    """A memory as one array, as each of its entries, or as those of its lower triangle."""

    memory: Memory
    layout: Literal["array", "entries", "triangle"]
    reads: list[Node]
    writes: list[Node]


@dataclass(frozen=True)
class Lowered:
    program: Program
    schedule: Schedule
    status: Node
    candidates: list[Node]
    likeliest: Node
    reports: dict[str, list[Node]]  # one array, or each scalar
    memories: list[Kept]

    @property
    def operations(self) -> int:
        """Arithmetic, comparisons and function calls in the longest path through a step."""
        return self._count(self.schedule.step)

    def _count(self, block: Block) -> int:
        total = 0
        for node in block.nodes:
            if node.op in CONTROLS:
                rounds = node.detail[0] if node.op == "loop" else 1
                total += rounds * max(map(self._count, self.schedule.blocks[node]))
            elif node.op not in _FREE:
                total += _operations(node)
        return total


def _operations(node: Node) -> int:
    rows, columns = node.args[0].dimensions
    match node.op:
        case "matmul":
            return (2 * (rows * columns // node.dimensions[0]) - 1) * node.size
        case "factor":
            return rows * (rows + 1) * (rows + 2) // 3
        case "forward" | "backward":
            return (rows - 1) * node.size
        case "reduce":
            return rows * columns
    return node.size


def lower(program: Program, costs: Costs, epsilon: float = EPSILON, calls: bool = False) -> Lowered:
    """With `calls`, the model's equations stay whole, for the target to evaluate."""
    return _lower(program, costs.suited_to(program), epsilon, calls)


@lru_cache(maxsize=2)  # a small program is lowered alike for Python and for C
def _lower(program: Program, costs: Costs, epsilon: float, calls: bool) -> Lowered:
    translation = Translation(program, costs, epsilon, calls)
    graph, found = translation.graph, translation.found
    reports = {}
    for report in program.reports:
        entries = found[report.value]
        translation.name(entries, report.name, report.labels)
        array = resident(graph, entries)
        reports[report.name] = [array] if array else graph.scalars(entries)
    memories = []
    for memory in program.memories:
        form, reads = translation.memories[memory.name]
        translation.name(found[memory.write], f"next_{memory.name}")
        writes = form.split(graph, found[memory.write])
        if form.places is None:
            memories.append(Kept(memory, "array", reads, writes))
        else:
            layout: Literal["entries", "triangle"] = "entries" if form.places.all() else "triangle"
            memories.append(Kept(memory, layout, reads, writes))
    status = graph.scalar(found[program.status].item())
    candidates = graph.scalars(found[program.candidates])
    likeliest = graph.scalar(found[program.likeliest].item())
    outputs = [status, *candidates, likeliest]
    for nodes in (*reports.values(), *(kept.writes for kept in memories)):
        outputs += nodes
    schedule = Schedule(graph.nodes, outputs)
    return Lowered(program, schedule, status, candidates, likeliest, reports, memories)
