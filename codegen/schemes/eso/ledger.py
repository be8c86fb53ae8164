"""Which faults are present. A change is over in a moment; its entry here lasts until it is undone."""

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
    stack,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.eso.changes import NOISE_SLACK, Change
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.rules import Fit, allowed_sizes, fit, nearness, written
from codegen.schemes.eso.signatures import Directions, Signatures
from modelspec.model import names
from modelspec.scales import scales

# The fraction by which a change's size and direction may be misjudged.
_PLAY_WITH_MODEL, _PLAY_WITHOUT = 0.1, 0.2
_PLAY_OF_A_PEAK = 0.3
_UNBOUNDED = 1e30


class Ledger:
    """A fault's `serial` numbers the last change that was put down to it, and is 0 if it is absent.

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
        self._signatures, self._directions = signatures, directions
        self._play = _PLAY_WITHOUT if plan.channels else _PLAY_WITH_MODEL
        p, q = directions.lasting.shape
        self._size, self._serial, self._confidence = (
            builder.memory(f"ledger.{name}", np.zeros(q))
            for name in ("size", "serial", "confidence")
        )
        self._learnt = builder.memory("ledger.learnt", np.zeros((p, q)))
        self._unexplained = builder.memory("ledger.unexplained", np.zeros(p))
        self._unexplained_serial = builder.memory("ledger.unexplained_serial")
        self._was_present = self._serial > 0
        self._rivals = self._was_present & (abs(self._serial - self._serial.T) < 0.5)
        self._lasting = where(signatures.described[None, :], directions.lasting, self._learnt)
        shares = self._size / maximum(column_sums(self._rivals), 1)
        self.booked = (self._lasting @ shares).named("booked")  # in the extended states

    def enter(self, change: Change) -> Value:
        """Account for a change that is due. Gives whether the accounts have moved."""
        builder, was_present = self._builder, self._was_present
        found, spike = self._explain(change)
        due = (change.due & (change.lasts | spike)).named("entered")
        matched = due & (found.confidence >= self._options.confidence)
        own = matched & was_present

        def undoes(total: Value) -> Value:
            left, moved = (
                largest(abs(x) / change.deviation) for x in (total + change.size, change.size)
            )
            return due & ~spike & (left <= NOISE_SLACK + self._play * moved)

        unexplained = self._unexplained_serial > 0
        all_undone = (
            ~some(own) & undoes(self._unexplained + self.booked) & (unexplained | some(was_present))
        )
        undone = all_undone | (unexplained & undoes(self._unexplained))
        # An unexplained fault drifts with the state in a way that no signature foresees.
        new = matched & ~some(own) & ~(unexplained & change.creeping & ~spike)
        chosen = (~undone & (own | new)).named("chosen")
        strange = due & ~undone & ~some(chosen)

        low, high = self._bounds()
        size = clip(self._size + where(chosen, found.size, 0), low, high)
        resolution = 1 / sqrt(maximum(column_sums(square(self._lasting / change.threshold)), 1e-30))
        shrunk = chosen & (self._size * found.size < 0)
        tolerance = self._play * abs(found.size) + where(spike, 0.2 * abs(self._size), resolution)
        repaired = shrunk & (abs(size) <= tolerance)
        faded = self._faded(change, found, resolution)
        gone = (self._rivals @ (repaired | faded) > 0) | (
            all_undone & (abs(self._size) > resolution)
        )
        outdone = ~chosen & (self._rivals @ chosen > 0)

        latest = maximum(largest(self._serial), self._unexplained_serial)
        renewed = chosen & ~shrunk & ~(was_present & change.creeping & self._is_small(found))
        serial = where(gone | outdone, 0, where(renewed, latest + 1, self._serial))
        self.present = (serial > 0).named("present_faults")
        self.arrived = chosen & ~was_present
        self.size = where(self.present, size, 0)
        confidence = where(chosen | (due & ~was_present), found.confidence, self._confidence)
        self.confidence = where(gone | outdone | (undone & ~self.present), 0, confidence)
        other = where(
            undone,
            0,
            where(strange & ~(unexplained & change.creeping), latest + 1, self._unexplained_serial),
        )
        self.troubled = some(self.present) | (other > 0)
        self.newest = self.present & (serial >= maximum(largest(serial), other))

        builder.store(self._size, self.size)
        builder.store(self._serial, serial)
        builder.store(self._confidence, where(self.troubled, self.confidence, 0))
        builder.store(self._learnt, where(self.arrived.T, change.size, self._learnt))
        builder.store(
            self._unexplained, where(undone, 0, self._unexplained + strange * change.size)
        )
        builder.store(self._unexplained_serial, other)
        return due | some(faded)

    def _is_small(self, found: Fit) -> Value:
        """A step of a fault that creeps on does not make it the newest again."""
        return abs(found.size) < 0.5 * abs(self._size)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = allowed_sizes(self._plan.model)
        described = self._signatures.described
        return np.where(described, low, 0), np.where(described, high, _UNBOUNDED)

    def _explain(self, change: Change) -> tuple[Fit, Value]:
        """The best size and the confidence of each fault, and whether a spike decided them."""
        model, known, was_present = self._plan.model, self._signatures, self._was_present
        low, high = self._bounds()
        bounds = where(was_present, -_UNBOUNDED, low), where(was_present, _UNBOUNDED, high)
        found = fit(self._lasting, change.size, change.slack, self._play, *bounds)
        signed = was_present | known.described
        size, confidence = where(signed, found.size, 1), where(signed, found.confidence, 0)
        if rules := self._options.rules:
            # Written rules describe an onset. What follows it is told by the fault's signature.
            sizes = scales(model).outputs * self._plan.bandwidth ** np.array(
                self._plan.system.orders
            )
            stated = [
                written(rules[name], names(model.outputs), change.size, 2 * change.deviation, sizes)
                if name in rules
                else confidence[j]
                for j, name in enumerate(names(model.faults))
            ]
            confidence = where(was_present, confidence, stack(stated))
        if not known.spiky.any():
            return Fit(size, confidence), as_value(0)
        slack = change.slack + _PLAY_OF_A_PEAK * change.deviation * largest(
            abs(change.peak) / change.deviation
        )
        sudden = fit(self._directions.peak, change.peak, slack, 0.0, *bounds)
        remains = nearness(
            self._lasting * sudden.size.T, change.size, change.slack, _PLAY_OF_A_PEAK
        )
        both = where(remains < sudden.confidence, remains, sudden.confidence)
        spike = (change.spike & some(both >= self._options.confidence)).named("spike")
        return Fit(where(spike, sudden.size, size), where(spike, both, confidence)), spike

    def _faded(self, change: Change, found: Fit, resolution: Value) -> Value:
        """The last of a fault that creeps away is too small to be detected as a change."""
        if self._plan.channels:
            return as_value(np.zeros(len(self._size)))
        slight = (abs(self._size) > 0.5 * resolution) & (abs(self._size) < 3 * resolution)
        away = slight & ~change.open & (abs(self._size + found.size) < 0.4 * abs(self._size))
        return persists(self._builder, "ledger.faded", away, self._plan.window)
