"""How each fault and disturbance shows in z2: (32) and (33), for any model."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import beside, diagonal, finite, solve_spd, where
from codegen.program.values import Value, as_value
from codegen.schemes.base import cannot_build
from codegen.schemes.eso.observer import ESO
from codegen.schemes.eso.running import Estimate
from codegen.schemes.eso.smoothing import low_pass
from codegen.schemes.filtering.prediction import distributions, equations_at
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.substitution import substituted
from modelspec.wording import listed

OVERSHOOT = 2.5  # a change whose peak is this many times what remains of it is a spike
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Directions:
    """The signatures at one sample's operating point."""

    projection: Value  # removes what the disturbances can explain
    disturbances: Value  # the estimates of those that last
    leak: Array  # the most of a unit step in each that passes the projection
    settled: Value  # a column for each fault: what it leaves in z2 at size one
    peak: Value  # and the spike that its abrupt onset makes, if any


class Signatures:
    """What is known of them at design time. Responses are by time, channel and signal."""

    def __init__(self, eso: ESO) -> None:
        model, noise, self.eso = eso.model, eso.deviation[:, None], eso

        def strength(response: Array) -> Array:
            """For each signal, in standard deviations."""
            return np.abs(response / noise).max(axis=tuple(range(response.ndim - 1)))

        symbolic, E = _distribution(model, names(model.disturbances))
        transient, settled = eso.step_responses @ E, eso.settled_response @ E
        lasting = np.flatnonzero(strength(settled) > _NEGLIGIBLE * strength(transient)).tolist()
        span = (settled / noise)[:, lasting] / strength(settled)[lasting]
        if lasting and np.linalg.matrix_rank(span, _NEGLIGIBLE) == len(noise):
            cause = "the disturbances can explain any change that a fault would make"
            cure = "Measure more outputs. A disturbance that is constant need not be declared."
            raise cannot_build(model, eso.spec, cause, cure)
        self._disturbances = symbolic[:, lasting]
        self.projection = np.eye(len(noise)) - noise * (span @ np.linalg.pinv(span)) / noise.T
        leaked = self.projection @ transient
        self.leaks = bool((strength(leaked) > 1e-3 * strength(transient)).any())
        self._leak = np.abs(leaked).max(axis=0)[:, lasting]

        self._faults, F = _distribution(model, names(model.faults))
        whole = eso.step_responses @ F
        seen, remaining = self.projection @ whole, self.projection @ eso.settled_response @ F
        self.has_distribution = np.array(
            [not self._faults[:, j].is_zero_matrix for j in range(F.shape[1])], bool
        )
        self.detectable = strength(seen) > _NEGLIGIBLE * strength(whole)
        self.strength = self.detectable * strength(seen)  # of a fault of size one
        self.spikes = self.strength > OVERSHOOT * strength(remaining)
        self._peak_responses = eso.step_responses[np.abs(seen / noise).max(axis=1).argmax(axis=0)]

    def at(self, builder: Builder, estimate: Estimate) -> Directions:
        eso, model, identity = self.eso, self.eso.model, np.eye(len(self.projection))
        if missed := list(compress(names(model.faults), self.has_distribution & ~self.detectable)):
            builder.note(
                f"This observer cannot detect {listed(missed)}: the total disturbance shows"
                " nothing that the declared disturbances do not explain."
            )

        def evaluated(name: str, distribution: sp.Matrix) -> Value:
            if not distribution.cols:
                return as_value(np.zeros(distribution.shape))
            fixed = distribution.applyfunc(lambda entry: substituted(entry, model.parameter_values))
            (value,) = equations_at(model, [fixed], estimate.state, estimate.u)
            value = where(finite(value), value, 0)
            return low_pass(builder, name, value, eso.pole, eso.lags, estimate.running)

        projection, estimator = as_value(identity), as_value(np.zeros((0, len(identity))))
        if self._disturbances.cols:
            E = eso.settled_response @ evaluated("disturbances", self._disturbances)
            weighted = (E / eso.deviation**2).T
            normal = weighted @ E
            estimator = solve_spd(normal, weighted, 1e-6 * diagonal(normal))
            projection = (identity - E @ estimator).named("projection")
        F = evaluated("faults", self._faults)
        settled = (projection @ (eso.settled_response @ F)) * self.detectable[None, :]
        peaks = [
            response @ F[:, j] if self.spikes[j] else np.zeros(len(identity))
            for j, response in enumerate(self._peak_responses)
        ]
        return Directions(
            projection=projection,
            disturbances=estimator @ estimate.z2,
            leak=self._leak,
            settled=settled.named("signatures"),
            peak=projection @ beside(peaks) if peaks else settled,
        )


def _distribution(model: Model, signals: tuple[str, ...]) -> tuple[sp.Matrix, Array]:
    """Into the dynamics over into the outputs: as functions, and at a typical point."""
    symbolic = sp.Matrix.vstack(*distributions(model, signals))
    points = operating_points(model, 4)
    nudges = 1e-3 * np.random.default_rng(0).standard_normal(points[1:].shape)
    points[1:] += nudges * (points[1:] == 0)
    values = np.nan_to_num(evaluate_at(model, symbolic, points), posinf=0, neginf=0)
    first = values.any(axis=1).argmax(axis=0)  # the nominal point, unless it vanishes there
    return symbolic, values[first, :, np.arange(len(signals))].T.reshape(symbolic.shape)
