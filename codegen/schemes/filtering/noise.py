"""The noise that an unknown input filter reckons with: the plant's, and its own model's errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from codegen.program.control import when
from codegen.program.operations import (
    beside,
    column_sums,
    diagonal_matrix,
    finite,
    square,
    stack,
    symmetric,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.filtering import input_noise
from codegen.schemes.filtering.extended_plant import Belief, ExtendedPlant, Motion
from codegen.schemes.filtering.kalman import ReadingNoise, least_squares
from codegen.schemes.filtering.margins import (
    SAFETY,
    Doubt,
    output_margin,
    parameter_margin,
    state_margin,
)
from codegen.schemes.filtering.prediction import distributions
from codegen.schemes.filtering.roles import Roles
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.filtering.unknown_input_filter import Innovation
from modelspec.curvature import curved_signals
from modelspec.derivatives import is_linear
from modelspec.discretisation import discretise, sampled
from modelspec.model import Model, names, symbols
from modelspec.numeric import Array
from modelspec.timeline import monitor_timeline

_STRAY = 0.2  # the share of a leak that may miss its first-order direction


@dataclass(frozen=True)
class Tuning:
    """Variances."""

    Q: Array | Value
    R: Array | Value
    P0: Array
    margins: bool


class FilterNoise:
    """For a filter that is `running`. At a start, the prediction has the first covariance."""

    def __init__(
        self,
        name: str,
        plant: ExtendedPlant,
        tuning: Tuning,
        sample: Sample,
        last: Belief,
        running: Value,
    ) -> None:
        self._name, self._plant, self._tuning = name, plant, tuning
        self._sample, self._last, self._running = sample, last, running
        self.doubt = Doubt(plant.builder, name, running)

    def __call__(self, innovation: Innovation) -> tuple[Value, ReadingNoise]:
        plant, tuning, F = self._plant, self._tuning, innovation.motion.F
        timing, R = self._sample.timing, as_value(tuning.R)
        Q = stack([tuning.Q, plant.setting(lambda roles: roles.walks**2)]) * timing.ratio
        errors = as_value(np.zeros((len(F), 0)))
        if tuning.margins:
            weights = self._sample.present * (1 / tuning.R)
            d = least_squares(innovation.G, weights, innovation.value, innovation.least_information)
            errors, variances = self._of_predicting(innovation, d)
            in_state, in_outputs = self._of_switching(innovation, weights, d)
            errors, Q, R = (
                beside([errors, in_state]) * timing.stretch,
                Q + variances,
                R + in_outputs,
            )
            R = R + self._of_reading_early(innovation, d)
        shared = as_value(np.zeros((len(R), 0)))
        if input_noise.spread(plant.model).size:
            n, u = plant.n, self._sample.u
            driven = input_noise.in_state(plant.model, self._last.x[:n], self._sample.last_u)
            driven = stack([driven * timing.stretch, np.zeros((plant.held, driven.shape[1]))])
            errors = beside([errors, driven])
            if discretise(plant.model).is_stepped:  # its direction is that at the nominal point
                Q = Q + column_sums(square(_STRAY * driven).T)
            shared = input_noise.in_outputs(plant.model, innovation.motion.x[:n], u)
        n = plant.n
        unlogged = input_noise.of_timing(plant.model, F[:n, :n], self._last.x[:n], self._sample)
        errors = beside([errors, stack([unlogged, np.zeros((plant.held, unlogged.shape[1]))])])
        carried = beside([F, errors]) @ beside([F @ self._last.P, errors]).T  # in one pass
        P = symmetric(carried + diagonal_matrix(Q))
        (P,) = when(self._running, [P], [first_covariance(plant, tuning)])
        if tuning.margins:
            x, expected = innovation.motion.x[: plant.n], innovation.reading.y
            C_at = partial(plant.C_at, u := self._sample.u, innovation.motion.disturbances)
            R = R + output_margin(plant.model, C_at, x, u, self.doubt.variance(P), expected)
        return P.named("P_pred"), ReadingNoise(R, shared)

    def _of_reading_early(self, innovation: Innovation, d: Value) -> Operand:
        """An unknown input that shows in an output has moved since a delayed one was measured."""
        plant, line = self._plant, monitor_timeline(self._plant.model)
        if not (back := np.array([float(-line.cuts[tap] % 1) for tap in line.taps])).any():
            return 0
        change = stack([d[: plant.direct] - self._last.d, d[plant.direct :]])
        shown = plant.setting(
            lambda roles: ~np.isin(range(len(d)), [*map(roles.direct.index, roles.pushing)])
        )
        return square(SAFETY * back * (abs(innovation.G) @ (shown * abs(change))))

    def _of_predicting(self, innovation: Innovation, d: Value) -> tuple[Value, Value]:
        """What the prediction itself may have wrong: as columns, and as variances beside them."""
        plant, sample, motion, n = self._plant, self._sample, innovation.motion, self._plant.n
        x, extra, u = self._last.x[:n], self._last.x[n:], sample.last_u
        surprise = (motion.E @ (d - motion.around))[:n] + motion.F[:n, n:] @ extra
        variance = self.doubt.variance(self._last.P) + square(surprise)
        step = motion.x - self._last.x + motion.E @ d
        A_at = partial(plant.A_at, u, motion.disturbances)
        variances = state_margin(plant.model, A_at, x, variance, step[:n], self._tuning.Q)
        variances = variances + square(as_value(motion.error))
        curved = names(curved_signals(plant.model))
        # A curved signal's tangent is from before its jump.
        jumps = (motion.E @ d)[n:] * plant.setting(lambda roles: np.isin(roles.held, curved))
        errors = beside(
            [
                parameter_margin(plant.model, x, u),
                _STRAY * plant.bends(x, u, held=extra, are_predicted=True),
                SAFETY * plant.bends(x, u, jumps, d[: plant.direct]),
            ]
        )
        if not plant.model.discrete:
            leaks, spread = self._leaks(motion, step, d)
            # The outputs tell how far such a signal has moved, but not when within the sample.
            walks = plant.setting(lambda roles: (roles.walks * roles.shown)[plant.jumping :] / 2)
            mistimed = motion.F[:n, n:] * stack([SAFETY / 2 * d[plant.direct :], walks]).T
            errors = beside([errors, leaks[:n], mistimed])
            variances = variances + spread[:n]
        errors = stack([errors, np.zeros((len(extra), errors.shape[1]))])
        return errors, stack([variances, np.zeros(len(extra))])

    def _of_switching(
        self, innovation: Innovation, weights: Value, d: Value
    ) -> tuple[Value, Value]:
        """What an unknown input may do on another branch: columns, and the outputs' variances."""
        plant, last, motion, n = self._plant, self._last, innovation.motion, self._plant.n
        moved = abs(last.x[n:]) + abs((motion.E @ d)[n:])
        estimates, is_own = plant.by_signal(moved, d[: plant.direct]), plant.by_signal(1, 1)
        before = last.x[:n], self._sample.last_u, motion.disturbances
        now = motion.x[:n], self._sample.u, motion.disturbances
        left = innovation.value - innovation.G @ d
        sizes = plant.switching.sizes(before, innovation.reading.H, weights, left, estimates)
        sizes = {name: size * is_own[name] for name, size in sizes.items()}
        pushes = sampled(plant.model).hold @ plant.switching.errors(before, sizes)[:n]
        shown = plant.switching.errors(now, sizes)[n:]
        padding = np.zeros((plant.held, pushes.shape[1]))
        return stack([pushes, padding]), column_sums(square(shown).T)

    def _leaks(self, motion: Motion, step: Value, d: Value) -> tuple[Value, Value]:
        """What mistiming within the sample may do: as columns, and as variances beside them.

        Euler's method is half a sample late with the whole step. The others hold an unknown input,
        and miss a twelfth of its change; one that depends on the state is never quite steady.
        """
        model, direct = self._plant.model, self._plant.direct
        late, moving = SAFETY / 2, motion.F - np.eye(len(motion.F))
        if discretise(model).method == "euler":
            leak = (moving @ (late * step)).named("leak")
            return leak, square(_STRAY * leak)
        steady = self._plant.setting(lambda roles: 1.0 if _is_fixed(model, roles.direct) else 0.9)
        timed = motion.E @ (d * np.where(np.arange(len(d)) < direct, SAFETY / 12, late))
        timed = timed * (1 / self._sample.timing.ratio)
        change = timed - steady * self._earlier("last_jump", timed, motion)
        # An input that turns round changes within the sample although its mean does not.
        leaks = (moving @ beside([change, self._earlier("last_change", change, motion)])).named(
            "leak"
        )
        spread = square(_STRAY * leaks) @ np.ones(2)
        if np.abs(np.linalg.eigvals(sampled(model).A) - 1).max(initial=0) > _STRAY:
            leaks = beside([leaks, moving @ leaks])
        return leaks, spread

    def _earlier(self, name: str, column: Value, motion: Motion) -> Value:
        """The column as it was a sample ago. Only the entries that can be nonzero are kept."""
        builder, rows = self._plant.builder, np.flatnonzero(column.known)
        last = builder.memory(f"{self._name}.{name}", np.zeros(len(rows)))
        builder.widened(last, np.flatnonzero(motion.moved[rows]))
        builder.store(last, where(finite(column[rows]), column[rows], 0))
        return np.eye(len(column))[:, rows] @ where(self._running, last, 0)


def _is_fixed(model: Model, signals: Sequence[str]) -> bool:
    """Whether their direction is the same at any state."""
    states = symbols(model.states)
    return is_linear(model) and not distributions(model, signals)[0].free_symbols & {*states}


def first_variances(tuning: Tuning, roles: Roles) -> Array:
    return np.append(tuning.P0, roles.deviations**2)


def first_covariance(plant: ExtendedPlant, tuning: Tuning) -> Value:
    return diagonal_matrix(plant.setting(partial(first_variances, tuning)))
