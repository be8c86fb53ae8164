"""Functions that generated Python calls. A module gets a copy of those that it uses.

Python's own arithmetic raises where IEEE's gives NaN or infinity, and an observer never raises.
"""

import numpy as np
from numpy import inf, nan


def _divide(a: float, b: float) -> float:
    if b:
        return a / b
    return a * float(np.copysign(inf, b))


def _sqrt(x: float) -> float:
    return x**0.5 if x >= 0.0 else nan


def _sign(x: float) -> float:
    return 1.0 if x > 0.0 else -1.0 if x < 0.0 else x


def _column(*entries: float) -> np.ndarray:
    return np.array(entries, float)[:, None]


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b, with the terms added in their order."""
    return (a[:, :, None] * b).cumsum(axis=1)[:, -1]


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float((a.ravel() * b.ravel()).cumsum()[-1])


def _minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """b where a is NaN."""
    return np.where(a < b, a, b)


def _maximum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """b where a is NaN."""
    return np.where(a > b, a, b)


def _mirror_lower(matrix: np.ndarray) -> np.ndarray:
    rows = np.arange(len(matrix))
    return np.where(rows[:, None] >= rows, matrix, matrix.T)


def _mirror_upper(matrix: np.ndarray) -> np.ndarray:
    return _mirror_lower(matrix.T)


def _interpolate(x: float, xs: np.ndarray, ys: np.ndarray) -> float:
    return float(np.interp(x, xs[:, 0], ys[:, 0]))


def _slope(x: float, xs: np.ndarray, ys: np.ndarray) -> float:
    """Of the table's segment to the right of x, or the last at its end; zero past its ends."""
    k = int(xs[:, 0].searchsorted(x, side="right")) - int(x == xs[-1, 0])
    if k in (0, len(xs)):
        return 0.0
    return float((ys[k, 0] - ys[k - 1, 0]) / (xs[k, 0] - xs[k - 1, 0]))


def _entry(position: float, table: np.ndarray) -> float:
    return float(table[int(position) if 0.0 < position < len(table) else 0, 0])


def _eliminate(matrix: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """matrix = L D L', from its lower triangle: the unit triangle L and the column 1/D.

    No pivot falls below its floor, and an infinite one gets the weight zero.
    """
    rest, L, weights = matrix.copy(), np.eye(len(matrix)), np.zeros((len(matrix), 1))
    for j in range(len(matrix)):
        pivot = max(floor[j, 0], rest[j, j])
        weights[j] = 1.0 / pivot if pivot > 0.0 else 0.0
        L[j + 1 :, j] = rest[j + 1 :, j] * weights[j]
        rest[j + 1 :, j + 1 :] -= L[j + 1 :, j, None] * rest[j + 1 :, j]
    return L, weights


def _factor(matrix: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same by LAPACK, where no pivot needs care."""
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return _eliminate(matrix, floor)
    diagonal = root.diagonal()
    pivots = (diagonal * diagonal)[:, None]
    if (pivots > floor).all() and pivots.sum() < inf:
        return root / diagonal, 1.0 / pivots
    return _eliminate(matrix, floor)


def _solve_forward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve L X = B for a unit lower triangle, row by row."""
    X = B.copy()
    for k in range(len(L) - 1):
        X[k + 1 :] -= L[k + 1 :, k, None] * X[k]
    return X


def _solve_backward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve L' X = B likewise."""
    return _solve_forward(L.T[::-1, ::-1], B[::-1])[::-1]


def _back_substitute(U: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve U X = B for a unit upper triangle, on which LAPACK exchanges no rows."""
    try:
        return np.linalg.solve(U, B)
    except np.linalg.LinAlgError:
        return np.full(B.shape, nan)


def _forward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve L X = B for a unit lower triangle."""
    return _back_substitute(L[::-1, ::-1], B[::-1])[::-1].copy()


def _backward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve L' X = B for a unit lower triangle."""
    return _back_substitute(L.T, B)
