"""The status, from the start of an alarm to its end. Every scheme ends here."""

from typing import NamedTuple

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import largest, some, stack, total, where
from codegen.program.program import Status
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.base import Options
from modelspec.model import names

TIE = 0.01  # of the best score. Among equals the first fault is taken, whatever rounding says


class Verdict(NamedTuple):
    status: Value
    candidates: Value
    likeliest: Value


class Episode:
    """An alarm, and the faults ruled out since it began. Call `observe`, `rank` and `conclude`.

    A fault that is ruled out stays so unless it is pardoned, because faults that look alike in
    steady state differ in their transients. One that nothing rules out stays a candidate.
    """

    def __init__(self, builder: Builder, options: Options) -> None:
        self._builder, self._options = builder, options
        self._alarm = builder.memory("decision.alarm")
        self.was_alarmed = (self._alarm > 0).usually(False)
        self._excluded = builder.memory("decision.excluded", np.zeros(len(builder.model.faults)))
        self.was_excluded = self._excluded > 0
        self._quiet = builder.memory("decision.quiet")
        self._pairs = self._likeliest_pair = as_value(np.zeros(0))

    def observe(self, raised: Value, ruled_out: Operand, pardoned: Operand = 0) -> None:
        """Take in this sample's tests; `alarm`, `excluded` and `possible` then hold."""
        self.alarm = (self.was_alarmed | raised).named("alarmed")
        stands = self.was_excluded & ~as_value(pardoned)
        self.excluded = (self.alarm & (stands | ruled_out)).named("ruled_out")
        self.possible = (self.alarm & ~self.excluded).named("possible")

    def rank(self, scores: Value, sizes: Value, meaning: str) -> None:
        """`likeliest` then marks the best of the possible faults, or of all if there is none."""
        faults = names(self._builder.model.faults)
        self.likeliest = best(scores, self.possible | ~some(self.possible)).named("likeliest")
        if faults:
            self._builder.report("scores", meaning, faults, scores)
            self._builder.report("sizes", "of each fault, if it is the one", faults, sizes)

    def add_pairs(self, possible: Value, likeliest: Value) -> None:
        """They follow the single faults among the candidates."""
        self._pairs, self._likeliest_pair = possible, likeliest

    def conclude(self, calm: Value, can_judge: Operand, progress: Operand = 1) -> Verdict:
        """A calm sample that can be judged counts as `progress` toward the alarm's end."""
        quiet = where(self.alarm & calm, self._quiet + as_value(can_judge) * progress, 0).named(
            "quiet_for"
        )
        self.lasting = (
            self.alarm if self._options.latch else self.alarm & (quiet < self._options.clear_after)
        ).named("lasting")
        candidates = (self.lasting & stack([self.possible, self._pairs])).named("candidates")
        self._builder.store(self._quiet, quiet)
        self._builder.store(self._alarm, self.lasting)
        self._builder.store(self._excluded, self.lasting & self.excluded)

        count = total(candidates).named("candidate_count")
        named = where(count > 1, Status.DETECTED, where(count > 0, Status.ISOLATED, Status.UNKNOWN))
        judged = where(self.lasting, named, Status.HEALTHY)
        likeliest = stack([self.likeliest & ~some(self._pairs), self._likeliest_pair])
        position = total(likeliest * np.arange(1, len(candidates) + 1)) - 1
        return Verdict(
            where(as_value(can_judge), judged, Status.INVALID).named("status"),
            candidates,
            where(self.lasting, position, -1).named("likeliest"),
        )


def best(scores: Value, eligible: Operand = 1) -> Value:
    """A truth for each fault, of which one holds."""
    order = np.arange(len(scores))
    top = largest(where(eligible, scores, -np.inf))
    tied = as_value(eligible) & ~(scores < top - TIE * abs(top))
    return tied & ~(order > -largest(where(tied, -order, -len(order))))
