"""A step program as a target's printer receives it."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.functions import Body
from codegen.program.lowering.graph import Node
from codegen.program.lowering.outline import Function, Outline
from codegen.program.lowering.packing import resident
from codegen.program.lowering.routines import Form, Group, Routine
from codegen.program.lowering.schedule import CONTROLS, Block, Schedule
from codegen.program.lowering.translation import Shared
from codegen.program.program import Memory, Program

EPSILON = float(np.finfo(float).eps)
_FREE = ("input", "memory", "argument", "element", "pack", "negate")


@dataclass(frozen=True)
class Lowered:
    program: Program
    compact: bool
    setup: Schedule  # of what only the parameters change
    functions: list[Routine]  # each after those that it calls
    step: Routine
    status: Node
    candidates: list[Node]
    likeliest: Node
    reports: dict[str, list[Node]]  # one array, or each scalar
    memories: list[tuple[Memory, Form]]  # in the order in which they lie
    usual: dict[Node, bool]  # truths of the step, and what they nearly always are

    @property
    def is_flat(self) -> bool:
        """Whether it is fast code with no functions."""
        return not (self.compact or self.functions)

    @property
    def operations(self) -> int:
        """Arithmetic, comparisons and library calls in the longest path through a step."""

        @cache
        def of_routine(routine: Routine) -> int:
            return of_block(routine.schedule, routine.schedule.step)

        def of_block(schedule: Schedule, block: Block) -> int:
            total = 0
            for node in block.nodes:
                if node.op in CONTROLS:
                    rounds = node.detail[0] if node.op == "loop" else 1
                    total += rounds * max(of_block(schedule, x) for x in schedule.blocks[node])
                elif node.op == "call":
                    total += of_routine(node.detail.routine)
                elif node.op not in _FREE:
                    total += _operations(node)
            return total

        return of_routine(self.step)


def _operations(node: Node) -> int:
    rows, columns = node.args[0].dimensions
    match node.op:
        case "matmul":
            return (2 * (rows * columns // node.dimensions[0]) - 1) * node.size
        case "factor":
            return rows * (rows + 1) * (rows + 2) // 3
        case "forward" | "backward":
            return (rows - 1) * node.size
        case "reduce" | "dot":
            return len(node.args) * rows * columns
    return node.size


def lower(
    program: Program, costs: Costs, epsilon: float = EPSILON, evaluated: bool = False
) -> Lowered:
    """If `evaluated`, the model's equations stay whole, for the target to evaluate."""
    outline = _outline(program, costs.repeatable)
    return _lower(program, outline, costs.suited_to(outline.translated), epsilon, evaluated)


_outline = lru_cache(maxsize=2)(Outline)


@lru_cache(maxsize=2)  # a small program is lowered alike for Python and for C
def _lower(
    program: Program, outline: Outline, costs: Costs, epsilon: float, evaluated: bool
) -> Lowered:
    bodies: dict[Function, Body] = {}
    body = Body(Shared(program, outline.live, costs, epsilon, evaluated), outline, bodies, None)
    graph, step, reports = body.graph, body.routine, {}
    for report in program.reports:
        entries = body.entries(report.value)
        body.name(entries, report.name, report.labels)
        array = resident(graph, entries)
        reports[report.name] = [array] if array else graph.scalars(entries)
    (status,), candidates, (likeliest,) = (
        graph.scalars(body.entries(value))
        for value in (program.status, program.candidates, program.likeliest)
    )
    step.results = [Group("", nodes) for nodes in ([status, likeliest], candidates)]
    step.results += [Group(name, nodes) for name, nodes in reports.items()]

    step.schedule_for(graph.nodes)
    wanted: dict[Routine, set[int]] = defaultdict(set)
    for routine in [step, *(body.routine for body in reversed(bodies.values()))]:
        if routine in wanted:
            routine.schedule_for(graph.nodes, wanted[routine])
        for call in routine.calls if routine is step or routine in wanted else ():
            wanted[call.detail.routine] |= set(routine.schedule.results[call])
    routines = step.with_callees()
    setup = Schedule(graph.nodes, [x for routine in routines for x in routine.schedule.prepared])
    memories = list(zip(outline.memories_of(None), step.forms, strict=True))
    return Lowered(
        program,
        costs.compact,
        setup,
        routines[:-1],
        step,
        status,
        candidates,
        likeliest,
        reports,
        memories,
        body.shared.usual,
    )
