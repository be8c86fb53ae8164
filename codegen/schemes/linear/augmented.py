"""Estimates of the state and of the unknown inputs, where no inverse of the plant need exist.

A Kalman filter follows the unknown inputs as further states, each a random walk. No alarm is raised
on its estimates: they size the model's error, fill in missing measurements and give faults' sizes.
"""

from dataclasses import replace

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    column_sums,
    epsilon,
    every,
    maximum,
    minimum,
    sqrt,
    square,
    stack,
    total,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.filtering import input_noise
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.filtering.sample import Sample, whole_turns
from codegen.schemes.linear.model_error import ErrorModel, Errors, Point
from codegen.schemes.linear.nullspace import kalman_predictor
from codegen.schemes.linear.plant import Plant, System, scaled_plant
from codegen.schemes.linear.steady_kalman import SteadyKalmanFilter
from modelspec.numeric import Array
from modelspec.periods import free_turns, periods, turn_starts

_HORIZON = 12  # samples
_QUICK = 3.0  # a quick walk's step shows as this many standard deviations in the first sample
UNNOTICED = 2.0  # steps: changes up to this are taken for noise
_FADING = 0.6  # of a noticed change, in a sample
_DESIGN_ERROR = 1e-9  # of a signal: what a rank decision may have left of it in a residual
_LEARNING, _MOST_GROWTH = 1 / 32, 20.0  # so that the onset of a fault teaches little


class ScaledSample:
    """This sample in the plant's scaled units, given the predictions of x and of C x."""

    def __init__(self, sample: Sample, plant: Plant, x: Value, Cx: Value) -> None:
        model, system = plant.model, plant.sampled
        self.v = stack([sample.u - plant.u0, 1]).named("v")
        self.last_v = stack([sample.last_u - plant.u0, 1])

        # A periodic state returns to its range, and each reading joins its prediction's turn.
        state = plant.x0 + plant.state_unit * x - turn_starts(model.states)
        self.turned = whole_turns(state, free_turns(model)) * (1 / plant.state_unit)
        expected = plant.y0 + plant.output_unit * (Cx + system.D @ self.v - system.C @ self.turned)
        lengths = periods(model.outputs)
        y = sample.y - whole_turns(sample.y - expected + lengths / 2, lengths)
        self.y = y = where(sample.present, (y - plant.y0) * (1 / plant.output_unit), 0)

        # The errors that any model has: rounding, and the noise of the inputs. Outputs that share
        # an input's noise each count it as often as they are.
        rounding = 30 * epsilon() * (abs(y) + np.abs(plant.y0) / plant.output_unit)
        spread = input_noise.spread(model)
        shown = (system.D[:, :-1] @ spread) ** 2
        variances = square(rounding + _DESIGN_ERROR * y) + shown @ (shown > 0).sum(axis=0)
        self.errors = Errors(as_value(system.B[:, :-1] @ spread), variances)


def walk_steps(system: System) -> tuple[Array, Array]:
    """For each unknown input, a step that follows it at once, and one that follows it precisely.

    They differ only for an input that takes several samples to build up in the outputs.
    """
    x, shown = np.zeros(system.E.shape), []
    for _ in range(_HORIZON + len(x)):
        shown.append(
            np.linalg.norm((system.C @ x + system.G) / system.output_noise[:, None], axis=0)
        )
        x = system.A @ x + system.E
    quick, precise = np.ones((2, system.E.shape[1]))
    for index, response in enumerate(np.transpose(shown)):
        response = response[np.argmax(response > 1e-9 * response[:_HORIZON].max()) :][:_HORIZON]
        if response[0] > 1e-12:
            quick[index] = precise[index] = _QUICK / response[0]
            if response.max() > 1.5 * _HORIZON * response[0]:
                precise[index] = 1 / np.linalg.norm(response)
    return quick, precise


class AugmentedFilter:
    """Its state is x, and then each unknown input in units of its walk's step. `step` sets:

    x, d          the estimates, with `d_variance`
    d_change      how far each unknown input may have moved in the last sample, beyond noise
    expected, y   the predicted outputs, and the measurements with those in place of missing ones
    errors        of the model at this estimate; `linearising` is the part due to nonlinearity
    """

    def __init__(
        self,
        builder: Builder,
        system: System,
        sample: Sample,
        restart: Value,
        name: str,
        steps: Array,
    ) -> None:
        self._builder, self._sample, self._name, self._steps = builder, sample, name, steps
        self._g = g = kalman_predictor(_with_walks(system, steps))
        n, q = system.E.shape
        share = np.zeros((n, q)) if system.share is None else system.share * steps
        self._to_x = np.hstack([np.eye(n), share])
        # Whether a constant value of each unknown input can be estimated at all.
        self.d_seen = np.abs(g.M @ g.T - np.eye(n + q))[n:].max(axis=1, initial=0) < 1e-4
        in_x = first_deviation(builder.model) / scaled_plant(builder.model).state_unit
        deviation = np.concatenate([in_x, np.full(q, 1e3)])
        self.kalman = SteadyKalmanFilter(builder, name, g, sample, restart, deviation)

    def prediction(self) -> tuple[Value, Value]:
        """Of x and of C x."""
        ahead = self._g.M @ self.kalman.predicted
        return ahead[: len(self._to_x)], self._g.system.C @ ahead

    def step(self, scaled: ScaledSample, model_error: ErrorModel | None, alarmed: Value) -> None:
        builder, sample, g, kalman = self._builder, self._sample, self._g, self.kalman
        to_x, steps, n, q = self._to_x, self._steps, len(self._to_x), len(self._steps)
        kalman.take_off(turned := stack([scaled.turned, np.zeros(q)]))
        self.expected = (g.system.C @ g.M) @ kalman.predicted + g.system.D @ scaled.v
        self.y = where(sample.present, scaled.y, self.expected).named("y")

        last = builder.memory(f"{self._name}.estimate", np.zeros(n + q))
        errors = scaled.errors
        if model_error:
            predicted = g.M @ kalman.predicted
            before = Point(to_x @ (last - turned), steps * last[n:], sample.last_u, scaled.last_v)
            now = Point(to_x @ predicted, steps * predicted[n:], sample.u, scaled.v)
            linearising = model_error.of_linearising(before, now)
            errors += model_error.of_parameters(before, now) + linearising
        padded = stack([errors.dynamics, np.zeros((q, errors.dynamics.shape[1]))])
        kalman.step(scaled.v, self.y, replace(errors, dynamics=padded))
        estimate = (g.M @ kalman.corrected).named("estimate")
        builder.store(last, estimate)

        steady = (g.M**2).sum(axis=1) - ((g.M @ g.L.T) ** 2).sum(axis=1)
        variance = maximum(column_sums(g.M.T * (kalman.P @ g.M.T)), 0) + np.maximum(steady, 0)
        if model_error:
            # Not for this filter itself, whose variance would feed on them without end.
            deviation = builder.memory(f"{self._name}.deviation", np.zeros(n))
            builder.store(deviation, where(kalman.trusted, sqrt(variance[:n]), 0))
            more = model_error.of_estimate(before, deviation)
            errors, self.linearising = errors.with_columns(more), linearising.with_columns(more)
        self.errors, self.x, self.d = errors, to_x @ estimate, steps * estimate[n:]
        self.d_change = steps * self._change(estimate[n:] - last[n:])
        self.d_variance = steps**2 * variance[n:] * self._misfit(alarmed)

    def _change(self, of_estimate: Value) -> Value:
        """The estimate may put a step down to a state that no output shows; the innovation not."""
        g, kalman, n = self._g, self.kalman, len(self._to_x)
        A, C = g.system.A, g.system.C
        # The first effect on the residual of a unit step in each walk.
        shown = g.W @ np.where(C[:, n:].any(axis=0), C[:, n:], C[:, :n] @ A[:n, n:])
        noticed = maximum(
            _noticed(of_estimate, np.diag(g.M[n:] @ g.L.T @ shown)),
            _noticed(shown.T @ where(kalman.fed, kalman.whitened, 0), (shown**2).sum(axis=0)),
        )
        lately = self._builder.memory(f"{self._name}.change", np.zeros(len(noticed)))
        self._builder.store(lately, change := maximum(noticed, _FADING * lately))
        return change

    def _misfit(self, alarmed: Value) -> Value:
        """A factor on the variances, learnt while all is well.

        A disturbance that outruns its walk spills into the faults' sizes, and would keep an alarm.
        """
        last, whitened = self._builder.memory(f"{self._name}.misfit", 1), self.kalman.whitened
        newest = minimum(total(square(whitened)) * (1 / len(whitened)), _MOST_GROWTH * last)
        learnt = maximum(last + _LEARNING * (newest - last), 1)
        self._builder.store(last, where(every(self.kalman.fed) & ~alarmed, learnt, last))
        return last


def _noticed(change: Value, first_gain: Array) -> Value:
    return maximum(abs(change) - UNNOTICED, 0) * (SAFETY / np.clip(np.abs(first_gain), 0.05, 0.6))


def _with_walks(system: System, steps: Array) -> System:
    """Each unknown input becomes a state, in units of its step."""
    n, q = system.E.shape
    return replace(
        system,
        A=np.block([[system.A, system.E * steps], [np.zeros((q, n)), np.eye(q)]]),
        B=np.vstack([system.B, np.zeros((q, system.B.shape[1]))]),
        C=np.hstack([system.C, system.G * steps]),
        E=np.zeros((n + q, 0)),
        G=system.G[:, :0],
        state_noise=np.concatenate([system.state_noise, np.ones(q)]),
    )
