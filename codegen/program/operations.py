"""What a scheme can do with values, besides Python's operators."""

from collections.abc import Sequence

import numpy as np

from codegen.program.values import Operand, Value, as_value, elementwise, gather, operation, unknown


def epsilon() -> Value:
    """The spacing of numbers near 1 in the precision that the program runs in."""
    return operation("epsilon", (), unknown(1))


def where(condition: Operand, a: Operand, b: Operand) -> Value:
    return elementwise("where", condition, a, b)


def minimum(a: Operand, b: Operand) -> Value:
    """b where a is NaN."""
    return elementwise("minimum", a, b)


def maximum(a: Operand, b: Operand) -> Value:
    """b where a is NaN."""
    return elementwise("maximum", a, b)


def clip(x: Operand, low: Operand, high: Operand) -> Value:
    return minimum(maximum(x, low), high)


def square(x: Value) -> Value:
    return x * x


def sqrt(x: Operand) -> Value:
    return elementwise("sqrt", x)


def exp(x: Operand) -> Value:
    return elementwise("exp", x)


def floor(x: Operand) -> Value:
    return elementwise("floor", x)


def finite(x: Operand) -> Value:
    return elementwise("finite", x)


def _reduce(op: str, x: Value, empty: float) -> Value:
    """Fold an elementwise operation over all the entries."""
    if x.known.size <= 1:
        return x if x.known.size else as_value(empty)
    fold = {"add": np.sum, "maximum": np.max, "and": np.min, "or": np.max}[op]
    return operation("reduce", (x,), np.full((1, 1), fold(x.known)), op)  # type: ignore[operator]


def total(x: Value) -> Value:
    return _reduce("add", x, 0.0)


def largest(x: Value) -> Value:
    """Of entries that are not NaN; what NaN gives is left to the target."""
    return _reduce("maximum", x, -np.inf)


def every(truths: Value) -> Value:
    return _reduce("and", truths, 1.0)


def some(truths: Value) -> Value:
    return _reduce("or", truths, 0.0)


def column_sums(x: Value) -> Value:
    """As a column."""
    return x.T @ np.ones((len(x), 1))


def block(rows: Sequence[Sequence[Operand]]) -> Value:
    sources, places, start = [], [], 0
    for row in rows:
        parts = []
        for part in map(as_value, row):
            parts.append(start + np.arange(part.known.size).reshape(part.shape))
            sources.append(part)
            start += part.known.size
        places.append(np.hstack(parts))
    return gather(sources, np.vstack(places))


def stack(parts: Sequence[Operand]) -> Value:
    """One above the other."""
    return block([[part] for part in parts]) if parts else as_value(np.zeros((0, 1)))


def beside(parts: Sequence[Operand]) -> Value:
    return block([parts])


def diagonal(matrix: Value) -> Value:
    """The diagonal of a square matrix, as a column."""
    return gather([matrix], np.arange(len(matrix))[:, None] * (len(matrix) + 1))


def diagonal_matrix(column: Operand) -> Value:
    entries = as_value(column)
    return gather([entries], np.diag(np.arange(len(entries)) + 1) - 1, symmetric=True)


def symmetric(matrix: Value) -> Value:
    """The lower triangle, mirrored. Whatever serves only the upper one is never computed."""
    if matrix.symmetric:
        return matrix
    known = np.where(np.tri(len(matrix), dtype=bool), matrix.known, matrix.known.T)
    return operation("symmetric", (matrix,), known, symmetric=True)


def factor(matrix: Value, floor: Operand = 0.0) -> tuple[Value, Value]:
    """matrix = L D Lᵀ, read from its lower triangle: the unit triangle L, and the column 1/D.

    For each column j in turn, with a the column as the earlier steps have left it:

        pivot = maximum(a[j], floor[j]);   weight[j] = 1/pivot if pivot > 0 else 0
        L[i, j] = a[i] * weight[j];        matrix[i, k] -= L[i, j] * a[k]     for i ≥ k > j

    So an infinite diagonal entry takes its row and column out, with a weight of zero.
    """
    size = len(matrix)
    filled = np.tril(matrix.known != 0)
    for j in range(size):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        filled[np.ix_(below, below)] = True
    triangle = np.where(np.tril(filled, -1), np.nan, np.eye(size))
    both = Value("factor", (matrix, as_value(floor) + np.zeros((size, 1))), unknown(0, 0))
    return result(both, 0, triangle), result(both, 1, unknown(size))


def result(source: Value, index: int, known: np.ndarray, symmetric: bool = False) -> Value:
    """One result of an operation that has several."""
    return operation("result", (source,), known, index, symmetric)


def forward(L: Value, B: Operand) -> Value:
    """L⁻¹ B, for a unit lower triangle L."""
    return _substitute("forward", L, as_value(B), L.known != 0, range(len(L)))


def backward(L: Value, B: Operand) -> Value:
    """L⁻ᵀ B, for a unit lower triangle L."""
    return _substitute("backward", L, as_value(B), L.known.T != 0, range(len(L))[::-1])


def _substitute(op: str, L: Value, B: Value, links: np.ndarray, order: range) -> Value:
    if np.array_equal(L.known, np.eye(len(L))):
        return B
    known = B.known.copy()
    for row in order:
        others = links[row] & (np.arange(len(L)) != row)
        known[row, (known[others] != 0).any(axis=0)] = np.nan
    return operation(op, (L, B), known)


def solve_spd(matrix: Value, B: Operand, floor: Operand = 0.0) -> Value:
    """matrix⁻¹ B for a symmetric positive matrix; see `factor` for the floor."""
    L, weights = factor(matrix, floor)
    return backward(L, weights * forward(L, B))
