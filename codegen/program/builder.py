"""What a scheme writes its step program into."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from codegen.program.operations import symmetric as mirrored
from codegen.program.program import Memory, Program, Report, needed_for
from codegen.program.values import Operand, Value, as_value, operation, unknown
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.timing import timing_labels

_FIRST_REPORTS = ("state", "residuals", "levels")


class Builder:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.u = operation("input", (), unknown(len(model.inputs)), "u").named("u")
        self.y = operation("input", (), unknown(len(model.outputs)), "y").named("y")
        self.timing = operation("input", (), unknown(len(timing_labels(model))), "timing")
        self._initial: dict[Value, Array] = {}
        self._rows: dict[Value, tuple[int, ...]] = {}
        self._names: set[str] = set()
        self._written: dict[Value, Value] = {}
        self._reports: dict[str, Report] = {}
        self.frozen: set[sp.Symbol] = set()
        self._notes: list[str] = []

    def memory(self, name: str, initial: Operand = 0.0, symmetric: bool = False) -> Value:
        """What was stored at the last sample. A name is dotted, as in `detection.P`."""
        start = as_value(initial).known
        if name in self._names and start.size:
            raise ValueError(f"two memories are named {name}")
        self._names.add(name)
        read = operation("memory", (), unknown(*start.shape), name, symmetric)
        self._initial[read] = start
        return read.named(name.rpartition(".")[2])

    def widened(self, memory: Value, rows: Iterable[int]) -> None:
        """A state that was saved in format 1 has only these rows of it."""
        if 0 < len(kept := tuple(map(int, rows))) < len(memory):
            self._rows[memory] = kept

    def store(self, memory: Value, value: Operand) -> None:
        written = as_value(value)
        if written.shape != memory.shape:
            raise ValueError(f"cannot store {written} in {memory}")
        self._written[memory] = mirrored(written) if memory.symmetric else written

    def report(self, name: str, description: str, labels: Sequence[str], value: Operand) -> None:
        column = as_value(value)
        if column.shape != (len(labels), 1):
            raise ValueError(f"the report {name} has {len(labels)} labels for {column}")
        self._reports[name] = Report(name, description, tuple(labels), column)

    def reported(self, name: str) -> Value:
        return self._reports[name].value

    def report_only(self, **reports: Value) -> None:
        """For a program that no person reads: these replace the reports so far."""
        self._reports = {}
        for name, value in reports.items():
            self.report(name, name, [str(index) for index in range(len(value))], value)

    def silence(self, prefix: str) -> None:
        """The memories whose names begin so keep their first values."""
        for read, first in self._initial.items():
            if read.op == "memory" and read.detail.startswith(prefix):
                self.store(read, first)

    def freeze(self, parameters: Iterable[sp.Symbol]) -> None:
        """The design depends on these, so they cannot be set at run time."""
        self.frozen.update(parameters)

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def finish(
        self, scheme: str, status: Operand, candidates: Operand, likeliest: Operand = -1
    ) -> Program:
        reports = {name: self._reports[name] for name in _FIRST_REPORTS} | self._reports
        outputs = [as_value(status), as_value(candidates), as_value(likeliest)]
        needed = self._live([*outputs, *(report.value for report in reports.values())])
        used = {s for x in needed if x.op == "equations" for s in x.detail.symbols_used}
        tunable = tuple(p for p in self.model.parameters if p.symbol in used - self.frozen)
        stored = [
            Memory(read.detail, np.array(initial), read, self._written[read], self._rows.get(read))
            for read, initial in self._initial.items()
            if read in self._written and read.op == "memory"
        ]
        return Program(
            model=self.model,
            scheme=scheme,
            notes=tuple(self._notes),
            u=self.u,
            y=self.y,
            parameters=tunable,
            constants={p.symbol: p.value for p in self.model.parameters if p not in tunable},
            memories=tuple(memory for memory in stored if memory.read in needed),
            idle_memories=tuple(memory for memory in stored if memory.read not in needed),
            status=outputs[0],
            candidates=outputs[1],
            likeliest=outputs[2],
            reports=tuple(reports.values()),
        )

    def _live(self, results: list[Value]) -> set[Value]:
        """What the results need, at this sample or through a memory from an earlier one."""
        needed: set[Value] = set()
        while pending := [value for value in needed_for(results) if value not in needed]:
            needed.update(pending)
            results = [self._written[value] for value in pending if value.op == "memory"]
        return needed
