"""Which faults are present. A change is over in a moment; its entry lasts until it is undone."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    clip,
    column_sums,
    largest,
    maximum,
    some,
    sqrt,
    square,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.eso.changes import NOISE_SLACK, Change
from codegen.schemes.eso.isolation import allowed_sizes, explain, play
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import Directions, Signatures

_CLEARLY_BETTER = 0.1  # in confidence
_BACK = 0.7  # of the threshold: how near the extended states must come to where they were


class Ledger:
    """A fault's serial numbers the last change that was put down to it, and is 0 if it is absent.

    Faults that share a serial are rival explanations of one change. What no fault explains is
    kept as a sum of changes. A fault without a distribution takes its first change as size one.
    """

    def __init__(
        self,
        builder: Builder,
        plan: Plan,
        options: SchemeOptions,
        signatures: Signatures,
        directions: Directions,
    ) -> None:
        self._builder, self._plan, self._options = builder, plan, options
        self._signatures, self._peaks = signatures, directions.peak
        p, q = directions.lasting.shape
        self._size = builder.memory("ledger.size", np.zeros(q))
        self._serial = builder.memory("ledger.serial", np.zeros(q))
        self._learnt = builder.memory("ledger.learnt", np.zeros((p, q)))
        self._unexplained = builder.memory("ledger.unexplained", np.zeros(p))
        self._unexplained_serial = builder.memory("ledger.unexplained_serial")
        self._was_present, self._was_unknown = self._serial > 0, self._unexplained_serial > 0
        self._rivals = self._was_present & (abs(self._serial - self._serial.T) < 0.5)
        self._lasting = where(signatures.described[None, :], directions.lasting, self._learnt)
        shares = 1 / maximum(column_sums(self._rivals), 1)
        # What the entries make of the extended states, and each one's part that may be wrong.
        self.booked = (self._lasting @ (shares * self._size)).named("booked")
        self.doubtful = directions.lasting * (where(shares < 1, 1, 0.5) * self._size).T

    def enter(self, change: Change, away: Value) -> Value:
        """Account for a change that is due; gives whether the accounts have moved.

        Then `size`, `confidence`, `arrived` and `newest` hold for each fault, and `troubled`.
        """
        plan, was_present, was_unknown = self._plan, self._was_present, self._was_unknown
        found, spike = explain(
            plan,
            self._options,
            self._signatures,
            change,
            lasting=self._lasting,
            peaks=self._peaks,
            present=was_present,
        )
        due = (change.due & (change.lasts | spike)).named("entered")
        matched = due & (found.confidence >= self._options.confidence)
        size = clip(self._size + found.size, *allowed_sizes(plan, self._signatures))
        resolution = 1 / sqrt(maximum(column_sums(square(self._lasting / change.threshold)), 1e-30))
        shrinks = self._size * found.size < 0
        trace = where(spike, 0.2 * abs(self._size), resolution) + play(plan) * abs(found.size)
        real = change.abrupt | change.creeping | spike  # not the mere end of a trend
        mends = matched & real & shrinks & (abs(size) <= trace)

        # A fault that is there already is the simpler explanation, unless it fits clearly worse.
        best_own, best = (
            largest(found.confidence * among) for among in (matched & was_present, matched)
        )
        own = matched & was_present & (some(mends) | (best <= best_own + _CLEARLY_BETTER))
        all_undone = ~some(own) & self._undoes(change, self._unexplained + self.booked)
        all_undone = (due & real & ~spike & all_undone) | self._has_faded(change, away)
        undone = all_undone | (due & real & ~spike & self._undoes(change, self._unexplained))
        # An unexplained fault drifts with the state in a way that no signature foresees.
        wanders = was_unknown & change.creeping & ~change.abrupt & ~spike
        chosen = (~undone & (own | (matched & ~some(own) & ~was_present & ~wanders))).named(
            "chosen"
        )
        strange = (due & ~undone & ~some(chosen)).named("strange")

        # Rivals go together, once none that fits this change is left with a size.
        mended = (self._rivals @ mends > 0) & ~(self._rivals @ (chosen & ~mends) > 0)
        outdone = ~chosen & (self._rivals @ chosen > 0)
        gone = mended | outdone | (all_undone & (abs(self._size) > 0.5 * resolution))
        latest = maximum(largest(self._serial), self._unexplained_serial)
        grown = some(chosen & ~shrinks) & change.abrupt
        serial = where(gone, 0, where(chosen & (grown | ~was_present), latest + 1, self._serial))
        unknown = where(undone, 0, where(strange & ~wanders, latest + 1, self._unexplained_serial))

        present = (serial > 0).named("present_faults")
        self.arrived = chosen & ~was_present
        self.size = where(present, where(chosen, size, self._size), 0)
        self.troubled = (some(present) | (unknown > 0)).named("troubled")
        self.newest = present & (serial >= maximum(largest(serial), unknown))
        last = self._builder.memory("ledger.confidence", np.zeros(len(size)))
        latest_view = where(
            self.arrived | ((some(self.arrived) | strange) & ~present), found.confidence, last
        )
        self.confidence = where(gone | ~self.troubled, 0, latest_view)

        store = self._builder.store
        store(last, self.confidence)
        store(self._size, self.size)
        store(self._serial, serial)
        store(self._learnt, where(self.arrived.T, change.size, self._learnt))
        store(self._unexplained, where(undone, 0, self._unexplained + strange * change.size))
        store(self._unexplained_serial, unknown)
        return due | all_undone

    def _undoes(self, change: Change, total: Value) -> Value:
        left = largest(abs(total + change.size) / change.deviation)
        moved = largest(abs(change.size) / change.deviation)
        return (left < moved / 2) & (left <= NOISE_SLACK + play(self._plan) * moved)

    def _has_faded(self, change: Change, away: Value) -> Value:
        """The entries should show in the extended states, which are back where they were."""
        if self._plan.channels:
            return as_value(0)
        left = largest(abs(away) / change.threshold)
        entered = largest(abs(self._unexplained + self.booked) / change.threshold)
        back = ~change.open & (left < _BACK) & (entered > _BACK) & (left < 0.6 * entered)
        return persists(self._builder, "ledger.faded", back, 2 * self._plan.window)
