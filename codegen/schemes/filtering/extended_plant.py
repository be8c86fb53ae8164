"""The plant as one unknown input filter sees it, linearised at the filter's estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    beside,
    block,
    clip,
    column_sums,
    diagonal,
    every,
    some,
    square,
    stack,
    where,
)
from codegen.program.values import Operand, Value, as_value, opaque
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.curves import Curves
from codegen.schemes.filtering.kalman import least_squares
from codegen.schemes.filtering.margins import SAFETY, second_order_effects
from codegen.schemes.filtering.prediction import Prediction, dynamics_at, predict, readings_at
from codegen.schemes.filtering.roles import Roles, entrances
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.filtering.switching import Switching
from codegen.schemes.filtering.tables import Tables
from modelspec.curvature import curved_signals
from modelspec.derivatives import is_linear
from modelspec.discretisation import sampled
from modelspec.model import names
from modelspec.numeric import Array
from modelspec.scales import declared_size, scales
from modelspec.timeline import monitor_timeline

_APART = 1e-4  # the squared angle between two directions that single precision can tell apart
_IN_A_GAP = 10  # spans of its range, as the deviation of an unknown input that nothing measures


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
    disturbances: Value  # and any curved faults, as last estimated
    faults: Value
    error: Operand  # of integrating
    moved: Array  # for each state, whether this filter's own d can move it
    earlier: tuple["Motion", ...] = ()  # up to the end of each piece of the sample but the last


@dataclass(frozen=True)
class Reading:
    """y = y + H · (the error of x⁺) + Ey d + faults · θ."""

    y: Value
    H: Value
    Ey: Value
    faults: Value


class ExtendedPlant:
    """With the `roles` of one filter in a `bank`.

    What tells it from the filters that are like it enters as settings, so they share their code.
    """

    def __init__(self, builder: Builder, roles: Roles, bank: Sequence[Roles]) -> None:
        self.builder, self.model, self.roles = builder, (model := builder.model), roles
        self._kin = [x for other in bank if other.is_like(roles) for x in other.variants]
        self.n, self.held, self.jumping = len(model.states), len(roles.held), len(roles.jumping)
        self.direct = max(len(other.direct) for other in self._kin)
        self._entering = entrances(model)
        self._chosen = self.setting(lambda x: x.selection(self.direct)).named("chosen")
        self.switching, self.tables, self._curves = Switching(model), Tables(model), Curves(model)
        self.first = np.concatenate([sampled(model).x0, np.zeros(self.held)])

    def setting(self, of: Callable[[Roles], Operand]) -> Value:
        return opaque(self.roles.of(of), [of(other) for other in self._kin])

    def deviation(self, roles: Roles) -> Array:
        """Of the first estimate."""
        return np.concatenate([first_deviation(self.model), roles.deviations])

    def _declared_sizes(self, roles: Roles) -> Array:
        """Of the held signals; zero where none is declared."""
        signals = {x.name: x for x in (*self.model.disturbances, *self.model.faults)}
        return np.array([declared_size(signals[name]) for name in roles.held])

    def by_signal(self, held: Operand = 0, direct: Operand = 0) -> dict[str, Value]:
        """For each signal that a filter like this one has; zero where this one has not."""
        sizes = self._of_signals(held, direct)
        return {s: sizes[k] for k, s in enumerate(self._entering.signals) if sizes.known[k, 0]}

    def _of_signals(self, held: Operand, direct: Operand) -> Value:
        parts = (as_value(x) + np.zeros(k) for x, k in ((held, self.held), (direct, self.direct)))
        return self._chosen @ stack(list(parts))

    def _split(self, columns: Value, which: Array) -> tuple[Value, Value, Value]:
        """Those of the held signals, of the direct ones and of the faults."""
        signals = len(self._chosen)
        own = columns @ (which[:, :signals] @ self._chosen)
        return own[:, : self.held], own[:, self.held :], columns @ which[:, signals:]

    def advance(self, last: Belief, sample: Sample, around: Value) -> Motion:
        n = self.n
        x, extra, entering = last.x[:n], last.x[n:], self._entering
        sure = where(square(extra) > SAFETY**2 * diagonal(last.P)[n:], extra, 0)
        # An estimate that may be wild is still a better point than zero, within its range.
        most = self.setting(self._declared_sizes)
        likely = where(sure, sure, clip(extra, -most, most))
        sizes = entering.in_dynamics[:, : len(self._chosen)] @ self._of_signals(likely, around)
        sizes = sizes + entering.remainder
        disturbances = self._curves.point(self._of_signals(extra, last.d)).named("d")
        pieces = predict(
            self.builder,
            x,
            sample.last_pieces,
            entering.dynamics,
            sizes,
            disturbances,
            sample.timing.length,
        )
        bends = self.bends(x, sample.last_u, held=sure, are_predicted=True) * sample.timing.ratio
        *earlier, whole = (self._motion(p, extra, bends, around, disturbances) for p in pieces)
        return replace(whole, earlier=tuple(earlier))

    def _motion(
        self, ahead: Prediction, extra: Value, bends: Value, around: Value, disturbances: Value
    ) -> Motion:
        n, held, direct, jumping = self.n, self.held, self.direct, self.jumping
        entering = self._entering
        by_held, by_direct, by_faults = self._split(ahead.E, entering.in_dynamics)
        pushes = (ahead.E.known != 0) @ entering.in_dynamics[:, : len(self._chosen)]
        own = pushes @ self.roles.selection(direct)[:, held:]
        return Motion(
            x=stack(
                [
                    ahead.x
                    + (
                        by_held @ extra
                        + ahead.E @ entering.remainder
                        + bends @ np.ones(bends.shape[1])
                    ),
                    extra,
                ]
            ),
            F=block([[ahead.F, by_held], [np.zeros((held, n)), np.eye(held)]]).named("F"),
            E=block(
                [
                    [by_direct, np.zeros((n, jumping))],
                    [np.zeros((held, direct)), np.eye(held, jumping)],
                ]
            ),
            around=stack([around, np.zeros(jumping)]),
            disturbances=disturbances,
            error=ahead.error,
            moved=np.append(own.any(axis=1), np.arange(held) < jumping),
            faults=stack([by_faults, np.zeros((held, by_faults.shape[1]))]).named("by_faults"),
        )

    def A_at(self, u: Value, disturbances: Value, x: Value) -> Value:
        return dynamics_at(self.model, self._entering.dynamics, x, u, disturbances)[1]

    def C_at(self, u: Value, disturbances: Value, x: Value) -> Value:
        return readings_at(self.model, self._entering.outputs, x, u, disturbances)[1]

    def with_ramps(self, motion: Motion, sample: Sample) -> Motion:
        """A jump that the outputs reveal is taken to have built up evenly over the sample.

        A combination that they do not reveal stays held: as a ramp it could alternate unseen.
        """
        n, direct, jumping = self.n, self.direct, slice(self.n, self.n + self.jumping)
        held = motion.F[:n, jumping]
        ramped = (7 * held - motion.F[:n, :n] @ held) * (1 / 12)  # to second order
        if self.jumping > 1:
            shown = self.measure(motion, sample).H[:, jumping]
            weights = scales(self.model).output_noise ** -2
            apart = _APART * column_sums(weights * square(shown))
            ramped = ramped @ least_squares(shown, weights, shown, apart)
        return replace(motion, E=stack([beside([motion.E[:n, :direct], ramped]), motion.E[n:]]))

    def measure(self, motion: Motion, sample: Sample) -> Reading:
        whole, line = (
            self._read(motion.x, sample.u, motion.disturbances, sample),
            monitor_timeline(self.model),
        )
        for piece in sorted({*line.taps} - {0}):
            early = self._read_early(motion, sample, piece, 1 - float(line.cuts[piece]))
            parts = zip(vars(early).values(), vars(whole).values(), strict=True)
            whole = Reading(*(where(np.equal(line.taps, piece), *pair) for pair in parts))
        return whole

    def _read_early(self, motion: Motion, sample: Sample, piece: int, back: float) -> Reading:
        """Outputs that were measured so much of a sample ago.

        What has pushed the state by then is exact. Its own error is taken back to first order.
        """
        then, direct = motion.earlier[piece - 1], np.arange(motion.E.shape[1]) < self.direct
        read = self._read(then.x, sample.last_pieces[piece], motion.disturbances, sample)
        H = read.H - back * (read.H @ (motion.F - np.eye(len(motion.F))))
        pushed = (read.H @ then.E - H @ motion.E) * direct[None]
        return Reading(
            read.y, H, read.Ey + pushed, read.faults + read.H @ then.faults - H @ motion.faults
        )

    def _read(self, x: Value, u: Value, disturbances: Value, sample: Sample) -> Reading:
        n, entering = self.n, self._entering
        point = self._curves.fitted(x[:n], u, disturbances, sample, self._chosen)
        h, C, Ey = readings_at(self.model, entering.outputs, x[:n], u, point)
        by_held, by_direct, by_faults = self._split(Ey, entering.in_outputs)
        return Reading(
            y=(h + by_held @ x[n:]).named("y_pred"),
            H=beside([C, by_held]).named("H"),
            Ey=beside([by_direct, np.zeros((len(h), self.jumping))]),
            faults=by_faults.named("shown_faults"),
        )

    def bends(
        self,
        x: Value,
        u: Value,
        held: Operand = 0,
        direct: Operand = 0,
        are_predicted: bool = False,
    ) -> Value:
        """What `are_predicted` leaves out the curved signals, whose tangents have them."""
        sizes = self.by_signal(held, direct)
        for name in names(curved_signals(self.model)) if are_predicted else ():
            sizes.pop(name, None)
        return second_order_effects(self.model, x, u, sizes)

    def least_information(self, E: Value, Ey: Value, present: Value) -> Value:
        """Unmeasured, an unknown input is taken to move the state by about the first deviation.

        A linear filter can afford to assume far more, and so stays exact from its first step. In a
        gap, a declared range bounds it too: the digits that a needless doubt takes are lost.
        """
        outputs = np.maximum(
            np.abs(sampled(self.model).C) @ first_deviation(self.model), scales(self.model).outputs
        )
        reach = 100.0 if is_linear(self.model) else 1.0
        per_state = self.setting(lambda roles: 1 / (reach * self.deviation(roles)))
        least = column_sums(square(E * per_state)) + column_sums(square(Ey * (1 / (100 * outputs))))
        signals = (*self.model.disturbances, *self.model.faults)
        spans = np.array([float(s.range[1] - s.range[0]) if s.range else np.inf for s in signals])
        ranged = (_IN_A_GAP * reach * spans) ** -2.0

        def of_unknown(roles: Roles) -> Array:
            each = ranged @ roles.selection(self.direct)
            return np.append(each[self.held :], each[: self.jumping])

        return least + where(some(present), 0, self.setting(of_unknown))

    def is_plausible(self, x: Value, P: Value) -> Value:
        """A nonlinear model means nothing far outside its declared ranges."""
        reach, centre = 1e9 * first_deviation(self.model), self.first.copy()
        for index, state in enumerate(self.model.states):
            if state.range and not state.period and not is_linear(self.model):
                low, high = map(float, state.range)
                centre[index] = (low + high) / 2
                reach[index] = max(1.5 * (high - low), 2 * abs(self.first[index] - centre[index]))
        reaches = self.setting(lambda roles: np.append(reach, 1e9 * roles.deviations))
        return every((abs(x - centre) < reaches) & (diagonal(P) >= 0))
