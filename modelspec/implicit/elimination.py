"""A linear system's factorisation as nodes of the graph, which are numbers only when they run.

The order of the steps is fixed beforehand, so each is one that no regular matrix can break: a
constant pivot, a pivot of a definite matrix such as a mass matrix, Cramer's rule, or Gram-Schmidt.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from modelspec.graph import named
from modelspec.numeric import Array, approximate, rounded

Point = dict[sp.Basic, Any]

_SINGULAR = 1e-11  # the least singular value, with rows and columns of length one
_WEAKEST_PIVOT = 0.1  # of the largest entry in its column


def values_at(matrix: Sequence[Sequence[sp.Expr]], point: Point) -> Array:
    return np.array([[approximate(entry, point) for entry in row] for row in matrix], float)


def is_regular(matrix: Array) -> bool:
    with np.errstate(all="ignore"):
        scaled = _equilibrated(matrix)
    return bool(np.isfinite(scaled).all() and np.linalg.svd(scaled)[1][-1] > _SINGULAR)


def _equilibrated(matrix: Array) -> Array:
    for axis in (0, 1) * 4:
        matrix = matrix / np.linalg.norm(matrix, axis=axis, keepdims=True)
    return matrix


@dataclass(frozen=True)
class LinearSolver:
    """The matrix is regular at the first of the `points`. `inverse` takes each 1/pivot."""

    name: str  # for the nodes of the factorisation
    points: Sequence[Point]
    constants: Collection[sp.Symbol] = ()
    inverse: Callable[[sp.Expr], sp.Expr] = lambda pivot: 1 / pivot

    def solve(
        self, matrix: Sequence[Sequence[sp.Expr]], right: Sequence[sp.Expr], names: Sequence[str]
    ) -> list[sp.Expr]:
        rows = [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
        return self._solve(rows, list(names))

    def _solve(self, rows: list[list[sp.Expr]], names: list[str]) -> list[sp.Expr]:
        """Each row ends with its right-hand side."""
        n = len(rows)
        if n == 1:
            return [named(names[0], rows[0][1] * self.inverse(rows[0][0]))]
        rows = [
            [
                named(f"{self.name if j < n else names[0]}_{'ab'[j // n]}{n}_{i}_{j}", x)
                for j, x in enumerate(row)
            ]
            for i, row in enumerate(rows)
        ]
        if n == 2:
            (a, b, e), (c, d, f) = rows
            share = named(f"{self.name}_per_determinant", self.inverse(a * d - b * c))
            return [
                named(names[0], (d * e - b * f) * share),
                named(names[1], (a * f - c * e) * share),
            ]
        matrix = [row[:-1] for row in rows]
        values = [values_at(matrix, point) for point in self.points]
        pivot = _definite_pivot(values) or self._constant_pivot(matrix, values[0])
        if pivot is None:
            return self._orthogonalised(rows, names, values[0])
        i, j = pivot
        share = named(f"{self.name}_per_pivot{n}", self.inverse(rows[i][j]))
        rest = [
            [x - factor * y for k, (x, y) in enumerate(zip(row, rows[i], strict=True)) if k != j]
            for r, row in enumerate(rows)
            if r != i
            for factor in [named(f"{self.name}_l{n}_{r}", row[j] * share)]
        ]
        found = self._solve(rest, names[:j] + names[j + 1 :])
        own = (rows[i][n] - _dot(matrix[i][:j] + matrix[i][j + 1 :], found)) * share
        return [*found[:j], named(names[j], own), *found[j:]]

    def _constant_pivot(self, matrix: list[list[sp.Expr]], values: Array) -> tuple[int, int] | None:
        """The one that fills fewest zeros."""
        sizes, filled = (
            np.abs(_equilibrated(values)),
            np.array([[x != 0 for x in r] for r in matrix]),
        )
        choices = [
            ((filled[i].sum() - 1) * (filled[:, j].sum() - 1), not matrix[i][j].is_number, i, j)
            for i, j in np.argwhere(sizes > _WEAKEST_PIVOT * sizes.max(axis=0)).tolist()
            if all(symbol in self.constants for symbol in matrix[i][j].free_symbols)
        ]
        return min(choices)[2:] if choices else None

    def _orthogonalised(
        self, rows: list[list[sp.Expr]], names: list[str], values: Array
    ) -> list[sp.Expr]:
        """Modified Gram-Schmidt without roots, on rows that are scaled alike."""
        n, sizes = len(rows), np.linalg.norm(values / np.linalg.norm(values, axis=0), axis=1)
        weights = [sp.Rational(str(rounded(1 / size, 1))) for size in sizes]
        columns = [[w * row[j] for w, row in zip(weights, rows, strict=True)] for j in range(n + 1)]
        triangle: dict[tuple[int, int], sp.Expr] = {}
        for j, axis in enumerate(columns[:n]):
            share = named(f"{self.name}_per_length{j}", self.inverse(_dot(axis, axis)))
            for k in range(j + 1, n + 1):
                stem = self.name if k < n else names[0]
                r = triangle[j, k] = named(f"{stem}_r{j}_{k}", _dot(axis, columns[k]) * share)
                columns[k][:] = [
                    named(f"{stem}_q{j}_{i}_{k}", columns[k][i] - r * axis[i]) for i in range(n)
                ]
        found: list[sp.Expr] = []
        for j in reversed(range(n)):
            later = _dot([triangle[j, k] for k in range(j + 1, n)], found)
            found.insert(0, named(names[j], triangle[j, n] - later))
        return found


def _dot(a: Sequence[sp.Expr], b: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(x * y for x, y in zip(a, b, strict=True)))


def _definite_pivot(values: Sequence[Array]) -> tuple[int, int] | None:
    """If some order and signs of the rows make the matrix symmetric and positive definite.

    No pivot on that diagonal can vanish before the matrix itself is singular. And of all orders,
    it has the largest product.
    """
    from scipy.optimize import linear_sum_assignment

    order = np.argsort(linear_sum_assignment(-np.log(np.abs(values[0]) + 1e-300))[1])
    signs = np.sign(values[0][order].diagonal())[:, None]
    arranged = [signs * matrix[order] for matrix in values if np.isfinite(matrix).all()]
    if not all(np.allclose(matrix, matrix.T, rtol=1e-9, atol=0) for matrix in arranged):
        return None
    scale = arranged[0].diagonal() ** -0.5
    is_definite = np.linalg.eigvalsh(arranged[0] * scale * scale[:, None])[0] > _SINGULAR
    return (int(order[0]), 0) if is_definite else None
