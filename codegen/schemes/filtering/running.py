"""An unknown input filter in service: its start, spikes, and finding the state again when lost."""

from dataclasses import dataclass, replace

import numpy as np

from codegen.program.control import when
from codegen.program.operations import diagonal, every, finite, square, stack, total, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.spikes import Screened, screen, unscreened
from codegen.schemes.deciding.steady import Response, Signatures
from codegen.schemes.filtering.acquisition import Acquisition, Sample
from codegen.schemes.filtering.extended_plant import Belief, ExtendedPlant, Motion
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.filtering.noise import FilterNoise, Tuning, first_covariance
from codegen.schemes.filtering.unknown_input_filter import Step, step
from modelspec.discretisation import discretise


@dataclass(frozen=True)
class Filtered:
    state: Value
    last_state: Value
    change: Value  # of the state, by this sample's measurements
    variance: Value
    prediction: Value  # of the outputs, with what the unknown inputs explain
    residual: Value
    whitened: Screened
    precisions: Value
    fed: Value
    can_judge: Value
    estimates: dict[str, Estimate]
    response: Response


class RunningFilter:
    """Without `screening`, it takes in every sample as it comes."""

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
        self._P0 = first_covariance(plant, tuning)
        self._memory = Belief(
            plant.builder.memory(f"{name}.x", plant.first),
            plant.builder.memory(f"{name}.P", self._P0, symmetric=True),
            plant.builder.memory(f"{name}.d", np.zeros(len(plant.direct))),
        )

    def step(self, guide: Filtered | None = None, refuted: Operand = 0) -> Filtered:
        """The filter starts from the `guide`'s estimate, and keeps to it while it is `refuted`.

        Left to a wrong hypothesis, a nonlinear filter runs wild, differently on every machine.
        """
        plant, sample, acquisition, n = self._plant, self._sample, self._acquisition, self._plant.n
        last, motion = self._predict(guide, as_value(refuted))
        noise = FilterNoise(self._name, plant, self._tuning, sample, last, acquisition.running)
        taken = step(plant, motion, sample, noise)
        gain, whitened = taken.gain, taken.correction.whitened

        redundant = gain.redundancy > 0.5
        telling = sample.present & (redundant & acquisition.settled & sample.inputs_known)
        screened = unscreened(whitened)
        if self._screening:
            screened = screen(self._builder, self._name, whitened, telling, self._screening)
        belief = self._believe(taken, last, screened.held_back)
        overflown = ~finite(total(screened.clipped) + total(diagonal(belief.P)))
        lost = (overflown | ~plant.is_plausible(belief.x, belief.P)).named("lost")
        broken = when(lost, [overflown | ~every(finite(belief.x))], [0])[0] > 0
        trusted = acquisition.advance(lost)
        change = where(screened.held_back, 0, taken.correction.change)
        noise.doubt.update(change)
        x = self._remember(belief, lost, whitened)

        explained = taken.innovation.G @ taken.correction.d
        prediction = taken.innovation.reading.y + where(broken | screened.held_back, 0, explained)
        return Filtered(
            state=x[:n],
            last_state=last.x[:n],
            change=where(lost, 0, change[:n]),
            variance=diagonal(belief.P)[:n],
            prediction=where(finite(prediction), prediction, 0),
            residual=where(sample.present & finite(taken.residual) & ~broken, taken.residual, 0),
            whitened=screened,
            precisions=gain.precisions,
            fed=telling & ~broken,
            can_judge=trusted & redundant,
            estimates=self._estimates(taken, x, broken | screened.held_back),
            response=self._response(taken, screened.held_back),
        )

    def _predict(self, guide: Filtered | None, refuted: Value) -> tuple[Belief, Motion]:
        plant, running, last = self._plant, self._acquisition.running, self._memory
        start, extra = last.x, np.zeros(len(plant.held))
        if guide is not None:
            start = stack([guide.state, extra])
            last = replace(last, x=where(refuted, stack([guide.last_state, extra]), last.x))
        curved = self._tuning.margins and discretise(plant.model).method == "rk4"
        around = where(running & curved & ~refuted, last.d, 0).named("usual_d")
        motion = plant.advance(last, self._sample.last_u, around)
        x = plant.tables.prediction(where(running, motion.x, start), last.P).named("x_pred")
        if self._tuning.margins and not plant.model.discrete:
            motion = plant.with_ramps(replace(motion, x=x), self._sample)
        E = stack([where(running, motion.E[: plant.n], 0), motion.E[plant.n :]]).named("E")
        return last, replace(motion, x=x, E=E)

    def _believe(self, taken: Step, last: Belief, held_back: Value) -> Belief:
        """While a sample is held back, the unknown inputs are taken to go on as they were."""
        motion, gain, direct = taken.innovation.motion, taken.gain, len(self._plant.direct)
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
        x = where(lost, self._plant.first, belief.x)
        adjusted = where(lost, self._P0, boost * belief.P)
        builder.store(memory.x, x)
        builder.store(memory.d, where(lost, 0, belief.d))
        builder.store(memory.P, when(lost | ~acquisition.settled, [adjusted], [belief.P])[0])
        return x

    def _estimates(self, taken: Step, x: Value, spoilt: Value) -> dict[str, Estimate]:
        plant, gain = self._plant, taken.gain
        direct, held = len(plant.direct), len(plant.held)
        sizes = stack([x[plant.n :], where(spoilt, 0, taken.correction.d[:direct])])
        variances = stack([diagonal(gain.P)[plant.n :], gain.d_variance[:direct]])
        measured = stack([np.ones(held), gain.d_found[:direct]])
        at = x[: plant.n], self._sample.last_u, taken.innovation.motion.disturbances
        return {
            signal: Estimate(
                sizes[index],
                variances[index],
                measured[index] * plant.switching.is_sloped(signal, *at),
                signal in plant.pushing,
            )
            for index, signal in enumerate([*plant.held, *plant.direct])
        }

    def _response(self, taken: Step, held_back: Value) -> Response:
        motion, reading = taken.innovation.motion, taken.innovation.reading

        def answer(pushed: Value, shown: Operand = 0) -> Signatures:
            error = where(self._acquisition.running, pushed, 0)
            correction = taken.gain(reading.H @ error + shown)
            return Signatures(correction.whitened, error - where(held_back, 0, correction.change))

        return Response(answer(motion.faults, reading.faults), lambda last: answer(motion.F @ last))
