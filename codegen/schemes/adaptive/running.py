"""A residual generator in service: its start and recovery, missing readings, and its state's box.

The box holds the state for as long as the generator's hypothesis is true. It starts as the whole
region Rˣ, and shrinks with the error bounds and the readings.
"""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    clip,
    every,
    largest,
    maximum,
    some,
    sqrt,
    square,
    stack,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.adaptive.assumptions import FIRST_ERROR
from codegen.schemes.adaptive.bounds.intervals import Interval, chosen, rounding, stacked
from codegen.schemes.adaptive.decomposition import NO_FAULT
from codegen.schemes.adaptive.estimators import (
    Estimate,
    IsolationEstimator,
    ResidualGenerator,
    finite_or_zero,
)
from codegen.schemes.adaptive.reachability import Reachability, confined
from codegen.schemes.adaptive.synthesis import EstimatorDesign
from codegen.schemes.filtering.sample import Sample
from modelspec.numeric import Array

_LOST = 1e6 * FIRST_ERROR  # typical sizes from the first estimate
_HEADROOM = 4.0  # a fault without a range is allowed so many times the size that it shows
_FADING = 0.9  # of that allowance, each sample


class RunningGenerator:
    """One sample's test of a hypothesis. Call `finish` once the decision is made.

    `sizes` holds the fault now and over the last sample. A threshold under `useful` is sharp.
    """

    box: Interval  # holds the state now
    fresh: Value  # it has just started from the ranges
    residuals: Value  # of each test, beginning with the outputs; 0 where not measured
    thresholds: Value
    ratio: Value  # the largest residual over its threshold
    crossed: Value  # the hypothesis is rejected
    biased: Value  # a reading is not that of a healthy sensor, wherever in the box the state is
    sharp: Value  # some measured output's threshold is small enough to be of use
    outside: Value  # the state is out of its ranges, if the hypothesis is true
    lost: Value  # the bounds could not be computed

    def __init__(
        self,
        builder: Builder,
        design: EstimatorDesign,
        sample: Sample,
        sizes: Interval,
        useful: Array,
    ) -> None:
        self.design, self._builder, self._sample = design, builder, sample
        self._running = builder.memory(f"{design.name}.running")
        generator, given = ResidualGenerator(builder, design), design.assumptions
        (p, n), bounded = design.C.shape, design.envelope.bounded * 1.0

        reach = Reachability(design, generator.region, sample.last_u, sizes)
        predicted, error, is_number = generator.predict(reach.remainder)
        sound = reach.defined & is_number & self._is_near(predicted.x, error)
        self.fresh = fresh = (~((self._running > 0) & sound)).named("fresh")
        foreseen = confined(Interval.around(predicted.x, error), given)
        foreseen = chosen(~fresh & bounded[:n], foreseen, given.region).named("foreseen")

        reading, noise, defined = self._read(foreseen, where(fresh, 0, predicted.x), sizes)
        self.lost = (((self._running > 0) & ~sound) | ~defined).named("lost")
        usable = sample.present & sample.inputs_known & defined
        readings = Interval.around(reading, np.abs(design.V) @ noise)
        box = self._measured(foreseen, readings, usable)
        self.box = chosen(fresh, box, reach.narrowed(box, foreseen, readings, usable)).named("box")

        first = generator.start(self.box)
        estimate = Estimate(
            where(fresh, first.x, predicted.x).named("x"),
            where(fresh, first.sums, predicted.sums),
            where(fresh, first.errors, predicted.errors),
        )
        residual, noise = self._filled(estimate, reading - design.C @ estimate.x, noise, usable)
        self.residuals, thresholds = generator.test(estimate, where(usable, residual, 0), noise)
        generator.correct(estimate, residual, noise, self.box)

        counted = (((design.tests != 0) @ ~usable) < 0.5) & bounded[n:]
        ratios = where(counted & (thresholds > 0), abs(self.residuals) / thresholds, 0)
        self.ratio = largest(ratios).named("ratio")
        self.thresholds = where(bounded[n:], thresholds, np.inf)
        self.crossed = (~fresh & (self.ratio > 1)).named("crossed")
        self.biased = ~fresh & self._is_biased(estimate, foreseen, counted[:p])
        self.sharp = some(counted & (thresholds < np.abs(design.tests) @ useful)).named("sharp")
        strayed = some(self.box.apart(given.region) & given.ranged)
        self.outside = (strayed | (fresh & (self.ratio > 1))).named("outside")

    def finish(self, restart: Operand) -> None:
        self._builder.store(self._running, self._sample.inputs_known & ~(self.lost | restart))

    def resume(self, stored: Value) -> tuple[Value, Value]:
        """An adaptive estimator restarts within the box: with this generator, or if it diverges."""
        sound = self._is_near(stored)
        restarts = (self.fresh | ~sound).named("restarts")
        first = clip(where(sound, stored, self.design.assumptions.initial), *self.box.ends)
        return where(restarts, first, stored).named("x"), restarts

    def _is_near(self, x: Value, error: Operand = 0) -> Value:
        given = self.design.assumptions
        return every(abs(x - given.initial) + error < _LOST * given.size)

    def _read(self, box: Interval, x: Value, sizes: Interval) -> tuple[Value, Value, Value]:
        """y less its nonlinear part, the bound on its error, and whether that bound holds."""
        design, sample = self.design, self._sample
        h = design.outputs.remainder(box, sample.u, sizes)
        reading = (sample.y - design.V @ h.terms.middle).named("reading")
        scale = np.abs(design.C) @ abs(x) + np.abs(design.V) @ abs(h.terms.middle)
        rounded = rounding() * (scale + where(sample.present, abs(reading), 0))
        noise = design.output_bounds(h)
        return reading, noise + np.eye(len(noise), len(reading)) @ rounded, h.defined

    def _measured(self, box: Interval, readings: Interval, usable: Value) -> Interval:
        """The box, cut down by each output whose linear part is a single state.

        Where the two disagree, the reading is believed.
        """
        C = self.design.C
        sides = [box[index] for index in range(C.shape[1])]
        for row in map(int, np.flatnonzero(np.count_nonzero(C, axis=1) == 1)):
            index = int(np.flatnonzero(C[row])[0])
            side, read = sides[index], readings[row].scaled(1 / C[row, index])
            narrowed = chosen(side.apart(read), read, side.within(read))
            sides[index] = chosen(usable[row], narrowed, side)
        return stacked(sides)

    def _filled(
        self, estimate: Estimate, residual: Value, noise: Value, usable: Value
    ) -> tuple[Value, Value]:
        """A missing reading is replaced by the best bound on C x, as if that were its noise."""
        design, box, (p, n) = self.design, self.box, self.design.C.shape
        boxed, errors = np.abs(design.C) @ box.radius, estimate.errors[:p]
        by_box = (boxed < errors) | ~design.envelope.bounded[n : n + p]
        shared = np.abs(design.V[:, p:]) @ noise[p:]
        own = where(usable, noise[:p], where(by_box, boxed, errors) + shared)
        filled = where(by_box, design.C @ (box.middle - estimate.x), 0)
        return where(usable, residual, filled), stack([own, noise[p:]])

    def _is_biased(self, estimate: Estimate, box: Interval, counted: Value) -> Value:
        """The detection estimator follows a biased sensor in the end. One that distrusts that
        sensor goes on seeing the bias."""
        design, sample = self.design, self._sample
        if not design.outputs.has_fault:
            return as_value(0.0)
        h = design.outputs.remainder(box, sample.u, NO_FAULT)
        expected = design.C @ estimate.x + design.V @ h.terms.middle
        allowed = estimate.errors[: len(counted)] + np.abs(design.V) @ design.output_bounds(h)
        allowed += rounding() * (abs(expected) + np.abs(design.C) @ abs(estimate.x))
        return h.defined & some(counted & (abs(sample.y - expected) > allowed))


def allowed_sizes(builder: Builder, estimator: IsolationEstimator) -> Interval:
    """Θ. For a fault without a range, a multiple of the size that would explain the residual."""
    design, weights = estimator.design, estimator.weights
    if not design.is_unranged:
        return design.sizes
    g_x = builder.memory(f"{design.name}.push", np.zeros(len(estimator.x)))
    builder.store(g_x, finite_or_zero(estimator.g_x))
    effect = sqrt(total(square(weights * (design.C @ g_x + estimator.g_y))) + estimator.floor)
    unexplained = (sqrt(total(square(weights * estimator.residual))) + 1) / effect
    last = builder.memory(f"{design.name}.allowed")
    faded = where(estimator.restarted, 0, _FADING * last)
    allowed = maximum(_HEADROOM * (abs(estimator.last_size) + unexplained), faded)
    builder.store(last, allowed)
    return Interval.around(0.0, allowed.named("allowed"))
