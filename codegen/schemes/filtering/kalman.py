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
    d: Value  # the unknown inputs
    whitened: Value  # the innovation without what the unknown inputs explain; 0 where missing


@dataclass(frozen=True)
class ReadingNoise:
    variances: Value
    shared: Value  # a column for each further source, which may show in several outputs


class Gain:
    """For a prediction whose error is e + E d, and innovation = H e + G d + noise.

    P is the covariance of e, and R the noise. The paper's matrices are formed
    from the factors of V = L D Lᵀ, never from an inverse. Where the measurements say less
    about an unknown input than `least_information`, as when H E loses rank or a sensor is
    missing, that input is taken as noise of the inverse variance and the step stays finite.
    """

    def __init__(
        self,
        P: Value,
        H: Value,
        R: ReadingNoise,
        present: Value,
        E: Value,
        G: Value,
        least_information: Value,
    ) -> None:
        HP = (H @ P).named("HP")
        # Padding both diagonals by more than rounding can take away keeps the new P positive.
        padding = 4 * np.sqrt(len(P) + len(H)) * epsilon()
        padded = symmetric(HP @ H.T + R.shared @ R.shared.T) * (
            1 + diagonal_matrix(padding * np.ones(len(H)))
        )
        V = (padded + diagonal_matrix(where(present, R.variances, np.inf))).named("V")  # (22)
        self._L, self._weights = L, weights = factor(V)
        W = forward(L.named("L"), HP).named("W")
        self._K = K = (weights.named("weights") * W).T.named("K")  # (19), as K L

        self._roots = sqrt(weights).named("root_weights")
        self._G = forward(L, G).named("G")
        self._G_weighted = (weights * self._G).named("G_weighted")
        M, d_weights, floor = _information(self._G_weighted.T @ self._G, least_information)
        self._M, self._d_weights = M.named("M"), d_weights.named("d_weights")
        self._eta = (E - K @ self._G).named("eta")  # (20)
        spread = forward(M, self._eta.T)
        # What the measurements tell, less what the unknown inputs take back, in one pass over P.
        gained = stack([K.T, -d_weights * spread]).T @ stack([W, spread])
        self.P = symmetric(P + diagonal_matrix(padding * diagonal(P)) - gained).named("P")  # (17)

        self.d_variance = column_sums(d_weights * square(forward(M, np.eye(len(M)))))
        self.d_found = (d_weights > 0) & (d_weights * floor < 0.99)  # and not taken as noise
        self.redundancy = total(present) - total(self.d_found)
        # Their product, zeros aside, is 1 / det of the covariance that is whitened.
        self.precisions = stack([weights, d_weights])

    def __call__(self, innovation: Value) -> Correction:
        """For each column of innovations."""
        nu, M = forward(self._L, innovation).named("nu"), self._M
        d = backward(M, self._d_weights * forward(M, self._G_weighted.T @ nu)).named("d")  # (21)
        return Correction(
            change=(self._K @ nu + self._eta @ d).named("change"),  # (16), (18)
            d=d,
            whitened=(self._roots * (nu - self._G @ d)).named("whitened"),
        )


def least_squares(G: Value, weights: Operand, target: Value, least_information: Value) -> Value:
    """The d that best explains target = G d, with the same floor as in `Gain`."""
    G_weighted = G * weights
    M, d_weights, _ = _information(G_weighted.T @ G, least_information)
    return backward(M, d_weights * forward(M, G_weighted.T @ target))


def variances_alone(G: Value, weights: Operand, least_information: Value) -> Value:
    """Their product is the determinant of the covariance that `least_squares` would have."""
    return _information((G * weights).T @ G, least_information)[1]


def _information(matrix: Value, least: Value) -> tuple[Value, Value, Value]:
    """Factor with a floor, which also catches columns that are dependent up to rounding."""
    information = symmetric(matrix).named("information")
    has_predecessor = np.arange(len(information)) > 0
    floor = least + 64 * epsilon() * has_predecessor * diagonal(information)
    return *factor(information, floor), floor
