"""One basis for each subspace, whichever of the equally good ones a factorisation returned.

LAPACK's signs, and its axes where singular values are equal, differ between processors. Gains and
saved states are written in these bases, so they must not.
"""

import numpy as np

from modelspec.numeric import Array

_GOOD_PIVOT = 1 / np.pi  # of the best one; not a ratio that a plant's round numbers could give
_EQUAL = 1e-7  # of the largest value


def pivots(rows: Array) -> list[int]:
    """A column for each of these independent rows: in turn the first that adds enough."""
    chosen, left = [], rows
    for _ in rows:
        lengths = np.linalg.norm(left, axis=0)
        chosen.append(pivot := int(np.argmax(lengths >= _GOOD_PIVOT * lengths.max())))
        along = left[:, [pivot]] / (lengths[pivot] or 1)
        left = left - along @ (along.conj().T @ left)
    return chosen


def turning(rows: Array) -> Array:
    """The rotation that makes the rows triangular in their pivots, with a positive diagonal."""
    Q, R = np.linalg.qr(rows[:, pivots(rows)])
    return np.asarray(Q * np.where(np.diag(R) == 0, 1, np.sign(np.diag(R)))).conj().T


def upright(rows: Array) -> Array:
    """The same for these rows as for any rotation of them."""
    return turning(rows) @ rows


def upright_axes(rows: Array, values: Array) -> Array:
    """For rows that belong to sorted singular values or eigenvalues: equal ones may be mixed."""
    apart = np.abs(np.diff(values)) > _EQUAL * np.abs(values).max(initial=0)
    return np.vstack([upright(part) for part in np.split(rows, np.flatnonzero(apart) + 1)])
