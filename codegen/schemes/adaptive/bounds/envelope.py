"""The α and δ of (7): an envelope of the error's impulse response that holds for every k.

One rate for a whole row would charge a fast mode at the pace of the slowest. So the envelope is
a sum, entry by entry:   |rows A⁰ᵏ columns| ≤ Σₘ αₘ δₘᵏ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codegen.schemes.bases import upright
from modelspec.numeric import Array

Truths = NDArray[np.bool_]

_SLOWEST_MODE = 2000  # samples; a slower mode counts as one that never dies
_MOST_RATES = 7
_TAIL = 1e-4
_HANDOVERS = (1, 2, 3, 4.5, 7, 12)  # in time constants of the next faster rate


@dataclass(frozen=True)
class Envelope:
    delta: Array  # a rate for each term, rising from 0
    alpha: Array  # term × row × column
    bounded: Truths  # the rows that no lasting mode reaches. The others have α = 0.

    @property
    def time_constant(self) -> float:
        """Of the slowest term, in samples."""
        return float(1 / (1 - self.delta[-1]))


def powers(matrix: Array, start: Array, count: int) -> Array:
    """start @ matrixᵏ for each k below count, along the first axis."""
    found = start[None]
    while len(found) < count:
        found, matrix = np.concatenate([found, found @ matrix]), matrix @ matrix
    return found[:count]


def find_envelope(A0: Array, rows: Array, columns: Array) -> Envelope:
    """The states should be in units of similar size."""
    A0, rows, columns, bounded = _without_lasting_modes(A0, rows, columns)
    radius = np.abs(np.linalg.eigvals(A0)).max(initial=0.0)
    slowest = max(-1.6 / np.log(max(radius, 1e-9)), 0.7)
    count = int(np.clip(np.ceil(np.log2(slowest / 0.7)) + 1, 1, _MOST_RATES))
    times = np.append(0.0, np.geomspace(slowest, 0.7, count)[::-1])
    delta = np.append(0.0, np.exp(-1 / times[1:]))

    # With S = A⁰/δ and ‖Sᴷ‖ ≤ 1, any later response is |r Sʲ Sᵐᴷ b| ≤ ‖r Sʲ‖₁ ‖Sᴷ b‖∞, j < K.
    S = A0 / delta[-1]
    horizon, leap = 1, S
    while horizon < 4 or np.abs(leap).sum(axis=1).max(initial=0.0) > _TAIL:
        horizon, leap = 2 * horizon, leap @ leap
    left = np.abs(leap @ columns).max(axis=0, initial=0.0)

    paths = np.linalg.matrix_power((A0 != 0) | np.eye(len(A0), dtype=bool), len(A0))
    reached = (rows != 0) @ paths @ (columns != 0)
    alpha = np.zeros((len(delta), len(rows), columns.shape[1]))
    for index in np.flatnonzero(bounded):
        ahead = powers(S, rows[index], horizon)
        tail = np.abs(ahead).sum(axis=1).max() * left * reached[index]
        alpha[:, index] = _cover(np.abs(ahead @ columns), tail, delta, times)
    return Envelope(delta, alpha * (1 + 1e-6), bounded)


def _without_lasting_modes(
    A0: Array, rows: Array, columns: Array
) -> tuple[Array, Array, Array, Truths]:
    """A mode that never dies does no harm to the rows that cannot see it."""
    from scipy.linalg import schur

    limit = 1 - 1 / _SLOWEST_MODE
    _, basis, lasting = schur(A0, sort=lambda re, im: np.hypot(re, im) > limit)
    if not lasting:
        return A0, rows, columns, np.ones(len(rows), dtype=bool)
    seen = np.abs(rows @ basis[:, :lasting]).max(axis=1)
    kept = upright(basis[:, lasting:].T).T
    bounded = seen <= 1e-12 * np.abs(rows).max(axis=1)
    return kept.T @ A0 @ kept, rows @ kept, kept.T @ columns, bounded


def _cover(response: Array, tail: Array, delta: Array, times: Array) -> Array:
    """The α of each rate, for responses (k × column) that are divided by the slowest δᵏ.

    From the slowest on, each rate covers what is left from the time when the faster ones have
    faded; the last, δ = 0, covers k = 0. Each column keeps the handover with the smallest sum.
    """
    steps = np.arange(len(response))[:, None]
    best, least = np.zeros((len(delta), response.shape[1])), np.full(response.shape[1], np.inf)
    for handover in _HANDOVERS:
        alpha, left = np.zeros_like(best), response
        for term in range(len(delta) - 1, 0, -1):
            start = min(int(handover * times[term - 1]) + 1, len(left))
            shape = (delta[term] / delta[-1]) ** steps[: len(left)]
            alpha[term] = (left[start:] / np.maximum(shape[start:], 1e-300)).max(axis=0, initial=0)
            if term == len(delta) - 1:
                alpha[term] = np.maximum(alpha[term], tail)
            left = left[:start] - alpha[term] * shape[:start]
        alpha[0] = np.maximum(left[0], 0)
        sums = (1 / (1 - delta)) @ alpha
        best, least = np.where(sums < least, alpha, best), np.minimum(sums, least)
    return best
