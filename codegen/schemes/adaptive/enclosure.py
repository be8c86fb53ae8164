"""One estimator with its guaranteed thresholds, (5) with (7) or (10) with (11), at run time.

It keeps a box that holds the state for as long as its hypothesis is true, and takes Δf̄ over that
box. The paper takes it over the whole range, which is where the box starts.
"""

from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, largest, some, stack, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.adaptive.hypothesis import Hypothesis, output_radii, state_radii
from codegen.schemes.adaptive.premises import FIRST_ERROR, Premises
from codegen.schemes.adaptive.propagation import Propagation
from codegen.schemes.adaptive.spans import Span, chosen, rounding, stacked
from codegen.schemes.filtering.sample import Sample
from modelspec.numeric import Array

_LOST = 1e6 * FIRST_ERROR  # typical sizes


@dataclass(frozen=True)
class Tested:
    box: Span  # holds the state now
    fresh: Value  # it has just started from the ranges
    residuals: Value  # of each test, beginning with the outputs; 0 where not measured
    thresholds: Value
    level: Value  # the largest residual, in its thresholds
    crossed: Value  # the hypothesis is refuted
    unhealthy: Value  # a reading is not that of a healthy sensor, wherever in the box the state is
    sharp: Value  # some measured output's threshold is small enough to be of use
    outside: Value  # the state is out of its ranges, if the hypothesis is true
    lost: Value  # the bounds could not be computed


class Enclosure:
    """Call `test`, and then `finish`."""

    def __init__(
        self, builder: Builder, premises: Premises, hypothesis: Hypothesis, sample: Sample
    ) -> None:
        self._builder, self._premises, self._sample = builder, premises, sample
        self._hypothesis, self._n = hypothesis, len(premises.size)
        name, (terms, rows, columns) = hypothesis.name, hypothesis.decay.alpha.shape
        self._alpha = hypothesis.decay.alpha.transpose(1, 0, 2).reshape(rows, -1)
        self._running = builder.memory(f"{name}.running")
        self._carried = builder.memory(f"{name}.carried", premises.initial)  # A⁰ z + L y
        self._low = builder.memory(f"{name}.low", premises.initial)
        self._high = builder.memory(f"{name}.high", premises.initial)
        self._sums = builder.memory(f"{name}.sums", np.zeros(terms * columns))
        self._v = builder.memory(f"{name}.v", np.zeros(hypothesis.outputs.directions.shape[1]))

    def test(self, size: Span, useful: Array) -> Tested:
        """`size` holds the fault now and over the last sample. `useful` bounds a sharp test."""
        hypothesis, premises, sample, n = self._hypothesis, self._premises, self._sample, self._n
        C, V, tests = hypothesis.outputs.linear, hypothesis.outputs.directions, hypothesis.tests
        p, bounded = len(C), hypothesis.decay.bounded * 1.0

        moving = Propagation(premises, hypothesis, Span(self._low, self._high), sample.last_u, size)
        z, sums, predicted = self._predict(moving)
        bounds = (self._alpha @ sums).named("error_bounds")
        predicted &= every(abs(z - premises.initial) + bounds[:n] < _LOST * premises.size)
        fresh = (~((self._running > 0) & predicted)).named("fresh")
        foreseen = premises.confined(Span.around(z, bounds[:n]))
        foreseen = chosen(~fresh & bounded[:n], foreseen, premises.first_box).named("foreseen")

        rest = hypothesis.outputs.rest(foreseen, sample.u, size)
        reading = (sample.y - V @ rest.channels.middle).named("reading")
        v = output_radii(rest)
        scale = np.abs(C) @ abs(where(fresh, 0, z)) + np.abs(V) @ abs(rest.channels.middle)
        v += np.eye(len(v), p) @ (rounding() * (scale + where(sample.present, abs(reading), 0)))
        usable = sample.present & sample.inputs_known & rest.defined
        readings = Span.around(reading, np.abs(V) @ v)
        box = self._measured(foreseen, readings, usable)
        box = chosen(fresh, box, moving.narrowed(box, foreseen, readings, usable)).named("box")

        z = where(fresh, box.middle, z).named("z")
        start = np.eye(hypothesis.decay.alpha.shape[2], n) @ (box.radius + rounding() * abs(z))
        sums = where(fresh, stack([start] * len(hypothesis.decay.delta)), sums)
        errors = where(fresh, np.abs(tests @ C) @ start[:n], bounds[n:])

        residual, v = self._filled(usable, reading - C @ z, v, errors[:p], box, z)
        residuals = (tests @ where(usable, residual, 0)).named("residuals")
        thresholds = (errors + np.abs(tests @ V) @ v).named("thresholds")
        counted = (((tests != 0) @ ~usable) < 0.5) & bounded[n:]
        level = largest(where(counted & (thresholds > 0), abs(residuals) / thresholds, 0))

        builder = self._builder
        builder.store(self._carried, hypothesis.step.transition @ z + hypothesis.L @ residual)
        builder.store(self._low, box.low)
        builder.store(self._high, box.high)
        builder.store(self._sums, sums)
        builder.store(self._v, v)
        limits = premises.first_box
        strayed = ((box.high < limits.low) | (box.low > limits.high)) & (premises.ranged * 1.0)
        self._lost = (((self._running > 0) & ~predicted) | ~rest.defined).named("lost")
        return Tested(
            box=box,
            fresh=fresh,
            residuals=residuals,
            thresholds=where(bounded[n:], thresholds, np.inf),
            level=level.named("level"),
            crossed=(~fresh & (level > 1)).named("crossed"),
            unhealthy=~fresh & self._unhealthy(foreseen, z, errors[:p], counted[:p]),
            sharp=some(counted & (thresholds < np.abs(tests) @ useful)).named("sharp"),
            outside=(some(strayed) | (fresh & (level > 1))).named("outside"),
            lost=self._lost,
        )

    def finish(self, restart: Operand) -> None:
        self._builder.store(self._running, self._sample.inputs_known & ~(self._lost | restart))

    def _predict(self, moving: Propagation) -> tuple[Value, Value, Value]:
        """The estimate, the sums of (7) for each δ, and whether both could be computed."""
        hypothesis, step, rest = self._hypothesis, self._hypothesis.step, moving.rest
        entry = step.hold @ hypothesis.dynamics.directions
        z = self._carried + entry @ rest.channels.middle
        scale = abs(self._carried) + np.abs(entry) @ abs(rest.channels.middle)
        unmodelled, w = state_radii(step, rest)
        pushes = stack([unmodelled + rounding() * scale, w, self._v]).named("pushes")
        delta = hypothesis.decay.delta
        sums = np.repeat(delta, len(pushes)) * self._sums + stack([pushes] * len(delta))
        return z, sums.named("sums"), moving.defined & every(pushes >= 0)

    def _measured(self, box: Span, readings: Span, usable: Value) -> Span:
        """The box, cut down by each output whose linear part is a single state.

        Where the two disagree, the reading is believed.
        """
        C = self._hypothesis.outputs.linear
        sides = [box[index] for index in range(self._n)]
        for row in map(int, np.flatnonzero(np.count_nonzero(C, axis=1) == 1)):
            index = int(np.flatnonzero(C[row])[0])
            side, read = sides[index], readings[row].scaled(1 / C[row, index])
            apart = (side.high < read.low) | (read.high < side.low)
            sides[index] = chosen(usable[row], chosen(apart, read, side.within(read)), side)
        return stacked(sides)

    def _filled(
        self, usable: Value, residual: Value, v: Value, errors: Value, box: Span, z: Value
    ) -> tuple[Value, Value]:
        """A missing reading is replaced by the best bound on C x, as if that were its noise."""
        outputs, p = self._hypothesis.outputs, len(residual)
        C, shared = outputs.linear, np.abs(outputs.directions[:, p:]) @ v[p:] if len(v) > p else 0
        boxed = np.abs(C) @ box.radius
        by_box = (boxed < errors) | ~self._hypothesis.decay.bounded[self._n :][:p] * 1.0
        own = where(usable, v[:p], where(by_box, boxed, errors) + shared)
        filled = where(usable, residual, where(by_box, C @ (box.middle - z), 0))
        return filled, stack([own, v[p:]]) if len(v) > p else own

    def _unhealthy(self, box: Span, z: Value, errors: Value, counted: Value) -> Value:
        """The detection estimator follows a biased sensor in the end. One that distrusts that
        sensor goes on seeing the bias."""
        outputs = self._hypothesis.outputs
        if not outputs.has_fault:
            return as_value(0.0)
        rest = outputs.rest(box, self._sample.u, Span.of(0.0))
        expected = outputs.linear @ z + outputs.directions @ rest.channels.middle
        allowed = errors + np.abs(outputs.directions) @ output_radii(rest)
        allowed += rounding() * (abs(expected) + np.abs(outputs.linear) @ abs(z))
        return rest.defined & some(counted & (abs(self._sample.y - expected) > allowed))
