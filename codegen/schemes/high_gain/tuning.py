"""The gain of a high-gain observer: as the spec asks or by default, and for the sampled plant."""

from dataclasses import replace

import numpy as np

from codegen.schemes.high_gain.algorithm import AttenuationProblem, HighGain, ReducedSystem
from codegen.schemes.linear.gains import gain
from codegen.schemes.linear.generator import Infeasible, ResidualGenerator
from codegen.schemes.linear.plant import Plant, System, spanned_by
from codegen.schemes.linear.subspaces import independent, unit_columns, without_rounding
from modelspec.derivatives import derivatives, jacobian
from modelspec.numeric import Array


def uncertain_directions(plant: Plant) -> Array:
    """Where the parameters' uncertainty enters the scaled dynamics."""
    model, n = plant.model, len(plant.x0)
    slopes = jacobian(derivatives(model).f, [p.symbol for p in model.parameters if p.uncertainty])
    spans = [spanned_by(model, slopes[:, j], plant.row_scale[:n]) for j in range(slopes.cols)]
    return independent(np.hstack([np.zeros((n, 0)), *spans]))


def kalman_gain(reduced: ReducedSystem) -> Array:
    """For the declared noise, with no regard to the uncertainty."""
    return gain(reduced.system, reduced.As, reduced.C11, None, reduced.T.T)


def by_default(reduced: ReducedSystem, uncertain: Array) -> HighGain | None:
    """Half of what the Kalman gain lets through, where that can be had."""
    problem = _problem(reduced, uncertain)
    plain = problem.peak(kalman_gain(reduced))
    try:
        return problem.solve(plain / 2) if plain else None
    except Infeasible:
        return None


def as_asked(
    plant: Plant,
    reduced: ReducedSystem,
    uncertain: Array,
    sigma: float,
    q: float | None,
    Q: float | None,
) -> HighGain:
    """σ, q and Q are in the spec's units, in which Eu has orthonormal columns."""
    scaled, (z, y) = _problem(reduced, uncertain), _units(plant, reduced)
    from_noise = z[:, None] * scaled.Q * z / (y.mean() * plant.period) ** 2
    found = replace(
        scaled,
        A=z[:, None] * scaled.A / z / plant.period,
        C=y[:, None] * scaled.C / z,
        Eu=np.linalg.qr(z[:, None] * scaled.Eu)[0],
        Q=Q * np.eye(len(z)) if Q else from_noise,
    ).solve(sigma, q)
    return replace(found, K=found.K / z[:, None] * y * plant.period)


def sampled_observer(sampled: System, continuous: ResidualGenerator) -> ResidualGenerator:
    """With the continuous observer's poles s at exp(s T), where they can be placed."""
    reduced, modes = ReducedSystem(sampled), np.linalg.eigvals(continuous.F)
    poles = [complex(np.exp(s)) for s in sorted(modes, key=lambda s: s.real) if s.imag >= 0]
    try:
        return reduced.observer(gain(sampled, reduced.As, reduced.C11, poles))
    except Infeasible:
        return reduced.observer(kalman_gain(reduced))


def paper_gains(
    plant: Plant, reduced: ReducedSystem, K: Array, tuned: HighGain | None
) -> dict[str, Array]:
    """In the spec's units and time domain."""
    z, y = _units(plant, reduced)
    gains = {
        "T": z[:, None] * reduced.T / plant.state_unit,
        "V": y[:, None] * reduced.V1 / plant.output_unit,
        "As": z[:, None] * reduced.As / z / plant.period,
        "C11": y[:, None] * reduced.C11 / z,
        "K": z[:, None] * K / y / plant.period,
    }
    if tuned:
        gains |= {"q": np.array(tuned.q), "attenuation": np.array(tuned.attenuation)}
    return gains


def _problem(reduced: ReducedSystem, uncertain: Array) -> AttenuationProblem:
    Eu = independent(unit_columns(without_rounding(reduced.T @ uncertain, uncertain)))
    Q = np.diag(np.linalg.norm(reduced.T * reduced.system.state_noise, axis=1) ** 2)
    return AttenuationProblem(reduced.As, reduced.C11, Eu, Q, reduced.system.discrete)


def _units(plant: Plant, reduced: ReducedSystem) -> tuple[Array, Array]:
    """Of z1 and of V1 y: each is in the unit of the state or output that it keeps."""

    def kept(rows: Array, unit: Array) -> Array:
        alone = np.count_nonzero(rows, axis=0) == 1
        return np.array([unit[np.argmax(alone & (row == 1))] for row in rows])

    return kept(reduced.T, plant.state_unit), kept(reduced.V1, plant.output_unit)
