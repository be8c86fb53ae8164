"""Orthonormal bases, as columns. The matrices are scaled, so one tolerance serves every rank."""

import numpy as np

from codegen.schemes.bases import upright
from modelspec.numeric import Array

TOLERANCE = 1e-9


def norm(matrix: Array) -> float:
    return float(np.abs(matrix).max(initial=0.0))


def split(matrix: Array, size: float = 1.0) -> tuple[Array, Array]:
    """Bases of the span of the columns and of its complement; `size` is what counts as large."""
    left, values, _ = np.linalg.svd(matrix)
    count = int((values > TOLERANCE * size).sum())
    return upright(left[:, :count].T).T, upright(left[:, count:].T).T


def span(matrix: Array, size: float = 1.0) -> Array:
    return split(matrix, size)[0]


def complement(matrix: Array, size: float = 1.0) -> Array:
    return split(matrix, size)[1]


def rank(matrix: Array, size: float = 1.0) -> int:
    return int(np.linalg.matrix_rank(matrix, TOLERANCE * size))


def unit_columns(matrix: Array) -> Array:
    """Without the columns that are zero."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix[:, lengths > 0] / lengths[lengths > 0]


def without_rounding(result: Array, operand: Array) -> Array:
    """Zero where only rounding is left of the operand, which would else pass for a direction."""
    return np.where(np.abs(result) > TOLERANCE**1.5 * norm(operand), result, 0)


def independent(columns: Array) -> Array:
    """Each of these unit columns that adds to the span of those before it."""
    kept = columns[:, :0]
    for column in columns.T:
        more = np.column_stack([kept, column])
        if rank(more) == more.shape[1]:
            kept = more
    return kept


def pseudo_inverse(matrix: Array, size: float = 1.0) -> Array:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > TOLERANCE * size
    return right[kept].T / values[kept] @ left[:, kept].T


def reachable(A: Array, start: Array) -> Array:
    """The least subspace that holds these unit columns and that A maps into itself."""
    moves = A - np.trace(A) / max(len(A), 1) * np.eye(len(A))
    size = max(norm(moves), 1e-4 * norm(A))
    found, rest = split(start)
    new = found
    while new.size and rest.size:
        added, left = split(rest.T @ moves @ new, size)
        new, rest = rest @ added, rest @ left
        found = np.hstack([found, new])
    return found


def observable(A: Array, C: Array) -> tuple[Array, Array]:
    """Bases of the complement of the unobservable subspace, and of that subspace."""
    seen = reachable(A.T, span(C.T, norm(C)))
    return seen, complement(seen)


def is_stable(A: Array, discrete: bool) -> bool:
    """Strictly, and by more than rounding. Continuous time is counted in samples."""
    if not np.isfinite(A).all():
        return False
    modes = np.linalg.eigvals(A)
    return bool(((np.abs(modes) - 1 if discrete else modes.real) < -1e-10).all())
