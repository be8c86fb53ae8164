"""One sample of dx/dt = A x + B w(t), where only bounds on w are known. Nothing is approximated:

x⁺ = Φ x + Γ B w̄ + ∫ (exp(A τ) B − Γ B / T) w dτ,   with w̄ the mean of w over the sample.
"""

from dataclasses import dataclass

import numpy as np

from codegen.schemes.adaptive.decay import powers
from modelspec.discretisation import zero_order_hold
from modelspec.numeric import Array

_FEWEST_PIECES, _MOST_PIECES = 256, 2**15
STIFFEST = _MOST_PIECES  # |λ|·T


@dataclass(frozen=True)
class Holding:
    transition: Array  # Φ
    hold: Array  # Γ
    spread: Array  # times the radius of w, it bounds the integral
    reach: Array  # ∫|exp(A τ)|dτ: times the size of A x(0) + B w, it bounds how far x moves


def stiffness(A: Array, period: float) -> float:
    return float(np.abs(np.linalg.eigvals(np.abs(A))).max() * period)


def holding(A: Array, B: Array, period: float) -> Holding:
    """The integrals are upper sums: within a piece h, |exp(A σ) − I| ≤ exp(|A| h) − I."""
    pieces = int(np.clip(100 * stiffness(A, period), _FEWEST_PIECES, _MOST_PIECES))
    h = period / pieces
    transition, hold = zero_order_hold(A, period)
    flows = powers(zero_order_hold(A, h)[0], np.eye(len(A)), pieces)
    total = h * np.abs(flows).sum(axis=0)
    drift = total @ np.abs(A) @ zero_order_hold(np.abs(A), h)[1]
    spread = h * np.abs(flows @ B - hold @ B / period).sum(axis=0) + drift @ np.abs(B)
    return Holding(transition, hold, spread, total + drift)


def stepping(A: Array, B: Array) -> Holding:
    """The same for x⁺ = A x + B w."""
    return Holding(A, np.eye(len(A)), np.zeros_like(B), np.zeros_like(A))
