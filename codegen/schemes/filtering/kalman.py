"""The correction step of the Kalman filter with unknown inputs: (16)–(22) of Li et al."""

from dataclasses import dataclass

import numpy as np

from codegen.program.operations import (
    backward,
    column_sums,
    diagonal,
    diagonal_matrix,
    epsilon,
    factor,
    forward,
    sqrt,
    square,
    stack,
    symmetric,
    total,
    where,
)
from codegen.program.values import Operand, Value


@dataclass(frozen=True)
class Correction:
    change: Value  # of the state estimate
    P: Value
    d: Value  # the unknown inputs
    d_variance: Value
    d_found: Value  # whether the measurements, and not the floor, gave each
    whitened: Value  # the innovation without what the unknown inputs explain; 0 where missing
    precisions: Value  # their product, zeros aside, is 1 / det of the covariance that was whitened
    redundancy: Value  # measurements present, less the unknown inputs that they had to find


def correct(
    P: Value,
    H: Value,
    R: Value,
    innovation: Value,
    present: Value,
    E: Value,
    G: Value,
    least_information: Value,
) -> Correction:
    """Correct a prediction whose error is e + E d, from innovation = H e + G d + noise.

    P is the covariance of e, and R the column of the noise's variances. The paper's matrices are
    formed from the factors of V = L D Lᵀ, never from an inverse. Where the measurements say less
    about an unknown input than `least_information`, as when H E loses rank or a sensor is
    missing, that input is taken as noise of the inverse variance and the step stays finite.
    """
    HP = (H @ P).named("HP")
    HPH = symmetric(HP @ H.T)
    # Padding both diagonals by more than rounding can take away keeps the new P positive.
    padding = 4 * np.sqrt(len(P) + len(H)) * epsilon()
    padded = HPH * (1 + diagonal_matrix(padding * np.ones(len(H))))
    V = (padded + diagonal_matrix(where(present, R, np.inf))).named("V")  # (22)
    L, weights = factor(V)
    W = forward(L.named("L"), HP).named("W")
    nu = forward(L, innovation).named("nu")
    gain = (weights.named("weights") * W).T.named("K")  # (19), as K L

    G_white = forward(L, G).named("G")
    G_weighted = weights * G_white
    M, d_weights, floor = _information(G_weighted.T @ G_white, least_information)
    d = backward(M, d_weights * forward(M, G_weighted.T @ nu)).named("d")  # (21)
    eta = (E - gain @ G_white).named("eta")  # (20)
    spread = forward(M, eta.T)
    M_inverse = forward(M, np.eye(len(M)))
    found = (d_weights > 0) & (d_weights * floor < 0.99)
    change = (gain @ nu + eta @ d).named("change")  # (16), (18)
    # What the measurements tell, less what the unknown inputs take back, in one pass over P.
    gained = stack([gain.T, -d_weights * spread]).T @ stack([W, spread])
    return Correction(
        change=change,
        P=symmetric(P + diagonal_matrix(padding * diagonal(P)) - gained).named("P"),  # (17)
        d=d,
        d_variance=column_sums(d_weights * square(M_inverse)),
        d_found=found,
        whitened=sqrt(weights) * (nu - G_white @ d),
        precisions=stack([weights, d_weights]),
        redundancy=total(present) - total(found),
    )


def least_squares(G: Value, weights: Operand, target: Value, least_information: Value) -> Value:
    """The d that best explains target = G d, with the same floor as in `correct`."""
    G_weighted = G * weights
    M, d_weights, _ = _information(G_weighted.T @ G, least_information)
    return backward(M, d_weights * forward(M, G_weighted.T @ target))


def _information(matrix: Value, least: Value) -> tuple[Value, Value, Value]:
    """Factor with a floor, which also catches columns that are dependent up to rounding."""
    information = symmetric(matrix).named("information")
    has_predecessor = np.arange(len(information)) > 0
    floor = least + 64 * epsilon() * has_predecessor * diagonal(information)
    return *factor(information, floor), floor
