"""A steady Kalman filter at run time, whose residual stays white when things are not steady."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import (
    diagonal,
    diagonal_matrix,
    epsilon,
    every,
    factor,
    forward,
    largest,
    maximum,
    some,
    sqrt,
    square,
    symmetric,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.filtering.acquisition import Acquisition
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.linear.generator import ResidualGenerator
from codegen.schemes.linear.model_error import Errors
from modelspec.numeric import Array

_SETTLED = 1e-2  # trace of the excess covariance
_NEGLIGIBLE = 1e-5  # variance added in a sample
_SWAMPED = 1e-4  # weight of a residual that a missing measurement has swamped
_ABSURD = 1e9  # standard deviations


def _wide() -> Value:
    """The variance of what is unknown: as large as the precision can take away again."""
    return 1 / (sqrt(epsilon()) * sqrt(sqrt(epsilon())))


class SteadyKalmanFilter:
    """Runs a generator whose residual and error have unit covariance in the steady state.

    A start, a missing measurement or an error of the model adds an excess P to the error's
    covariance. Only while P lasts is the Riccati recursion run, and the gain corrected.
    """

    def __init__(
        self,
        builder: Builder,
        name: str,
        generator: ResidualGenerator,
        sample: Sample,
        restart: Value,
        first_deviation: Array | None = None,
    ) -> None:
        self._builder, self._name, self._generator, self._sample = builder, name, generator, sample
        self._acquisition = Acquisition(builder, name, sample, restart)
        k = len(generator.F)
        self.predicted = self._last_z = builder.memory(f"{name}.z", np.zeros(k))
        if first_deviation is None:
            self._prior = diagonal_matrix(_wide() * np.ones(k))
        else:
            spread = generator.T * first_deviation
            self._prior = symmetric(as_value(spread @ spread.T))

    def take_off(self, turns: Value) -> None:
        """Before the step: the whole turns by which periodic states return to their ranges."""
        self.predicted = self._last_z - self._generator.T @ turns

    def step(self, v: Value, y: Value, errors: Errors) -> None:
        """`y` has a guess in place of each missing measurement."""
        builder, name, g, acquisition = (
            self._builder,
            self._name,
            self._generator,
            self._acquisition,
        )
        k, p, z = len(g.F), len(g.W), self.predicted
        last_P = builder.memory(f"{name}.P", np.zeros((k, k)), symmetric=True)
        w = y - g.system.D @ v
        r = (g.W @ w - g.L @ z).named("r")

        pushes = g.T @ errors.dynamics
        R = where(self._sample.present, errors.outputs, _wide()).named("R")
        steady = (
            acquisition.settled
            & (total(diagonal(last_P)) < _SETTLED)
            & (total(square(pushes)) + total(R) < _NEGLIGIBLE)
        ).named("steady")
        P = symmetric(where(acquisition.running, last_P + pushes @ pushes.T, self._prior))
        in_gap = self._in_gap()
        whitened, weights, now, ahead, P, triangle, cross = when(
            steady,
            [r, np.ones(p), g.L.T @ r, np.zeros(k), np.zeros((k, k)), np.eye(p), np.zeros((p, k))],
            self._corrected(P.named("P"), R, r, in_gap),
        )

        moved = g.F @ z + (g.T @ g.system.B) @ v
        following = (moved + g.K @ w + ahead).named("z")
        sound = (total(square(whitened)) < _ABSURD**2) & (total(abs(following)) < np.inf)
        lost = (~(sound & (total(diagonal(P)) < np.inf))).named("lost")
        # Not after an absurd sample or a missing input, until the filter has settled again.
        self.trusted = acquisition.advance(lost)
        builder.store(self._last_z, where(lost, 0, following))
        builder.store(last_P, P)

        informative = ((weights > _SWAMPED) | ~in_gap) & some(self._sample.present)
        self.whitened, self.P = whitened.named("whitened"), P
        self.corrected = where(lost, 0, z + now)
        self.noise_share = -largest(-weights)  # the least, of any residual's variance
        self.fed = informative & (acquisition.settled & self.trusted)
        self.can_judge = self.trusted & some(informative)
        self._gain, self._update = (triangle, weights, cross), (v, moved, following, lost)

    def propagate(self, in_z: Value, in_y: Value) -> tuple[Value, Value]:
        """What errors of the predicted z and of y do to the whitened residual and to the next z."""
        g, (triangle, weights, cross) = self._generator, self._gain
        nu = forward(triangle, g.L @ in_z + g.W @ in_y)
        return sqrt(weights) * nu, g.F @ in_z - g.K @ in_y - cross.T @ (weights * nu)

    def skip_if(self, skipped: Value, expected: Value) -> None:
        """After the step: remember this prediction of y in place of the sample."""
        g, (v, moved, following, lost) = self._generator, self._update
        predicted = moved + g.K @ (expected - g.system.D @ v)
        self._builder.store(self._last_z, where(lost, 0, where(skipped, predicted, following)))

    def _corrected(self, P: Value, R: Value, r: Value, in_gap: Value) -> list[Operand]:
        """The error obeys e⁺ = F e − K·noise, and r = L e + W·noise; R is the noise's excess."""
        g, k = self._generator, len(P)
        padding = 4 * np.sqrt(k + len(r)) * epsilon()
        LP, WR = g.L @ P, g.W * R.T
        V = symmetric(LP @ g.L.T + WR @ g.W.T)
        triangle, weights = factor(V + diagonal_matrix(1 + padding * diagonal(V)), 1.0)
        nu = forward(triangle, r).named("nu")
        cross = forward(triangle, LP @ g.F.T - WR @ g.K.T)
        grown = symmetric(g.F @ P @ g.F.T + (g.K * R.T) @ g.K.T)
        left = grown + diagonal_matrix(padding * diagonal(grown)) - (weights * cross).T @ cross
        whitened = sqrt(weights) * nu
        # A first estimate that proves worse than was assumed leaves the steady error too small.
        # So does the guess for a missing measurement, which shows in the residuals that it swamps.
        misjudged = self._acquisition.boost(where(in_gap & ~(weights > _SWAMPED), whitened, 0))
        boost = where(self._acquisition.settled, misjudged, self._acquisition.boost(whitened))
        now = forward(triangle, LP + g.L).T @ (weights * nu)
        P_next = symmetric(boost * left + diagonal_matrix((boost - 1) * np.ones(k)))
        ahead = cross.T @ (weights * nu)
        return [whitened * (1 / sqrt(misjudged)), weights, now, ahead, P_next, triangle, cross]

    def _in_gap(self) -> Value:
        """A missing measurement may swamp a residual at once, or through the filter's state."""
        last = self._builder.memory(f"{self._name}.gap")
        longest = len(self._generator.F) + 2
        gap = where(every(self._sample.present), maximum(last - 1, 0), longest)
        self._builder.store(last, gap)
        return gap > 0
