"""The status, from the start of an alarm to its end. Every scheme ends here."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import total, where
from codegen.program.program import Status
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.base import Options


class Episode:
    """An alarm, and the faults ruled out since it began.

    A fault that is ruled out stays so until the alarm ends, because faults that look alike in
    steady state differ in their transients. One that nothing rules out stays a candidate.
    """

    def __init__(self, builder: Builder, options: Options) -> None:
        self._builder, self._options = builder, options
        self._alarm = builder.memory("decision.alarm")
        self.was_alarmed = self._alarm > 0
        self._excluded = builder.memory("decision.excluded", np.zeros(len(builder.model.faults)))
        self.was_excluded = self._excluded > 0
        self._quiet = builder.memory("decision.quiet")

    def observe(self, raised: Value, ruled_out: Operand) -> None:
        """Take in this sample's tests; `alarm`, `excluded` and `possible` then hold."""
        self.alarm = (self.was_alarmed | raised).named("alarmed")
        self.excluded = (self.alarm & (self.was_excluded | ruled_out)).named("ruled_out")
        self.possible = (self.alarm & ~self.excluded).named("possible")

    def conclude(
        self, calm: Value, can_judge: Operand, progress: Operand = 1
    ) -> tuple[Value, Value]:
        """The status and the candidates.

        A calm sample counts as `progress` samples toward the alarm's end, if it can be judged.
        """
        quiet = where(self.alarm & calm, self._quiet + as_value(can_judge) * progress, 0).named(
            "quiet_for"
        )
        self.lasting = (
            self.alarm if self._options.latch else self.alarm & (quiet < self._options.clear_after)
        ).named("lasting")
        candidates = (self.lasting & self.possible).named("candidates")
        self._builder.store(self._quiet, quiet)
        self._builder.store(self._alarm, self.lasting)
        self._builder.store(self._excluded, self.lasting & self.excluded)

        count = total(candidates).named("candidate_count")
        named = where(count > 1, Status.DETECTED, where(count > 0, Status.ISOLATED, Status.UNKNOWN))
        judged = where(self.lasting, named, Status.HEALTHY)
        return where(as_value(can_judge), judged, Status.INVALID).named("status"), candidates
