"""Gaussian elimination on sparse rows. A row maps columns to numbers that are not zero."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from flint import arb, fmpq, fmpq_mat

from modelspec.analysis.exact.numbers import MINUS_ONE, ZERO, Arithmetic, Number, Real, enclosure
from modelspec.numeric import Array

Row = dict[int, Number]

_LONGEST_RATIONAL = 4000  # bits; longer ones go on as balls, or elimination would take minutes


def add_multiple(arithmetic: Arithmetic, row: Row, factor: Number, other: Row) -> None:
    """row += factor · other."""
    for column, entry in other.items():
        total = arithmetic.add_product(row.get(column, ZERO), factor, entry)
        if total:
            row[column] = total
        else:
            row.pop(column, None)


def combination(arithmetic: Arithmetic, weights: Row, rows: Sequence[Row]) -> Row:
    """The row vector `weights` times the matrix `rows`."""
    total: Row = {}
    for index, weight in weights.items():
        add_multiple(arithmetic, total, weight, rows[index])
    return total


class Echelon:
    """Equations `row · variables = 0`, each solved for one variable in terms of later ones."""

    def __init__(self, arithmetic: Arithmetic, solved: Mapping[int, Row] | None = None) -> None:
        self.arithmetic = arithmetic
        self.solved: dict[int, Row] = dict(solved or {})

    def reduced(self, row: Row) -> Row:
        """The row with every solved variable substituted."""
        row = dict(row)
        for column, solution in self.solved.items():
            if column in row:
                add_multiple(self.arithmetic, row, row.pop(column), solution)
        return row

    def solve(self, row: Row, columns: Iterable[int]) -> int:
        """Solve a reduced row for the one of these variables with the largest coefficient."""
        pivot = max(columns, key=lambda column: abs(enclosure(row[column]).mid()))
        factor = self.arithmetic.product(MINUS_ONE, self.arithmetic.reciprocal(row[pivot]))
        self.solved[pivot] = {
            column: _bounded(self.arithmetic.product(factor, entry))
            for column, entry in row.items()
            if column != pivot
        }
        return pivot


def _bounded(value: Number) -> Number:
    too_long = type(value) is fmpq and value.height_bits() > _LONGEST_RATIONAL
    return Real(arb(value), value) if too_long else value


def pivot_columns(arithmetic: Arithmetic, rows: Iterable[Row]) -> list[int]:
    """A largest set of independent columns."""
    echelon = Echelon(arithmetic)
    for row in rows:
        if rest := echelon.reduced(row):
            echelon.solve(rest, rest)
    return sorted(echelon.solved)


def rank(arithmetic: Arithmetic, rows: Iterable[Row]) -> int:
    return len(pivot_columns(arithmetic, rows))


def transposed(rows: Sequence[Row], width: int) -> list[Row]:
    columns: list[Row] = [{} for _ in range(width)]
    for index, row in enumerate(rows):
        for column, entry in row.items():
            columns[column][index] = entry
    return columns


def rational_matrix(rows: Sequence[Row], width: int) -> fmpq_mat | None:
    """The rows as a dense matrix, unless an entry is not rational."""
    matrix = fmpq_mat(len(rows), width)
    for index, row in enumerate(rows):
        for column, entry in row.items():
            if type(entry) is Real:
                return None
            matrix[index, column] = entry
    return matrix


def floating(rows: Sequence[Row], columns: Sequence[int]) -> Array:
    entries = [[float(enclosure(row[j])) if j in row else 0.0 for j in columns] for row in rows]
    return np.reshape(entries, (len(rows), len(columns)))


def sparse_rows(matrix: fmpq_mat) -> list[Row]:
    return [{j: entry for j, entry in enumerate(row) if entry} for row in matrix.tolist()]
