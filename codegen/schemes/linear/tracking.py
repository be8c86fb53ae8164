"""Estimates of the state and of what a member ignores, where no inverse of the plant need exist.

The unknown inputs are followed as random walks. No alarm is raised on these estimates: they size
the margins, fill in missing measurements and follow the faults' sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    column_sums,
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
from codegen.schemes.linear.margins import Margins, Point, rounding
from codegen.schemes.linear.nullspace import kalman_predictor
from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.whitening import Errors, Filtered, WhiteningFilter
from modelspec.numeric import Array
from modelspec.periods import free_turns, periods, turn_starts

_HORIZON = 12  # samples
_QUICK = 3.0  # a quick walk's step shows as this many standard deviations in the first sample
UNNOTICED = 2.0  # steps: changes up to this are taken for noise
_FADING = 0.6
_LEARNING, _MOST_GROWTH = 1 / 32, 20.0  # so that the onset of a fault teaches little


class Signals:
    """This sample in the plant's scaled units. The detector's track settles its turns."""

    y: Value
    rounding: Value
    turned: Value  # the whole turns that every filter takes off its state before this sample

    def __init__(self, sample: Sample, plant: Plant) -> None:
        self.sample, self._plant = sample, plant
        self.v = stack([sample.u - plant.u0, 1]).named("v")
        self.last_v = stack([sample.last_u - plant.u0, 1])

    def settle_turns(self, x: Value, expected: Value) -> None:
        """A periodic state returns to its range, and each reading joins its prediction's turn."""
        plant, sample, model = self._plant, self.sample, self._plant.model
        state = plant.x0 + plant.state_unit * x - turn_starts(model.states)
        self.turned = whole_turns(state, free_turns(model)) * (1 / plant.state_unit)
        expected = plant.y0 + plant.output_unit * (expected - plant.held.C @ self.turned)
        lengths = periods(model.outputs)
        y = sample.y - whole_turns(sample.y - expected + lengths / 2, lengths)
        self.y = where(sample.present, (y - plant.y0) * (1 / plant.output_unit), 0)
        self.rounding = rounding(plant, self.y)

    def input_errors(self) -> Errors:
        """Outputs that share an input's noise each count it as often as they are."""
        held, spread = self._plant.held, input_noise.spread(self._plant.model)
        shown = (held.D[:, :-1] @ spread) ** 2
        return Errors(as_value(held.B[:, :-1] @ spread), as_value(shown @ (shown > 0).sum(axis=0)))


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


@dataclass(frozen=True)
class Track:
    x: Value
    y: Value  # the measurements, with predictions for those that are missing
    expected: Value  # the predictions of them all
    d: Value
    d_variance: Value
    d_seen: Array  # whether a constant value of each unknown input can be estimated at all
    d_change: Value  # how far each may have moved in the last sample, beyond noise and with safety
    errors: Errors  # of the model, at this estimate
    linearising: Errors  # the part of them that vanishes at the nominal point
    trusted: Value
    hold_back: Callable[[Value], None]  # whether to go by the prediction in place of this sample


def track(
    builder: Builder,
    plant: Plant,
    system: System,
    signals: Signals,
    restart: Value,
    alarmed: Value,
    name: str,
    steps: Array,
    margins: Margins | None,
) -> Track:
    n, q = system.E.shape
    walking = _with_walks(system, steps)
    g = kalman_predictor(walking)
    deviation = np.concatenate([first_deviation(plant.model) / plant.state_unit, np.full(q, 1e3)])
    kalman = WhiteningFilter(builder, name, g, signals.sample, restart, deviation)
    if not hasattr(signals, "turned"):
        ahead = g.M @ kalman.predicted
        signals.settle_turns(ahead[:n], walking.C @ ahead + system.D @ signals.v)
    kalman.take_off(turned := stack([signals.turned, np.zeros(q)]))
    predicted = g.M @ kalman.predicted
    expected = (walking.C @ g.M) @ kalman.predicted + system.D @ signals.v
    y = where(signals.sample.present, signals.y, expected).named("y")

    last = builder.memory(f"{name}.estimate", np.zeros(n + q))
    state = np.hstack(
        [np.eye(n), np.zeros((n, q)) if system.share is None else system.share * steps]
    )
    before = Point(state @ (last - turned), steps * last[n:], signals.sample.last_u, signals.last_v)
    now = Point(state @ predicted, steps * predicted[n:], signals.sample.u, signals.v)
    linearising = Errors(as_value(np.zeros((n, 0))), as_value(np.zeros(len(y))))
    errors = replace(linearising, outputs=signals.rounding) + signals.input_errors()
    if margins:
        linearising = margins.of_linearising(before, now)
        errors += margins.of_parameters(before, now) + linearising
    padded = stack([errors.dynamics, np.zeros((q, errors.dynamics.shape[1]))])
    filtered = kalman.step(signals.v, y, replace(errors, dynamics=padded))
    estimate = (g.M @ filtered.z).named("estimate")
    builder.store(last, estimate)

    steady = (g.M**2).sum(axis=1) - ((g.M @ g.L.T) ** 2).sum(axis=1)
    variance = maximum(column_sums(g.M.T * (filtered.excess @ g.M.T)), 0) + np.maximum(steady, 0)
    if margins:
        # Not for this filter itself, whose variance would feed on them without end.
        last_deviation = builder.memory(f"{name}.deviation", np.zeros(n))
        builder.store(last_deviation, where(filtered.trusted, sqrt(variance[:n]), 0))
        doubts = margins.doubts(before, last_deviation)
        errors, linearising = errors.with_columns(doubts), linearising.with_columns(doubts)

    # The estimate may put a step down to a state that no output shows. The innovation does not.
    shown = g.W @ _first_effect(walking, n)
    noticed = maximum(
        _noticed(estimate[n:] - last[n:], np.diag(g.M[n:] @ g.L.T @ shown)),
        _noticed(shown.T @ where(filtered.fed, filtered.whitened, 0), (shown**2).sum(axis=0)),
    )
    lately = builder.memory(f"{name}.change", np.zeros(q))
    change = maximum(noticed, _FADING * lately)
    builder.store(lately, change)
    return Track(
        x=state @ estimate,
        y=y,
        expected=expected,
        d=steps * estimate[n:],
        d_variance=steps**2 * variance[n:] * _misfit(builder, name, filtered, alarmed),
        d_seen=np.abs(g.M @ g.T - np.eye(n + q))[n:].max(axis=1, initial=0) < 1e-4,
        d_change=steps * change,
        errors=errors,
        linearising=linearising,
        trusted=filtered.trusted,
        hold_back=lambda held: filtered.hold_back(held, expected),
    )


def _noticed(change: Value, first_gain: Array) -> Value:
    return maximum(abs(change) - UNNOTICED, 0) * (SAFETY / np.clip(np.abs(first_gain), 0.05, 0.6))


def _misfit(builder: Builder, name: str, filtered: Filtered, alarmed: Value) -> Value:
    """A factor on the variances, learnt while all is well.

    A disturbance that outruns its walk spills into the faults' sizes, and would keep an alarm on.
    """
    last = builder.memory(f"{name}.misfit", 1)
    newest = minimum(
        total(square(filtered.whitened)) * (1 / len(filtered.whitened)), _MOST_GROWTH * last
    )
    learnt = maximum(last + _LEARNING * (newest - last), 1)
    builder.store(last, where(every(filtered.fed) & ~alarmed, learnt, last))
    return last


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


def _first_effect(walking: System, n: int) -> Array:
    """On the outputs, of a unit step in each walk."""
    at_once = walking.C[:, n:]
    return np.where(at_once.any(axis=0), at_once, walking.C[:, :n] @ walking.A[:n, n:])
