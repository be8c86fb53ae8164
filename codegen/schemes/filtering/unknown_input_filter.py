"""One unknown input extended Kalman observer, with all that it needs in deployment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import (
    beside,
    block,
    column_sums,
    diagonal,
    diagonal_matrix,
    every,
    finite,
    sqrt,
    square,
    stack,
    symmetric,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.presence import Estimate
from codegen.schemes.filtering.acquisition import Acquisition, Sample, first_deviation
from codegen.schemes.filtering.kalman import Correction, correct, least_squares
from codegen.schemes.filtering.margins import (
    SAFETY,
    Doubt,
    output_margin,
    parameter_margin,
    second_order_effects,
    state_margin,
)
from codegen.schemes.filtering.prediction import distributions, equations_at, predict
from codegen.schemes.filtering.tables import Tables
from modelspec.derivatives import derivatives, is_linear
from modelspec.discretisation import discretise, sampled
from modelspec.model import symbols
from modelspec.numeric import Array
from modelspec.scales import scales, telling_size

_STRAY = 0.2  # the share of a leak that may miss its first-order direction


@dataclass(frozen=True)
class Tuning:
    """Variances."""

    Q: Array | Value
    R: Array | Value
    P0: Array
    margins: bool


@dataclass(frozen=True)
class Filtered:
    state: Value
    last_state: Value
    change: Value  # of the state, by this sample's measurements
    variance: Value
    residual: Value
    whitened: Value
    precisions: Value
    fed: Value
    can_judge: Value
    estimates: Mapping[str, Estimate]


class UnknownInputFilter:
    """Decouples the `unknown` signals, and follows each `drifting` one as a random walk.

    A drifting signal is an extra state. So is an unknown one that acts on both the dynamics and
    the outputs: the outputs reveal it now, and the next prediction needs it.
    """

    def __init__(
        self,
        builder: Builder,
        name: str,
        tuning: Tuning,
        unknown: Sequence[str],
        drifting: Mapping[str, float],
    ) -> None:
        model = builder.model
        self.builder, self.model, self.name, self.tuning = builder, model, name, tuning
        entering = {s: [any(part) for part in distributions(model, [s])] for s in unknown}
        self.direct = [signal for signal in unknown if not all(entering[signal])]
        self.jumping = [signal for signal in unknown if all(entering[signal])]
        self.held = [*self.jumping, *drifting]
        self.n = len(model.states)
        self._follows_inputs = tuning.margins and discretise(model).method == "rk4"
        self._tables = Tables(model)

        free = np.array([telling_size(model, signal) for signal in self.jumping])
        drifts = np.array(list(drifting.values()))
        self.deviation = np.concatenate([first_deviation(model), free, 4 * drifts])
        self.P0 = np.diag(np.concatenate([tuning.P0, self.deviation[self.n :] ** 2]))
        self.Q = stack([tuning.Q, 0 * free, drifts**2])
        self.z0 = np.concatenate([sampled(model).x0, np.zeros(len(self.held))])

    def step(
        self, sample: Sample, restart: Value, guide: Filtered | None = None, refuted: Operand = 0
    ) -> Filtered:
        """The filter starts from the `guide`'s estimate, and keeps to it while it is `refuted`.

        Left to a wrong hypothesis, a nonlinear filter runs wild, differently on every machine.
        """
        builder, n, held = self.builder, self.n, len(self.held)
        acquisition = Acquisition(builder, self.name, sample, restart)
        doubt = Doubt(builder, self.name, acquisition.running)
        last_z = start = own_z = builder.memory(f"{self.name}.x", self.z0)
        if guide is not None:
            start = stack([guide.state, np.zeros(held)])
            last_z = where(refuted, stack([guide.last_state, np.zeros(held)]), own_z)
        last_P = builder.memory(f"{self.name}.P", self.P0, symmetric=True)
        in_dynamics, in_outputs = distributions(self.model, [*self.held, *self.direct])

        last_d = builder.memory(f"{self.name}.d", np.zeros(len(self.direct)))
        following = acquisition.running & self._follows_inputs & ~as_value(refuted)
        usual = where(following, last_d, 0).named("usual_d")
        ahead = predict(
            builder, last_z[:n], sample.last_u, in_dynamics, stack([np.zeros(held), usual])
        )
        sure = square(last_z[n:]) > SAFETY**2 * diagonal(last_P)[n:]
        bends = self._bends(sample, last_z[:n], self.held, where(sure, last_z[n:], 0))
        pushed = ahead.E[:, :held] @ last_z[n:] + bends @ np.ones(bends.shape[1])
        moved = stack([ahead.x + pushed, last_z[n:]])
        F = block([[ahead.F, ahead.E[:, :held]], [np.zeros((held, n)), np.eye(held)]]).named("F")
        z = where(acquisition.running, moved, start)  # (14)
        z = self._tables.prediction(z, last_P).named("x_pred")
        E = block(
            [
                [
                    where(acquisition.running, ahead.E[:, held:], 0),
                    np.zeros((n, len(self.jumping))),
                ],
                [np.zeros((held, len(self.direct))), np.eye(held, len(self.jumping))],
            ]
        ).named("E")

        plant = derivatives(self.model)
        h, C, Ey = equations_at(self.model, [plant.h, plant.C, in_outputs], z[:n], sample.u)
        H = beside([C, Ey[:, :held]]).named("H")
        feedthrough = beside([Ey[:, held:], np.zeros((len(H), len(self.jumping)))])
        G = H @ E + feedthrough
        innovation = where(sample.present, sample.y - h - Ey[:, :held] @ z[n:], 0).named(
            "innovation"
        )
        floor = self._least_information(E, feedthrough)

        Q, R, errors = self.Q, as_value(self.tuning.R), as_value(np.zeros((len(F), 0)))
        if self.tuning.margins:
            rough = least_squares(G, sample.present * (1 / self.tuning.R), innovation, floor)
            surprise = (E @ rough)[:n] - ahead.E[:, held:] @ usual + F[:n, n:] @ last_z[n:]
            variance = doubt.variance(last_P) + square(surprise)
            errors, own = self._margin(sample, acquisition, last_z, variance, z, F, E, rough)
            Q = Q + own
        carried = beside([F, errors]) @ beside([F @ last_P, errors]).T  # in one pass
        P = symmetric(carried + diagonal_matrix(Q))  # (15)
        (P,) = when(acquisition.running, [P], [self.P0])
        if self.tuning.margins:
            R = R + output_margin(self.model, z[:n], sample.u, doubt.variance(P), h)

        update = correct(P.named("P_pred"), H, R, innovation, sample.present, E, G, floor)
        estimate = self._tables.estimate(z + update.change, z, update.P).named("x")
        overflown = ~finite(total(update.whitened) + total(diagonal(update.P)))
        lost = (overflown | ~self._is_plausible(estimate, update.P)).named("lost")
        broken = when(lost, [overflown | ~every(finite(estimate))], [0])[0] > 0
        trusted = acquisition.advance(lost)
        doubt.update(update.change)

        boost = acquisition.boost(update.whitened) if self.tuning.margins else as_value(1)
        kept_z = where(lost, self.z0, estimate)
        builder.store(own_z, kept_z)
        # Where E(x) is all but zero, d is wild and so is its variance.
        plain = (square(update.d) > SAFETY**2 * update.d_variance) & ~lost
        builder.store(last_d, where(plain, update.d, 0)[: len(self.direct)])
        adjusted = where(lost, self.P0, boost * update.P)
        builder.store(last_P, when(lost | ~acquisition.settled, [adjusted], [update.P])[0])

        redundant = update.redundancy > 0.5
        residual = innovation - H @ update.change - feedthrough @ update.d
        return Filtered(
            state=kept_z[:n],
            last_state=last_z[:n],
            change=where(lost, 0, update.change[:n]),
            variance=diagonal(update.P)[:n],
            residual=where(sample.present & ~broken, residual, 0).named("residual"),
            whitened=update.whitened,
            precisions=update.precisions,
            fed=sample.present & (redundant & acquisition.settled & sample.inputs_known & ~broken),
            can_judge=trusted & redundant,
            estimates=self._estimates(update, kept_z, broken, Ey),
        )

    def _least_information(self, E: Value, feedthrough: Value) -> Value:
        """Unmeasured, an unknown input is taken to move the state by about the first deviation.

        A linear filter can afford to assume far more, and so stays exact from its first step.
        """
        outputs = np.maximum(
            np.abs(sampled(self.model).C) @ self.deviation[: self.n], scales(self.model).outputs
        )
        reach = 100.0 if is_linear(self.model) else 1.0
        return column_sums(square(E * (1 / (reach * self.deviation)))) + column_sums(
            square(feedthrough * (1 / (100 * outputs)))
        )

    def _margin(
        self,
        sample: Sample,
        acquisition: Acquisition,
        last_z: Value,
        variance: Value,
        z: Value,
        F: Value,
        E: Value,
        d: Value,
    ) -> tuple[Value, Value]:
        """What the prediction z itself may have wrong: as columns, and as variances beside them."""
        model, n, x, step = self.model, self.n, last_z[: self.n], z - last_z
        variances = state_margin(model, x, sample.last_u, variance, (step + E @ d)[:n])
        errors = beside(
            [
                parameter_margin(model, x, sample.last_u),
                _STRAY * self._bends(sample, x, self.held, last_z[n:]),  # which are predicted
                SAFETY * self._bends(sample, x, self.direct, d),
            ]
        )
        if not model.discrete:
            leaks, spread = self._leaks(acquisition.running, step, F, E, d)
            errors, variances = beside([errors, leaks[:n]]), variances + spread[:n]
        extra = len(self.held)
        errors = stack([errors, np.zeros((extra, errors.shape[1]))])
        return errors, stack([variances, np.zeros(extra)])

    def _bends(self, sample: Sample, x: Value, signals: Sequence[str], sizes: Value) -> Value:
        named = {signal: sizes[index] for index, signal in enumerate(signals)}
        return second_order_effects(self.model, x, sample.last_u, named)

    def _leaks(
        self, running: Value, step: Value, F: Value, E: Value, d: Value
    ) -> tuple[Value, Value]:
        """What mistiming within the sample may do: as columns, and as variances beside them.

        Euler's method is half a sample late with the whole step. The others hold an unknown input,
        and miss a twelfth of its change; one that depends on the state is never quite steady.
        """
        model, late, motion = self.model, SAFETY / 2, F - np.eye(len(F))
        if discretise(model).method == "euler":
            leak = (motion @ (late * (step + E @ d))).named("leak")
            return leak, square(_STRAY * leak)
        varying = distributions(model, self.direct)[0].free_symbols & set(symbols(model.states))
        steady = 1.0 if is_linear(model) and not varying else 0.9
        timed = E @ (d * np.where(np.arange(len(d)) < len(self.direct), SAFETY / 12, late))
        change = timed - steady * self._earlier("last_jump", timed, running)
        # An input that turns round changes within the sample although its mean does not.
        leaks = (motion @ beside([change, self._earlier("last_change", change, running)])).named(
            "leak"
        )
        spread = square(_STRAY * leaks) @ np.ones(2)
        if np.abs(np.linalg.eigvals(sampled(model).A) - 1).max() > _STRAY:
            leaks = beside([leaks, motion @ leaks])
        return leaks, spread

    def _earlier(self, name: str, column: Value, running: Value) -> Value:
        """The column as it was a sample ago. Only the entries that can be nonzero are kept."""
        rows = np.flatnonzero(column.known)
        last = self.builder.memory(f"{self.name}.{name}", np.zeros(len(rows)))
        self.builder.store(last, where(finite(column[rows]), column[rows], 0))
        return np.eye(len(column))[:, rows] @ where(running, last, 0)

    def _is_plausible(self, z: Value, P: Value) -> Value:
        """A nonlinear model means nothing far outside its declared ranges."""
        reach, centre = 1e9 * self.deviation, self.z0.copy()
        for index, state in enumerate(self.model.states):
            if state.range and not is_linear(self.model):
                low, high = map(float, state.range)
                centre[index] = (low + high) / 2
                reach[index] = max(1.5 * (high - low), 2 * abs(self.z0[index] - centre[index]))
        return every((abs(z - centre) < reach) & (diagonal(P) >= 0))

    def _estimates(
        self, update: Correction, z: Value, broken: Value, in_outputs: Value
    ) -> dict[str, Estimate]:
        direct, held = len(self.direct), len(self.held)
        sizes = stack([z[self.n :], where(broken, 0, update.d[:direct])])
        variances = stack([diagonal(update.P)[self.n :], update.d_variance[:direct]])
        measured = stack([np.ones(held), update.d_found[:direct]])
        jitters = 1 / sqrt(square(in_outputs).T @ (1 / self.tuning.R))
        estimates = {}
        for index, signal in enumerate([*self.held, *self.direct]):
            on_sensors = not any(distributions(self.model, [signal])[0])
            jitter = jitters[index] if on_sensors else None
            estimates[signal] = Estimate(sizes[index], variances[index], measured[index], jitter)
        return estimates
