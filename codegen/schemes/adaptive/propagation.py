"""Where a box of states can go in one sample."""

import numpy as np

from codegen.program.control import repeat, when
from codegen.program.operations import every, largest, maximum, minimum, some, where
from codegen.program.values import Value, as_value
from codegen.schemes.adaptive.hypothesis import Hypothesis, state_radii
from codegen.schemes.adaptive.premises import Premises
from codegen.schemes.adaptive.spans import Span, chosen, rounding

_INFLATION, _ROUNDS = 1.6, 3
_SLICES = 8
_WORTH_SLICING = 0.01  # of a state's size


class Propagation:
    """From `box` at the last sample, with the input u and a fault within `size`.

    `rest` bounds what is not linear over every state that the plant can have passed through, so
    it takes in the error of discretising. `defined` says whether it holds.
    """

    def __init__(
        self, premises: Premises, hypothesis: Hypothesis, box: Span, u: Value, size: Span
    ) -> None:
        self._premises, self._hypothesis = premises, hypothesis
        self._box, self._u, self._size = box, u, size
        self._travel, enclosed = self._bound_travel()
        self.rest = hypothesis.dynamics.rest(self._passed(box), u, size)
        self.defined = enclosed & self.rest.defined

    def _bound_travel(self) -> tuple[Value, Value]:
        """If the rates within a wider box cannot carry the state out of it, then it stays within.
        Where that cannot be shown, the state may have been anywhere in its ranges."""
        premises, dynamics, box = self._premises, self._hypothesis.dynamics, self._box
        if premises.model.discrete or not dynamics.reads.any():
            return as_value(0.0), as_value(1.0)
        A, B = dynamics.linear, dynamics.directions
        drift, sway = A @ box.middle, np.abs(A) @ box.radius

        def travel(last: Value, _: Value) -> tuple[Value, Value]:
            margin = _INFLATION * last
            wider = premises.confined(box + Span.around(0.0, margin))
            rest = dynamics.rest(wider, self._u, self._size)
            rates = abs(drift + B @ rest.channels.middle) + sway + np.abs(B) @ rest.channels.radius
            moved = self._hypothesis.step.reach @ rates + rounding() * premises.size
            return moved, rest.defined & every((moved < margin) | ~dynamics.reads * 1.0)

        moved, proved = repeat(_ROUNDS, travel, [np.zeros(len(A)), 0.0])
        anywhere = 4 * premises.first_box.radius
        has_ranges = float(premises.ranged[dynamics.reads].all())
        return where(proved, moved, anywhere).named("travel"), (proved > 0) | has_ranges

    def _passed(self, box: Span) -> Span:
        if self._travel.op == "constant":
            return box
        return self._premises.confined(box + Span.around(0.0, self._travel)).named("passed")

    def narrowed(self, box: Span, foreseen: Span, readings: Span, usable: Value) -> Span:
        """The present box, cut down to where the slices of the last one lead that fit the readings.

        The recursion for the thresholds alone can stall on a wide box, where Δf̄ is large enough to
        keep it wide. So the widest of the unmeasured states that Δf̄ depends on is sliced.
        """
        hypothesis, step, last = self._hypothesis, self._hypothesis.step, self._box
        dynamics, C = hypothesis.dynamics, hypothesis.outputs.linear
        weights = (dynamics.reads & ~hypothesis.outputs.direct) / self._premises.size
        if not weights.any():
            return box
        widths = weights * last.radius
        cut = widths >= largest(widths)
        cut &= np.tri(len(weights), k=-1) @ cut < 0.5  # the first, if several tie
        thickness = cut * last.radius * (2 / _SLICES)
        entry = step.hold @ dynamics.directions

        def add_slice(start: Value, low: Value, high: Value, found: Value) -> list[Value]:
            piece = Span(start, where(cut, start + thickness, last.high))
            rest = dynamics.rest(self._passed(piece), self._u, self._size)
            unmodelled, w = state_radii(step, rest)
            middle = step.transition @ piece.middle + entry @ rest.channels.middle
            unmodelled += rounding() * (abs(middle) + np.abs(step.transition) @ piece.magnitude)
            radius = np.abs(step.transition) @ piece.radius + np.abs(entry) @ w + unmodelled
            sway = np.abs(C @ step.transition) @ piece.radius + np.abs(C @ entry) @ w
            apart = abs(C @ middle - readings.middle) - readings.radius
            fits = ~some(usable & (apart > sway + np.abs(C) @ unmodelled))
            ahead = chosen(rest.defined, Span.around(middle, radius), box)
            fits = (fits | ~rest.defined) & every((ahead.low <= box.high) & (box.low <= ahead.high))
            low = where(fits, minimum(ahead.low, low), low)
            high = where(fits, maximum(ahead.high, high), high)
            return [start + thickness, low, high, (found > 0) | fits]

        _, low, high, found = repeat(_SLICES, add_slice, [last.low, box.high, box.low, 0.0])
        sliced = chosen(found, Span(low, high).within(box), box)
        wide = some(weights * foreseen.radius > _WORTH_SLICING)
        return Span(*when(wide, sliced.ends, box.ends))
