"""Residual generators by the nullspace method, with orthogonal transformations only.

A combination [L1 L2] of the plant's equations, x⁺ − A x − B v and y − C x − D v, is of use if it
holds neither d nor any part of x that d sets free. All such combinations form a descriptor system
M ξ⁺ − N ξ = (known signals) + noise, whose observable part is a minimal basis of the left nullspace
of [G_u G_d; I 0]. Its square-root information filter is stable, and its residual is white.
"""

from dataclasses import replace

import numpy as np

from codegen.schemes.bases import turning
from codegen.schemes.linear.generator import ResidualGenerator
from codegen.schemes.linear.plant import System
from codegen.schemes.linear.subspaces import (
    complement,
    is_stable,
    norm,
    observable,
    rank,
    span,
    split,
    unit_columns,
)
from modelspec.numeric import Array

_DOUBLINGS = 20
_NO_GROWTH = 1 + 1e-7  # rounding splits a double pole at 1 by nearly this much


def parity_generator(system: System) -> ResidualGenerator:
    """Every residual that ignores d, at the least order; there may be none."""
    rows = _decoupled_rows(system)
    return _without_idle_modes(whitened(system, *_observable_rows(system, rows))).verified()


def residual_count(system: System) -> int:
    """How many independent residuals ignore d, in either time domain."""
    rows = _decoupled_rows(system)
    return len(rows) - rank(rows[:, : len(system.A)])


def kalman_predictor(system: System) -> ResidualGenerator:
    """The steady Kalman filter of a system with no d. Hidden modes stay, unless one grows."""
    n, m = len(system.A), len(system.C)
    seen, hidden = observable(system.A, system.C)
    kept = np.eye(n) if is_stable(hidden.T @ system.A @ hidden / _NO_GROWTH, True) else seen
    k = kept.shape[1]
    rows = np.block([[kept.T, np.zeros((k, m))], [np.zeros((m, n)), np.eye(m)]])
    return whitened(system, rows, kept)


def _moves(system: System) -> Array:
    """A − I says as much as A here, and is not swamped by I when the sampling is fast."""
    return np.vstack([system.A - np.eye(len(system.A)), system.C])


def _decoupled_rows(system: System) -> Array:
    n, moves = len(system.A), _moves(system)
    rows = complement(unit_columns(np.vstack([system.E, system.G]))).T
    while True:
        free = complement(rows[:, :n].T)
        spoilt, clean = split(rows @ moves @ free, norm(moves))
        if not spoilt.size:
            return rows
        rows = clean.T @ rows


def _observable_rows(system: System, rows: Array) -> tuple[Array, Array]:
    """The rows that some residual needs, and a basis of the part of x that they hold."""
    n, moves = len(system.A), _moves(system)
    needed, rest = np.zeros((n, 0)), span(rows[:, :n].T)
    while True:
        closed = np.linalg.svd(rows[:, :n] @ rest)[0][:, rest.shape[1] :].T @ rows
        added, left = split((closed @ moves @ rest).T, norm(moves))
        if not added.size:
            return closed, needed
        needed, rest = np.hstack([needed, rest @ added]), rest @ left


def whitened(system: System, rows: Array, basis: Array) -> ResidualGenerator:
    """Scaled so that the steady error of z has unit covariance, as the residual has."""
    n, k = basis.shape
    rows = np.linalg.qr((rows * system.noise).T)[0].T / system.noise
    M, N = rows[:, :n] @ basis, rows @ np.vstack([system.A, system.C]) @ basis
    S = _steady_information(M, N)
    S = turning(S @ basis.T) @ S
    Q, R = np.linalg.qr(np.block([[S, np.zeros((k, k))], [-N, M]]), mode="complete")
    # Exact for any S, so that decoupling does not rest on convergence.
    ahead = np.linalg.solve(R[k : 2 * k, k:].T, S.T).T @ Q.T[k : 2 * k]
    check = Q.T[2 * k :]
    check = turning(-check[:, k:] @ rows[:, n:] * system.output_noise) @ check
    return ResidualGenerator(
        system,
        T=S @ basis.T,
        F=ahead[:, :k],
        K=-ahead[:, k:] @ rows[:, n:],
        W=-check[:, k:] @ rows[:, n:],
        L=-check[:, :k],
        M=basis @ np.linalg.inv(S),
        H=np.zeros((n, len(system.C))),
    )


def _without_idle_modes(g: ResidualGenerator) -> ResidualGenerator:
    """Rounding can make a hidden integrator look observable. The filter then never corrects it,
    and no residual holds it.
    """
    if is_stable(g.F, True) or not np.isfinite(g.F).all():
        return g
    from scipy.linalg import schur

    _, axes, idle = schur(g.F, sort=lambda re, im: np.hypot(re, im) > 1 - 0.5**_DOUBLINGS)
    kept = complement(axes[:, :idle])
    return replace(
        g, T=kept.T @ g.T, F=kept.T @ g.F @ kept, K=kept.T @ g.K, L=g.L @ kept, M=g.M @ kept
    )


def _steady_information(M: Array, N: Array) -> Array:
    """S, where (SᵀS)⁻¹ solves the filter's Riccati equation; each round doubles the horizon."""
    k = M.shape[1]
    first, last = -N, M
    for _ in range(_DOUBLINGS):
        gap = np.zeros_like(first)
        joined = _triangle(np.block([[last, first, gap], [first, gap, last]]))
        first, last = joined[k:, k : 2 * k], joined[k:, 2 * k :]
    start = np.block([[1e-3 * np.eye(k), np.zeros((k, k))], [first, last]])
    return _triangle(start)[k:, k:]


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))
