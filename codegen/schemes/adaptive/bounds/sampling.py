"""One sample of dx/dt = A x + B w(t), where only bounds on w are known. Nothing is approximated:

x⁺ = Φ x + Γ B w̄ + ∫ (exp(A τ) B − Γ B / T) w dτ,   with w̄ the mean of w over the sample.
"""

from dataclasses import dataclass

import numpy as np

from codegen.schemes.adaptive.bounds.envelope import powers
from modelspec.discretisation import zero_order_hold
from modelspec.errors import DesignError
from modelspec.numeric import Array

_FEWEST_PIECES, _MOST_PIECES = 256, 2**15


@dataclass(frozen=True)
class Sampled:
    A: Array  # Φ
    B: Array  # Γ B
    hold: Array  # Γ
    ripple: Array  # times the radius of w, it bounds the integral
    reach: Array  # ∫|exp(A τ)|dτ: times the size of A x(0) + B w, it bounds how far x moves


def sample_continuous(A: Array, B: Array, period: float) -> Sampled:
    """The integrals are upper sums: within a piece h, |exp(A σ) − I| ≤ exp(|A| h) − I."""
    stiffness = np.abs(np.linalg.eigvals(np.abs(A))).max() * period
    if stiffness > _MOST_PIECES:
        raise DesignError(
            f"the plant's fastest mode is over {_MOST_PIECES} times quicker than the sampling",
            "Replace that mode by its steady state.",
        )
    pieces = int(np.clip(100 * stiffness, _FEWEST_PIECES, _MOST_PIECES))
    h = period / pieces
    transition, hold = zero_order_hold(A, period)
    flows = powers(zero_order_hold(A, h)[0], np.eye(len(A)), pieces)
    total = h * np.abs(flows).sum(axis=0)
    drift = total @ np.abs(A) @ zero_order_hold(np.abs(A), h)[1]
    ripple = h * np.abs(flows @ B - hold @ B / period).sum(axis=0) + drift @ np.abs(B)
    return Sampled(transition, hold @ B, hold, ripple, total + drift)


def sample_discrete(A: Array, B: Array) -> Sampled:
    """The same for x⁺ = A x + B w."""
    return Sampled(A, B, np.eye(len(A)), np.zeros_like(B), np.zeros_like(A))
