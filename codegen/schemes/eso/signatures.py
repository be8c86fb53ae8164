"""How each fault and disturbance shows in the extended states, from its distribution function."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import beside, diagonal, finite, solve_spd, where
from codegen.program.values import Value, as_value
from codegen.schemes.base import cannot_build
from codegen.schemes.eso.lags import lagged
from codegen.schemes.eso.observer import Tracked
from codegen.schemes.eso.plan import Plan
from codegen.schemes.filtering.prediction import distributions, equations_at
from modelspec.model import ObserverSpec, names
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.substitution import substituted

OVERSHOOT = 2.5  # a change whose peak is this many times what remains of it is a spike
_NEGLIGIBLE = 1e-6


class Signatures:
    """What is known of them at design time. Responses are by time, channel and signal."""

    def __init__(self, plan: Plan, spec: ObserverSpec) -> None:
        model, self._plan = plan.model, plan
        self._faults, faults = self._entries(names(model.faults))
        self._disturbances, disturbances = self._entries(names(model.disturbances))
        noise = plan.deviation[:, None]

        def strength(response: Array) -> Array:
            return np.abs(response / noise).max(axis=tuple(range(response.ndim - 1)))

        passing, lasting = plan.responses @ disturbances, plan.lasting @ disturbances
        self._lasts = np.flatnonzero(strength(lasting) > _NEGLIGIBLE * strength(passing))
        directions = (lasting / noise)[:, self._lasts] / strength(lasting)[self._lasts]
        if len(self._lasts) and np.linalg.matrix_rank(directions, _NEGLIGIBLE) == len(noise):
            raise cannot_build(
                model,
                spec,
                "the disturbances can explain any change in the extended states",
                "Measure more outputs. A disturbance that is constant need not be declared.",
            )
        self.projection = (
            np.eye(len(noise)) - noise * (directions @ np.linalg.pinv(directions)) / noise.T
        )
        leaks = self.projection @ passing
        self.leaky = bool(leaks.size and (strength(leaks) > 1e-3 * strength(passing)).any())
        self.leak = np.abs(leaks).max(axis=0)[:, self._lasts]

        self.described = np.array(
            [not self._faults[:, j].is_zero_matrix for j in range(faults.shape[1])], bool
        )
        self.seen, self.spiky, self._peaks = self.described.copy(), self.described.copy(), []
        self.strength = np.zeros(len(self.seen))  # standard deviations, for a fault of size one
        for j, column in enumerate(faults.T):
            whole = plan.responses @ column[:, None]
            seen = self.projection @ whole
            peak = int(np.abs(seen / noise).max(axis=(1, 2)).argmax())
            self.seen[j] = (strength(seen) > _NEGLIGIBLE * strength(whole)).item()
            self.strength[j] = self.seen[j] * strength(seen).item()
            remains = strength(self.projection @ plan.lasting @ column[:, None])
            self.spiky[j] = self.seen[j] and (strength(seen) > OVERSHOOT * remains).item()
            self._peaks.append(plan.responses[peak])

    def _entries(self, signals: tuple[str, ...]) -> tuple[sp.Matrix, Array]:
        """Into the dynamics over into the outputs: as functions, and at a typical point."""
        model = self._plan.model
        symbolic = sp.Matrix.vstack(*distributions(model, signals))
        points = operating_points(model, 4)
        points[1:] += (
            1e-3 * np.random.default_rng(0).standard_normal(points[1:].shape) * (points[1:] == 0)
        )
        values = np.nan_to_num(evaluate_at(model, symbolic, points), posinf=0, neginf=0)
        first = values.any(axis=1).argmax(axis=0)  # the nominal point, unless it vanishes there
        return symbolic, values[first, :, np.arange(len(signals))].T.reshape(symbolic.shape)

    def now(self, builder: Builder, tracked: Tracked) -> "Directions":
        plan, identity = self._plan, np.eye(len(self._plan.deviation))

        def entering(name: str, symbolic: sp.Matrix) -> Value:
            if not symbolic.cols:
                return as_value(np.zeros(symbolic.shape))
            symbolic = symbolic.applyfunc(
                lambda entry: substituted(entry, plan.model.parameter_values)
            )
            (value,) = equations_at(plan.model, [symbolic], tracked.state, tracked.u)
            value = where(finite(value), value, 0)
            return lagged(builder, name, value, plan.system.pole, plan.stages, tracked.running)

        projection, estimator = as_value(identity), as_value(np.zeros((0, len(identity))))
        if len(self._lasts):
            E = plan.lasting @ entering("disturbances", self._disturbances[:, self._lasts.tolist()])
            weighted = (E / plan.deviation**2).T
            normal = weighted @ E
            estimator = solve_spd(normal, weighted, 1e-6 * diagonal(normal))
            projection = (identity - E @ estimator).named("projection")
        F = entering("faults", self._faults)
        peaks = [
            peak @ F[:, j] if spiky else np.zeros(len(identity))
            for j, (peak, spiky) in enumerate(zip(self._peaks, self.spiky, strict=True))
        ]
        lasting = (projection @ (plan.lasting @ F)) * self.seen[None, :]
        return Directions(
            projection,
            estimator @ tracked.extended,
            lasting.named("signatures"),
            projection @ beside(peaks) if peaks else lasting,
        )


@dataclass(frozen=True)
class Directions:
    """The same at this sample's operating point, with a column for each fault."""

    projection: Value  # removes what the disturbances can explain
    disturbances: Value  # the estimates of those that last
    lasting: Value  # what a fault of size one leaves in the extended states
    peak: Value  # and the spike that its abrupt onset makes, if any
