"""Which faults are present. A change is over in a moment; its fault stays until it is undone."""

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
from codegen.schemes.eso.change_detection import NOISE_ALLOWANCE, Change
from codegen.schemes.eso.isolation import isolate, size_bounds, tolerance
from codegen.schemes.eso.signatures import Directions, Signatures

_CLEARLY_BETTER = 0.1  # in confidence
_BACK = 0.7  # of the threshold: how near z2 must come to its healthy value


class ActiveFaults:
    """Changes are numbered. A fault has the number of the last that it explained, or 0 if absent.

    Faults that share a number are rival explanations of one change. What no fault explains is
    kept as a sum of changes. A fault without a distribution takes its first change as size one.
    """

    def __init__(self, builder: Builder, signatures: Signatures, directions: Directions) -> None:
        self._builder, self._eso = builder, signatures.eso
        self._signatures, self._peaks = signatures, directions.peak
        p, q = directions.settled.shape
        self._sizes = builder.memory("ledger.size", np.zeros(q))
        self._numbers = builder.memory("ledger.serial", np.zeros(q))
        self._learnt = builder.memory("ledger.learnt", np.zeros((p, q)))
        self._unexplained = builder.memory("ledger.unexplained", np.zeros(p))
        self._unknown_number = builder.memory("ledger.unexplained_serial")
        self._was_active = self._numbers > 0
        self._rivals = self._was_active & (abs(self._numbers - self._numbers.T) < 0.5)
        self._settled = where(
            signatures.has_distribution[None, :], directions.settled, self._learnt
        )
        shares = 1 / maximum(column_sums(self._rivals), 1)
        # What the active faults add to z2, and each one's part that may be wrong.
        self.effect = (self._settled @ (shares * self._sizes)).named("fault_effect")
        self.uncertain_effects = directions.settled * (where(shares < 1, 1, 0.5) * self._sizes).T

    def update(self, change: Change, from_healthy: Value) -> Value:
        """Take in a change that has settled; gives whether there was anything to take in.

        Then `sizes`, `confidences`, `began` and `newest` hold for each fault, and `faulty`.
        """
        builder, eso, was_active = self._builder, self._eso, self._was_active
        steps, confidences, spike = isolate(
            self._signatures, change, self._settled, self._peaks, was_active
        )
        counts = (change.settled & (change.remains | spike)).named("counts")
        fits = counts & (confidences >= eso.options.confidence)

        # A fault is removed by a change that takes its size to about zero.
        sizes = clip(self._sizes + steps, *size_bounds(self._signatures))
        resolution = 1 / sqrt(maximum(column_sums(square(self._settled / change.threshold)), 1e-30))
        about_zero = where(spike, 0.2 * abs(self._sizes), resolution) + tolerance(eso) * abs(steps)
        shrinks = self._sizes * steps < 0
        real = change.abrupt | change.incipient | spike  # not the mere end of a trend
        removes = fits & real & shrinks & (abs(sizes) <= about_zero)

        # A fault that is there already is the simpler explanation, unless it fits clearly worse.
        best_active, best = (largest(confidences * among) for among in (fits & was_active, fits))
        resized = fits & was_active & (some(removes) | (best <= best_active + _CLEARLY_BETTER))

        # The change may instead undo all that has happened, or all that was unexplained.
        may_undo, total = counts & real & ~spike, self._unexplained + self.effect
        all_undone = may_undo & (~some(resized) & self._undoes(change, total))
        all_undone |= self._has_faded(change, total, from_healthy)
        undone = all_undone | (may_undo & self._undoes(change, self._unexplained))

        # An unknown fault drifts with the state in a way that no signature foresees.
        drifts = (self._unknown_number > 0) & change.incipient & ~change.abrupt & ~spike
        new = fits & ~some(resized) & ~was_active & ~drifts
        chosen = (~undone & (resized | new)).named("chosen")
        unexplained = (counts & ~undone & ~some(chosen)).named("unexplained")

        # Rivals go together, once none that fits this change is left with a size.
        removed = (self._rivals @ removes > 0) & ~(self._rivals @ (chosen & ~removes) > 0)
        outdone = ~chosen & (self._rivals @ chosen > 0)
        gone = removed | outdone | (all_undone & (abs(self._sizes) > 0.5 * resolution))
        number = maximum(largest(self._numbers), self._unknown_number) + 1
        grown = some(chosen & ~shrinks) & change.abrupt
        numbers = where(gone, 0, where(chosen & (grown | ~was_active), number, self._numbers))
        unknown = where(undone, 0, where(unexplained & ~drifts, number, self._unknown_number))

        active = (numbers > 0).named("active_faults")
        self.began = chosen & ~was_active
        self.sizes = where(active, where(chosen, sizes, self._sizes), 0)
        self.faulty = (some(active) | (unknown > 0)).named("faulty")
        self.newest = active & (numbers >= maximum(largest(numbers), unknown))
        last = builder.memory("ledger.confidence", np.zeros(len(sizes)))
        judged = self.began | ((some(self.began) | unexplained) & ~active)
        self.confidences = where(gone | ~self.faulty, 0, where(judged, confidences, last))

        store = builder.store
        store(last, self.confidences)
        store(self._sizes, self.sizes)
        store(self._numbers, numbers)
        store(self._learnt, where(self.began.T, change.size, self._learnt))
        store(self._unexplained, where(undone, 0, self._unexplained + unexplained * change.size))
        store(self._unknown_number, unknown)
        return counts | all_undone

    def _undoes(self, change: Change, total: Value) -> Value:
        left = largest(abs(total + change.size) / change.deviation)
        moved = largest(abs(change.size) / change.deviation)
        return (left < moved / 2) & (left <= NOISE_ALLOWANCE + tolerance(self._eso) * moved)

    def _has_faded(self, change: Change, total: Value, from_healthy: Value) -> Value:
        """The `total` of the changes should show in z2, which is back at its healthy value."""
        if self._eso.chain:
            return as_value(0)
        left = largest(abs(from_healthy) / change.threshold)
        expected = largest(abs(total) / change.threshold)
        back = ~change.detected & (left < _BACK) & (expected > _BACK) & (left < 0.6 * expected)
        return persists(self._builder, "ledger.faded", back, 2 * self._eso.settling)
