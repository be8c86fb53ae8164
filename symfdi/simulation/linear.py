"""Integrating dx/dt = A x + b + G g(t) by the matrix exponential, however stiff A is.

The forces g are fitted by polynomials, on pieces that are halved until the fit is close.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.linalg import expm, matrix_balance

from modelspec.numeric import Array
from symfdi.simulation.vector_function import VectorFunction

_DEGREE = 8
_NODES = (chebyshev.chebpts2(_DEGREE + 1) + 1) / 2  # on [0, 1], ends included
# From values at the nodes: to the last Chebyshev coefficients, and to the derivatives at 0.
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))[-2:].T
_TO_DERIVATIVES = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE)).T * [
    math.factorial(order) for order in range(_DEGREE + 1)
]
_TOLERANCE = 1e-9  # of each force's peak
_SHORTEST = 1e-10  # of a sample: the piece in which a jump is left
_MOST_PIECES = 20_000


class LinearFlow:
    def __init__(self, rates: VectorFunction) -> None:
        self._rates = rates
        self._states = slice(1, 1 + len(rates.matrix))
        self._peaks = np.zeros((len(rates.factors), 1))
        self._responses: dict[str, tuple[Array, Array]] = {}

    def __call__(self, z: Array, end: float) -> Array:
        rates, x = self._rates, z[self._states]
        start, pending = float(z[0]), [float(end - z[0])]
        shortest = max(_SHORTEST * pending[0], 256 * math.ulp(end))
        for _ in range(_MOST_PIECES):
            span = pending.pop()
            slope = rates.matrix.dot(z) + rates.constant
            if rates.factors:
                forces = self._forces(z, start, span)
                misfit = np.abs(forces.dot(_TO_TAIL)) > _TOLERANCE * self._peaks
                if span > shortest and misfit.any():
                    pending += [span / 2, span / 2]
                    continue
                slope += rates.weights.dot(forces[:, 0])
                derivatives = (forces - forces[:, :1]).dot(_TO_DERIVATIVES)
                x += self._response(span)[1].dot(derivatives.ravel())
            x += self._response(span)[0].dot(slope)
            start += span
            if not pending:
                return x
        return x * np.nan

    def _forces(self, z: Array, start: float, span: float) -> Array:
        # Just inside the piece, because a jump on either end belongs to one side only.
        margin = min(16 * math.ulp(start + span), span / 2)
        points = z[:, None].repeat(len(_NODES), axis=1)
        points[0] = start + margin + (span - 2 * margin) * _NODES
        forces = self._rates.factors_at(points)
        self._peaks = np.maximum(self._peaks, np.abs(forces).max(axis=1, keepdims=True))
        return forces

    def _response(self, span: float) -> tuple[Array, Array]:
        """How far x moves for its slope at the start, and for each derivative of each force."""
        key = f"{span:.8e}"  # rounding makes equal spans differ
        if key not in self._responses:
            n, count = self._rates.weights.shape
            A = self._rates.matrix[:, self._states]
            balanced, (scale, _) = matrix_balance(A * span, permute=False, separate=True)
            G = self._rates.weights / scale[:, None]
            norms = np.abs(G).max(axis=0)
            # Beside x, a constant for each state and a chain of integrators for each force.
            system = np.zeros((2 * n + count * len(_NODES),) * 2)
            system[:n, : 2 * n] = np.hstack((balanced, np.eye(n)))
            system[:n, 2 * n :: len(_NODES)] = G / norms
            system[2 * n :, 2 * n :] = np.kron(np.eye(count), np.eye(len(_NODES), k=1))
            moved = span * scale[:, None] * expm(system)[:n, n:]
            self._responses[key] = moved[:, :n] / scale, moved[:, n:] * norms.repeat(len(_NODES))
        return self._responses[key]
