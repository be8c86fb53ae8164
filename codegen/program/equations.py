"""The model's own equations as an operation of the step program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.operations import result
from codegen.program.values import Value, unknown


@dataclass(frozen=True)
class Equations:
    """Matrices of expressions, evaluated together so that they share their subexpressions.

    There is one group of symbols per argument. Any other symbol is a parameter of the program.
    """

    symbols: tuple[tuple[sp.Symbol, ...], ...]
    matrices: tuple[sp.ImmutableMatrix, ...]


def evaluate(
    matrices: Sequence[sp.Matrix], at: Mapping[tuple[sp.Symbol, ...], Value]
) -> tuple[Value, ...]:
    """Each matrix, with each group of symbols set to the entries of its column."""
    used = set().union(*(matrix.free_symbols for matrix in matrices))
    bound = {group: column for group, column in at.items() if used.intersection(group)}
    equations = Equations(tuple(bound), tuple(map(sp.ImmutableMatrix, matrices)))
    source = Value("equations", tuple(bound.values()), unknown(0, 0), equations)
    results = []
    for index, matrix in enumerate(matrices):
        known = np.zeros(matrix.shape)
        for place, entry in matrix.todok().items():
            known[place] = float(entry) if entry.is_number else np.nan
        results.append(result(source, index, known))
    return tuple(results)
