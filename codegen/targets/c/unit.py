"""What the functions of one C file share: tables, kernels, and places in the observer."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from codegen.program.lowering.graph import Node
from codegen.program.lowering.lowered import Lowered
from codegen.program.lowering.routines import Routine
from codegen.targets.c import dialect
from codegen.targets.c.compact import unstored
from codegen.targets.c.dialect import Precision, listing
from codegen.targets.c.helpers import HELPERS
from codegen.targets.c.kernels import Kernels
from codegen.targets.c.workspace import Workspace
from codegen.targets.printer import function_names
from modelspec.model import names


class CCode:
    """What the functions of one file share."""

    def __init__(self, lowered: Lowered, precision: Precision, prefix: str) -> None:
        self.lowered, self.precision, self.prefix = lowered, precision, prefix
        self.kernels = Kernels()
        self.tables: list[str] = []
        self._table_names: dict[tuple[str, bytes], str] = {}
        model = lowered.program.model
        self.signals = {*names((*model.states, *model.inputs, *model.disturbances))}
        self.names = function_names(lowered.functions)
        self.reserved = [*self.names.values(), *HELPERS]
        self.prepared, self.prepared_size = laid_out(lowered.setup.prepared)
        placeless = unstored if lowered.compact else lambda _: set()
        self.setup_space = Workspace(
            lowered.setup, lowered.setup.setup, {}, placeless(lowered.setup)
        )
        self.spaces: dict[Routine, Workspace] = {}
        self.work_starts: dict[Routine, int] = defaultdict(int)  # past that of every caller
        self.work_size = self.setup_space.size
        for routine in (lowered.step, *reversed(lowered.functions)):
            arrays = {x.reads[0]: x.writes[0] for x in routine.held if x.form.layout == "array"}
            space = self.spaces[routine] = Workspace(
                routine.schedule, routine.schedule.step, arrays, placeless(routine.schedule)
            )
            end = self.work_starts[routine] + space.size
            self.work_size = max(self.work_size, end)
            for callee in (node.detail.routine for node in routine.calls):
                self.work_starts[callee] = max(self.work_starts[callee], end)

    def table(self, array: np.ndarray, name: str = "") -> str:
        kind = "real" if array.dtype.kind == "f" else "int"
        key = (kind, array.tobytes())
        if key not in self._table_names:
            name = self._table_names[key] = f"table_{len(self._table_names) + 1}{name}"
            items = map(self.precision.number if kind == "real" else str, array.ravel().tolist())
            self.tables += listing(f"static const {kind} {name}[{array.size}] =", items)
        return self._table_names[key]

    def needs_observer(self, routine: Routine) -> bool:
        return any(x.schedule.prepared or self.spaces[x].size for x in routine.with_callees())

    def members(self, routine: Routine) -> list[str]:
        """Of the struct that holds a function's results."""
        identifiers = dialect.LocalNames(self.prefix)
        return [identifiers.new(group.name, "result") for group in routine.results]


def laid_out(nodes: Sequence[Node]) -> tuple[dict[Node, int], int]:
    """Each one's offset when they lie end to end, and their total size."""
    *offsets, size = accumulate((node.size for node in nodes), initial=0)
    return dict(zip(nodes, offsets, strict=True)), size
