"""A bank without its decision, for learning what health looks like and what a fault would add."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import finite, maximum, stack, where
from codegen.program.program import Program, Status
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.member import Member
from codegen.schemes.deciding.steady import Response


class Probes:
    """The members as they run while no test fails. The builder's own program must be finished.

    A probe reports each member's screened `residuals`, whether each is `fed`, and `held_back`.
    """

    def __init__(
        self, builder: Builder, members: Sequence[Member], response: Response | None
    ) -> None:
        self._builder, self._members, self._response = builder, members, response
        self._predictions = builder.reported("predictions")
        self.directions = {member.name: member.directions for member in members}
        self.frozen = {symbol.name for symbol in builder.frozen}  # the gains depend on these

    def of_detector(self) -> Program:
        none = as_value(np.zeros(0))
        return self._finish(self._members[:1], none, none)

    def of_bank(self) -> Program:
        """`steps` and `ramps` have, fault by fault, what the detector's residual would gain from a
        fault that began after as many samples as the memory `probe.wait` holds.
        """
        return self._finish(self._members, *self._signatures)

    @cached_property
    def _signatures(self) -> tuple[Value, Value]:
        builder = self._builder
        last_wait, last_age = builder.memory("probe.wait"), builder.memory("probe.age")
        begun = last_wait < 0.5
        builder.store(last_wait, maximum(last_wait - 1, 0))
        builder.store(last_age, last_age + begun)
        return self._answer("step", begun), self._answer("ramp", last_age + begun)

    def _answer(self, name: str, size: Value) -> Value:
        faults = len(self._builder.model.faults)
        if self._response is None:
            return as_value(np.zeros(faults * len(self._members[0].fed)))
        last = self._builder.memory(f"probe.{name}", np.zeros(self._response.to_onset.error.shape))
        found = self._response.to(last, size)
        self._builder.store(last, where(finite(found.error), found.error, 0))
        return stack([found.residual[:, column] for column in range(faults)])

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
