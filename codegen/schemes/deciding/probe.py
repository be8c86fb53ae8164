"""A bank without its decision, for learning what health looks like and what a fault would add."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import finite, maximum, stack, where
from codegen.program.program import Program, Status
from codegen.program.values import Value, as_value
from codegen.schemes.base import Design
from codegen.schemes.deciding.member import DETECTION, Member

# What runs: the detector alone or the whole bank, and whose answers to the faults are worked out.
Part = Literal["detector", "faults", "bank", "pairs"]


class Probes:
    """The members as they run while no test fails. The builder's own program must be finished.

    A probe reports each member's screened `residuals`, whether each is `fed`, and `held_back`.
    `steps` and the detector's `ramps` have, fault by fault, what a residual would gain from a fault
    that began after as many samples as the memory `probe.wait` holds.
    """

    def __init__(self, builder: Builder, members: Sequence[Member]) -> None:
        self._builder, self._members = builder, {member.name: member for member in members}
        self._predictions = builder.reported("predictions")
        self._answers: dict[tuple[str, str], Value] = {}
        self.directions = {member.name: member.directions for member in members}
        self.ignores = {member.name: member.ignores for member in members}
        self.frozen = {symbol.name for symbol in builder.frozen}  # the gains depend on these

    def answering(self, part: Part) -> list[str]:
        others = [name for name, m in self._members.items() if m.response and name != DETECTION]
        return [DETECTION] * (part != "detector") + others * (part == "pairs")

    def program(self, part: Part) -> Program:
        members, answering = list(self._members.values()), self.answering(part)
        steps, ramps = (
            stack([np.zeros(0), *(self._answer(name, kind) for name in names)])
            for kind, names in (("step", answering), ("ramp", answering[:1]))
        )
        return self._finish(members if part in ("bank", "pairs") else members[:1], steps, ramps)

    @cached_property
    def _sizes(self) -> dict[str, Value]:
        builder = self._builder
        last_wait, last_age = builder.memory("probe.wait"), builder.memory("probe.age")
        begun = last_wait < 0.5
        builder.store(last_wait, maximum(last_wait - 1, 0))
        builder.store(last_age, last_age + begun)
        return {"step": begun, "ramp": last_age + begun}

    def _answer(self, name: str, kind: str) -> Value:
        builder, member = self._builder, self._members[name]
        if not (member.response and (faults := len(builder.model.faults))):
            return as_value(np.zeros(len(builder.model.faults) * len(member.directions.names)))
        if (name, kind) not in self._answers:
            response = member.response()
            last = builder.memory(f"probe.{name}.{kind}", np.zeros(response.to_onset.error.shape))
            found = response.to(last, self._sizes[kind])
            builder.store(last, where(finite(found.error), found.error, 0))
            self._answers[name, kind] = stack([found.residual[:, k] for k in range(faults)])
        return self._answers[name, kind]

    def _finish(self, members: Sequence[Member], steps: Value, ramps: Value) -> Program:
        none = as_value(np.zeros(0))
        self._builder.report_only(
            state=none,
            residuals=stack([member.whitened.clipped for member in members]),
            levels=none,
            fed=stack([member.fed for member in members]),
            held_back=stack([member.whitened.held_back for member in members]),
            predictions=self._predictions,
            steps=steps,
            ramps=ramps,
        )
        return self._builder.finish(
            "probe", Status.HEALTHY, np.zeros(len(self._builder.model.faults))
        )


@dataclass(frozen=True, kw_only=True)
class BankDesign(Design):
    probes: Probes
