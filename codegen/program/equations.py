"""The model's own equations as an operation of the step program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count

import numpy as np
import sympy as sp

from codegen.program.operations import result
from codegen.program.values import Value, unknown
from modelspec.graph import layers
from modelspec.numeric import Array


@dataclass(frozen=True)
class Equations:
    """Matrices of expressions, evaluated together so that they share their subexpressions.

    There is one group of symbols per argument. Any other symbol is a parameter of the program.
    """

    symbols: tuple[tuple[sp.Symbol, ...], ...]
    matrices: tuple[sp.ImmutableMatrix, ...]
    symbols_used: frozenset[sp.Symbol]
    size: int  # roughly, in operations
    number: int = field(default_factory=count().__next__)  # equal ones are made only once


def evaluate(
    matrices: Sequence[sp.Matrix], at: Mapping[tuple[sp.Symbol, ...], Value]
) -> tuple[Value, ...]:
    """Each matrix, with each group of symbols set to the entries of its column."""
    equations, knowns = _prepared(tuple(map(sp.ImmutableMatrix, matrices)), tuple(at))
    source = Value(
        "equations", tuple(map(at.__getitem__, equations.symbols)), unknown(0, 0), equations
    )
    return tuple(result(source, index, known) for index, known in enumerate(knowns))


@lru_cache(maxsize=512)
def _prepared(
    matrices: tuple[sp.ImmutableMatrix, ...], groups: tuple[tuple[sp.Symbol, ...], ...]
) -> tuple[Equations, list[Array]]:
    used = set().union(*(matrix.free_symbols for matrix in matrices))
    knowns = [np.zeros(matrix.shape) for matrix in matrices]
    for known, matrix in zip(knowns, matrices, strict=True):
        for place, entry in matrix.todok().items():
            known[place] = float(entry) if entry.is_number else np.nan
    entries = sp.Tuple(*(entry for matrix in matrices for entry in matrix.values()))
    operations = {x for layer in layers(entries) for x in sp.preorder_traversal(layer) if x.args}
    bound = tuple(filter(used.intersection, groups))
    return Equations(bound, matrices, frozenset(used), 2 * len(operations)), knowns
