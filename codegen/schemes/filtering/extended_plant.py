"""The plant as one unknown input filter sees it, linearised at the filter's estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    beside,
    block,
    column_sums,
    diagonal,
    every,
    square,
    stack,
    where,
)
from codegen.program.values import Value
from codegen.schemes.filtering.acquisition import Sample, first_deviation
from codegen.schemes.filtering.kalman import least_squares
from codegen.schemes.filtering.margins import SAFETY, second_order_effects
from codegen.schemes.filtering.prediction import distributions, equations_at, predict
from codegen.schemes.filtering.switching import Switching
from codegen.schemes.filtering.tables import Tables
from modelspec.derivatives import derivatives, is_linear
from modelspec.discretisation import sampled
from modelspec.model import names
from modelspec.scales import scales, telling_size

_APART = 1e-4  # the squared angle between two directions that single precision can tell apart


@dataclass(frozen=True)
class Belief:
    """What a filter knew after the last sample."""

    x: Value
    P: Value
    d: Value  # the direct unknown inputs, where they stood out; else zero


@dataclass(frozen=True)
class Motion:
    """x⁺ = x + F · (the last error) + E d + faults · θ."""

    x: Value
    F: Value
    E: Value
    around: Value  # the value of d at which the step was linearised
    disturbances: Value  # as last estimated
    faults: Value


@dataclass(frozen=True)
class Reading:
    """y = y + H · (the error of x⁺) + Ey d + faults · θ."""

    y: Value
    H: Value
    Ey: Value
    faults: Value


class ExtendedPlant:
    """With the `unknown` signals as d, and each `drifting` one as a random walk.

    A drifting signal is an extra state. So is an unknown one that acts on both the dynamics and
    the outputs: the outputs reveal it now, and the next prediction needs it. Then d is its jump.
    """

    def __init__(
        self, builder: Builder, unknown: Sequence[str], drifting: Mapping[str, float]
    ) -> None:
        self.builder, self.model = builder, (model := builder.model)
        self.switching = Switching(model, [*unknown, *drifting])
        entering = {s: [any(part) for part in self.switching.directions([s])] for s in unknown}
        self.direct = [signal for signal in unknown if not all(entering[signal])]
        self.pushing = [signal for signal in self.direct if entering[signal][0]]
        self.jumping = [signal for signal in unknown if all(entering[signal])]
        self.held = [*self.jumping, *drifting]
        self.shown = [all(map(any, self.switching.directions([s]))) for s in self.held]
        self.n = len(model.states)
        self.tables = Tables(model)

        free = np.array([telling_size(model, signal) for signal in self.jumping])
        drifts = np.array(list(drifting.values()))
        self.walks = np.concatenate([0 * free, drifts])  # of the extra states, in a sample
        self.deviation = np.concatenate([first_deviation(model), free, 4 * drifts])
        self.first = np.concatenate([sampled(model).x0, np.zeros(len(self.held))])
        signals = [*self.held, *self.direct]
        self._in_dynamics, self._in_outputs = self.switching.directions(signals)
        self._faults = distributions(model, names(model.faults), disturbed=True)

    def advance(self, last: Belief, u: Value, around: Value) -> Motion:
        n, held, direct, jumping = self.n, len(self.held), len(self.direct), len(self.jumping)
        x, extra, faults = last.x[:n], last.x[n:], len(self.model.faults)
        columns = self._in_dynamics.row_join(self._faults[0])
        sizes = stack([np.zeros(held), around, np.zeros(faults)])
        disturbances = self._disturbances(last)
        ahead = predict(self.builder, x, u, columns, sizes, disturbances)
        by_held, by_direct = ahead.E[:, :held], ahead.E[:, held : held + direct]
        sure = square(extra) > SAFETY**2 * diagonal(last.P)[n:]
        bends = self.bends(x, u, self.held, where(sure, extra, 0))
        return Motion(
            x=stack([ahead.x + (by_held @ extra + bends @ np.ones(bends.shape[1])), extra]),
            F=block([[ahead.F, by_held], [np.zeros((held, n)), np.eye(held)]]).named("F"),
            E=block(
                [
                    [by_direct, np.zeros((n, jumping))],
                    [np.zeros((held, direct)), np.eye(held, jumping)],
                ]
            ),
            around=stack([around, np.zeros(jumping)]),
            disturbances=disturbances,
            faults=stack([ahead.E[:, held + direct :], np.zeros((held, faults))]),
        )

    def with_ramps(self, motion: Motion, sample: Sample) -> Motion:
        """A jump that the outputs reveal is taken to have built up evenly over the sample.

        A combination that they do not reveal stays held: as a ramp it could alternate unseen.
        """
        n, direct, jumping = self.n, len(self.direct), slice(self.n, self.n + len(self.jumping))
        held = motion.F[:n, jumping]
        ramped = (7 * held - motion.F[:n, :n] @ held) * (1 / 12)  # to second order
        if len(self.jumping) > 1:
            shown = self.measure(motion, sample).H[:, jumping]
            weights = scales(self.model).output_noise ** -2
            apart = _APART * column_sums(weights * square(shown))
            ramped = ramped @ least_squares(shown, weights, shown, apart)
        return replace(motion, E=stack([beside([motion.E[:n, :direct], ramped]), motion.E[n:]]))

    def measure(self, motion: Motion, sample: Sample) -> Reading:
        x = motion.x
        n, held, plant = self.n, len(self.held), derivatives(self.model)
        matrices = [plant.h, plant.C, self._in_outputs, self._faults[1]]
        h, C, Ey, faults = equations_at(self.model, matrices, x[:n], sample.u, motion.disturbances)
        return Reading(
            y=(h + Ey[:, :held] @ x[n:]).named("y_pred"),
            H=beside([C, Ey[:, :held]]).named("H"),
            Ey=beside([Ey[:, held:], np.zeros((len(h), len(self.jumping)))]),
            faults=faults,
        )

    def _disturbances(self, last: Belief) -> Value:
        known = {name: last.x[self.n + index] for index, name in enumerate(self.held)}
        known |= {name: last.d[index] for index, name in enumerate(self.direct)}
        return stack([known.get(d.name, 0) + float(d.nominal) for d in self.model.disturbances])

    def bends(self, x: Value, u: Value, signals: Sequence[str], sizes: Value) -> Value:
        named = {signal: sizes[index] for index, signal in enumerate(signals)}
        return second_order_effects(self.model, x, u, named)

    def least_information(self, E: Value, Ey: Value) -> Value:
        """Unmeasured, an unknown input is taken to move the state by about the first deviation.

        A linear filter can afford to assume far more, and so stays exact from its first step.
        """
        outputs = np.maximum(
            np.abs(sampled(self.model).C) @ self.deviation[: self.n], scales(self.model).outputs
        )
        reach = 100.0 if is_linear(self.model) else 1.0
        return column_sums(square(E * (1 / (reach * self.deviation)))) + column_sums(
            square(Ey * (1 / (100 * outputs)))
        )

    def is_plausible(self, x: Value, P: Value) -> Value:
        """A nonlinear model means nothing far outside its declared ranges."""
        reach, centre = 1e9 * self.deviation, self.first.copy()
        for index, state in enumerate(self.model.states):
            if state.range and not is_linear(self.model):
                low, high = map(float, state.range)
                centre[index] = (low + high) / 2
                reach[index] = max(1.5 * (high - low), 2 * abs(self.first[index] - centre[index]))
        return every((abs(x - centre) < reach) & (diagonal(P) >= 0))
