"""An unknown input filter in service: its start, spikes, and finding the state again when lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import diagonal, every, finite, maximum, square, stack, total, where
from codegen.program.values import Operand, Value, as_value, function, opaque
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.spikes import Screened, screen, unscreened
from codegen.schemes.deciding.steady import Response, Signatures
from codegen.schemes.deciding.traits import saturations
from codegen.schemes.filtering.acquisition import Acquisition
from codegen.schemes.filtering.extended_plant import Belief, ExtendedPlant, Motion
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.filtering.noise import FilterNoise, Tuning, first_covariance, first_variances
from codegen.schemes.filtering.roles import Roles
from codegen.schemes.filtering.sample import Sample, whole_turns
from codegen.schemes.filtering.saturation import Saturation
from codegen.schemes.filtering.unknown_input_filter import Step, step
from modelspec.curvature import curved_signals
from modelspec.discretisation import discretise
from modelspec.periods import free_turns, turn_starts
from modelspec.timeline import monitor_timeline

_PURPOSE = "One sample through an unknown input filter: prediction, noise, gain and correction."


@dataclass(frozen=True)
class Guide:
    """A filter starts from this estimate, and keeps to it while its hypothesis is `refuted`.

    Left to a wrong hypothesis, a nonlinear filter runs wild, differently on every machine.
    """

    state: Value
    last_state: Value
    refuted: Value
    leads: bool = True

    @staticmethod
    def idle(states: int) -> "Guide":
        """For the filter that guides the others, so that it can share their code."""
        return Guide(opaque(np.zeros(states)), opaque(np.zeros(states)), opaque(0), leads=False)


@dataclass(frozen=True)
class Filtered:
    state: Value
    last_state: Value
    change: Value  # of the state, by this sample's measurements
    variance: Value
    prediction: Value  # of the outputs, with what the unknown inputs explain
    residual: Value
    whitened: Screened
    taken: Step
    fed: Value
    can_judge: Value
    estimate: Callable[[str], Estimate]  # of a signal that the filter ignores
    response: Callable[[], Response]


def run_filter(
    builder: Builder,
    name: str,
    roles: Roles,
    bank: Sequence[Roles],
    tuning: Tuning,
    sample: Sample,
    restart: Value,
    screening: NoiseOptions | None = None,
    guide: Guide | None = None,
) -> Filtered:
    """Without `screening`, it takes in every sample as it comes."""
    with function("filter_step", _PURPOSE, name):
        plant = ExtendedPlant(builder, roles, bank)
        return _RunningFilter(name, plant, tuning, sample, restart, screening).step(guide)


class _RunningFilter:
    def __init__(
        self,
        name: str,
        plant: ExtendedPlant,
        tuning: Tuning,
        sample: Sample,
        restart: Value,
        screening: NoiseOptions | None,
    ) -> None:
        self._name, self._plant, self._tuning, self._sample = name, plant, tuning, sample
        self._builder, self._screening = plant.builder, screening
        self._acquisition = Acquisition(plant.builder, name, sample, restart)
        P0 = np.diag(first_variances(tuning, plant.roles))
        self._memory = Belief(
            plant.builder.memory(f"{name}.x", plant.first),
            plant.builder.memory(f"{name}.P", P0, symmetric=True),
            plant.builder.memory(f"{name}.d", np.zeros(plant.direct)),
        )
        plant.builder.widened(self._memory.d, range(len(plant.roles.direct)))

    def step(self, guide: Guide | None) -> Filtered:
        plant, acquisition, n = self._plant, self._acquisition, self._plant.n
        last, motion = self._predict(guide)
        saturation = Saturation(self._builder, self._name, self._sample, self._tuning.R)
        # A reading from within the last sample needs the estimate from before it.
        on_time = np.equal(monitor_timeline(plant.model).taps, 0)
        sample = self._sample.only(saturation.usable & (acquisition.running | on_time))
        noise = FilterNoise(self._name, plant, self._tuning, sample, last, acquisition.running)
        taken = step(plant, motion, sample, noise)
        saturation.update(taken)
        gain, whitened = taken.gain, taken.correction.whitened

        redundant = gain.redundancy > 0.5
        telling = sample.present & (redundant & acquisition.settled & sample.inputs_known)
        screened = unscreened(whitened)
        if self._screening:
            screened = screen(self._builder, self._name, whitened, telling, self._screening)
        belief = self._believe(taken, last, screened.held_back)
        overflown = ~finite(total(screened.clipped) + total(diagonal(belief.P)))
        if not plant.n:  # no state would carry it on
            overflown = overflown | ~every(finite(taken.innovation.reading.y))
        lost = (overflown | ~plant.is_plausible(belief.x, belief.P)).named("lost")
        broken = when(lost, [overflown | ~every(finite(belief.x))], [0])[0] > 0
        trusted = acquisition.advance(lost)
        change = where(screened.held_back, 0, taken.correction.change)
        noise.doubt.update(change)
        x = self._remember(belief, lost, whitened)

        explained = taken.innovation.G @ taken.correction.d
        prediction = taken.innovation.reading.y + where(broken | screened.held_back, 0, explained)
        prediction = self._sample.nearest(prediction)
        residual = where(sample.present & finite(taken.residual) & ~broken, taken.residual, 0)
        return Filtered(
            state=x[:n].named("state"),
            last_state=last.x[:n].named("last_state"),
            change=where(lost, 0, change[:n]).named("change"),
            variance=diagonal(belief.P)[:n].named("variance"),
            prediction=where(finite(prediction), prediction, 0).named("prediction"),
            residual=residual.named("residual"),
            whitened=screened,
            taken=taken,
            fed=(telling & ~broken).named("fed"),
            can_judge=(trusted & redundant).named("can_judge"),
            estimate=self._estimates(taken, x, broken | screened.held_back),
            response=cache(partial(self._response, taken, screened.held_back)),
        )

    def _predict(self, guide: Guide | None) -> tuple[Belief, Motion]:
        plant, running, last = self._plant, self._acquisition.running, self._memory
        start, extra, refuted = last.x, np.zeros(plant.held), as_value(0)
        if guide is not None:
            start = where(opaque(guide.leads).named("guided"), stack([guide.state, extra]), start)
            refuted = guide.refuted
            last = replace(last, x=where(refuted, stack([guide.last_state, extra]), last.x))
        curved = self._tuning.margins and discretise(plant.model).is_stepped
        around = where(running & curved & ~refuted, last.d, 0).named("usual_d")
        motion = plant.advance(last, self._sample, around)
        x = plant.tables.prediction(where(running, motion.x, start), last.P).named("x_pred")
        if self._tuning.margins and not plant.model.discrete:
            motion = plant.with_ramps(replace(motion, x=x), self._sample)
        E = stack([where(running, motion.E[: plant.n], 0), motion.E[plant.n :]]).named("E")
        return last, replace(motion, x=x, E=E)

    def _believe(self, taken: Step, last: Belief, held_back: Value) -> Belief:
        """While a sample is held back, the unknown inputs are taken to go on as they were."""
        motion, gain, direct = taken.innovation.motion, taken.gain, self._plant.direct
        corrected = self._plant.tables.estimate(taken.x, motion.x, gain.P)
        # Where E(x) is all but zero, d is wild and so is its variance.
        d = taken.correction.d
        plain = where(square(d) > SAFETY**2 * gain.d_variance, d, 0)[:direct]
        predicted = motion.x + motion.E[:, :direct] @ last.d
        x, P, d = when(
            held_back, [predicted, taken.P_predicted, last.d], [corrected, gain.P, plain]
        )
        return Belief(x.named("x"), P, d)

    def _remember(self, belief: Belief, lost: Value, whitened: Value) -> Value:
        builder, memory, acquisition = self._builder, self._memory, self._acquisition
        boost = acquisition.boost(whitened) if self._tuning.margins else as_value(1)
        x, d = when(lost, [self._plant.first, 0 * belief.d], [belief.x, belief.d])
        model, held = builder.model, (0, self._plant.held)
        x = x - whole_turns(
            x - np.pad(turn_starts(model.states), held), np.pad(free_turns(model), held)
        )
        adjusted = where(lost, first_covariance(self._plant, self._tuning), boost * belief.P)
        builder.store(memory.x, x)
        builder.store(memory.d, d)
        builder.store(memory.P, when(lost | ~acquisition.settled, [adjusted], [belief.P])[0])
        return x

    def _estimates(self, taken: Step, x: Value, spoilt: Value) -> Callable[[str], Estimate]:
        plant, gain, direct, roles = self._plant, taken.gain, self._plant.direct, self._plant.roles
        sizes = stack([x[plant.n :], where(spoilt, 0, taken.correction.d[:direct])]).named("size")
        variances = stack([diagonal(gain.P)[plant.n :], gain.d_variance[:direct]])
        measured = stack([np.ones(plant.held), gain.d_found[:direct]]).named("measured")
        at = x[: plant.n], self._sample.last_u, taken.innovation.motion.disturbances

        faults = plant.model.faults
        curved = {
            fault.name: saturations(plant.model)[index]
            for index, fault in enumerate(faults)
            if fault in curved_signals(plant.model)
        }

        def estimate(signal: str) -> Estimate:
            k = [*roles.held, *roles.direct].index(signal)
            told = measured[k] * plant.switching.is_sloped(signal, *at)
            size, variance = sizes[k], variances.named("size_variance")[k]
            if signal in curved:  # its filter has its true size, and not the first-order one
                softening = maximum(1 + curved[signal] * size, 0.01)
                size, variance = size / softening, variance / square(square(softening))
            return Estimate(size, variance, told, signal in roles.pushing)

        return estimate

    def _response(self, taken: Step, held_back: Value) -> Response:
        motion, reading = taken.innovation.motion, taken.innovation.reading

        def answer(pushed: Value, shown: Operand) -> Signatures:
            error = where(self._acquisition.running, pushed, 0)
            correction = taken.gain(reading.H @ error + shown)
            return Signatures(correction.whitened, error - where(held_back, 0, correction.change))

        return Response.of(answer, motion.F, motion.faults, reading.faults)
