"""Where a box of states can go in one sample."""

import numpy as np

from codegen.program.control import repeat, when
from codegen.program.operations import every, largest, maximum, minimum, some, where
from codegen.program.values import Value, as_value
from codegen.schemes.adaptive.assumptions import Assumptions
from codegen.schemes.adaptive.bounds.intervals import Interval, chosen, rounding
from codegen.schemes.adaptive.decomposition import Remainder
from codegen.schemes.adaptive.synthesis import EstimatorDesign

_INFLATION, _ROUNDS = 1.6, 3
_SLICES = 8
_WORTH_SLICING = 0.01  # of a state's size
_NARROW = 0.05  # of a range's width


def confined(box: Interval, given: Assumptions) -> Interval:
    """Cut down to the ranges where it is wide. A narrow box is left free to follow a state out of
    its range, so that the departure is seen and not mistaken for a fault."""
    if not given.ranged.any():
        return box
    wide = (box.radius > _NARROW * (given.region.high - given.region.low)) & given.ranged
    return chosen(wide, box.within(given.region), box)


class Reachability:
    """From `box` at the last sample, with the input u and a fault within `sizes`.

    `remainder` bounds what is not linear over every state that the plant can have passed through,
    so it takes in the error of discretising. `defined` says whether it holds.
    """

    def __init__(self, design: EstimatorDesign, box: Interval, u: Value, sizes: Interval) -> None:
        self._design, self._given = design, design.assumptions
        self._box, self._u, self._sizes = box, u, sizes
        self._travel, enclosed = self._bound_travel()
        self.remainder = self._remainder(box, self._travel)
        self.defined = enclosed & self.remainder.defined

    def _remainder(self, box: Interval, travel: Value | None) -> Remainder:
        if travel is not None:
            box = confined(box + Interval.around(0.0, travel), self._given).named("passed")
        return self._design.dynamics.remainder(box, self._u, self._sizes)

    def _bound_travel(self) -> tuple[Value | None, Value]:
        """If the rates within a wider box cannot carry the state out of it, then it stays within.
        Where that cannot be shown, the state may have been anywhere in its ranges."""
        given, dynamics, box = self._given, self._design.dynamics, self._box
        if given.model.discrete or not dynamics.nonlinear_in.any():
            return None, as_value(1.0)
        A, B = dynamics.linear, dynamics.directions
        drift, sway = A @ box.middle, np.abs(A) @ box.radius

        def travel(last: Value, _: Value) -> tuple[Value, Value]:
            trial = _INFLATION * last
            f = self._remainder(box, trial)
            rates = abs(drift + B @ f.terms.middle) + sway + np.abs(B) @ f.terms.radius
            moved = self._design.step.reach @ rates + rounding() * given.size
            return moved, f.defined & every((moved < trial) | ~dynamics.nonlinear_in)

        moved, proved = repeat(_ROUNDS, travel, [np.zeros(len(A)), 0.0])
        anywhere = 4 * given.region.radius
        has_ranges = given.ranged[dynamics.nonlinear_in].all()
        return where(proved, moved, anywhere).named("travel"), (proved > 0) | has_ranges

    def narrowed(
        self, box: Interval, foreseen: Interval, readings: Interval, usable: Value
    ) -> Interval:
        """The present box, cut down to where the slices of the last one lead that fit the readings.

        The recursion for the thresholds alone can stall on a wide box, where Δf̄ is large enough to
        keep it wide. So the widest of the unmeasured states that Δf̄ depends on is sliced.
        """
        design, last = self._design, self._box
        A, B, C = design.A, design.B, design.C
        weights = (design.dynamics.nonlinear_in & ~design.outputs.direct) / self._given.size
        if not weights.any():
            return box
        widths = weights * last.radius
        cut = widths >= largest(widths)
        cut &= np.tri(len(weights), k=-1) @ cut < 0.5  # the first, if several tie
        thickness = cut * last.radius * (2 / _SLICES)

        def add_slice(start: Value, low: Value, high: Value, found: Value) -> list[Value]:
            piece = Interval(start, where(cut, start + thickness, last.high))
            f = self._remainder(piece, self._travel)
            unmodelled, w = design.state_bounds(f)
            middle = A @ piece.middle + B @ f.terms.middle
            unmodelled += rounding() * (abs(middle) + np.abs(A) @ piece.magnitude)
            radius = np.abs(A) @ piece.radius + np.abs(B) @ w + unmodelled
            sway = np.abs(C @ A) @ piece.radius + np.abs(C @ B) @ w
            apart = abs(C @ middle - readings.middle) - readings.radius
            fits = ~some(usable & (apart > sway + np.abs(C) @ unmodelled))
            ahead = chosen(f.defined, Interval.around(middle, radius), box)
            fits = (fits | ~f.defined) & every((ahead.low <= box.high) & (box.low <= ahead.high))
            low = where(fits, minimum(ahead.low, low), low)
            high = where(fits, maximum(ahead.high, high), high)
            return [start + thickness, low, high, (found > 0) | fits]

        _, low, high, found = repeat(_SLICES, add_slice, [last.low, box.high, box.low, 0.0])
        sliced = chosen(found, Interval(low, high).within(box), box)
        wide = some(weights * foreseen.radius > _WORTH_SLICING)
        return Interval(*when(wide, sliced.ends, box.ends))
