"""The model's own equations as an operation of the step program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count

import numpy as np
import sympy as sp

from codegen.program.control import repeat, when
from codegen.program.operations import epsilon, result
from codegen.program.values import Value, function, opaque, unknown
from modelspec.graph import layers, parts, rewritten
from modelspec.implicit.roots import EPSILON, ROUNDS, Loop, Root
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
    loops, plain = _without_loops(tuple(map(sp.ImmutableMatrix, matrices)))
    known = dict(at)
    for loop, given, unknowns in loops:
        known[unknowns] = _newton(loop, _evaluate((given,), known)[0])
    return _evaluate(plain, known)


def _evaluate(
    matrices: tuple[sp.ImmutableMatrix, ...], at: Mapping[tuple[sp.Symbol, ...], Value]
) -> tuple[Value, ...]:
    equations, knowns = _prepared(matrices, tuple(at))
    source = Value(
        "equations", tuple(map(at.__getitem__, equations.symbols)), unknown(0, 0), equations
    )
    return tuple(result(source, index, known) for index, known in enumerate(knowns))


def _newton(loop: Loop, given: Value) -> Value:
    carried, first, following, found = loop.iteration
    fixed = {loop.given: opaque(given).named("given"), (EPSILON,): epsilon()}

    def advance(state: Value) -> tuple[Value, ...]:
        return when(state[-1] < 0.5, _evaluate((following,), {carried: state} | fixed), [state])

    listing = ", ".join(unknown.name for unknown in loop.unknowns)
    with function("solve_loop", f"Newton's method for {listing}, in at most {ROUNDS} rounds."):
        (state,) = repeat(ROUNDS, advance, [opaque(first)])
        return _evaluate((found,), {carried: state} | fixed)[0].named("root")


Solved = tuple[Loop, sp.ImmutableMatrix, tuple[sp.Symbol, ...]]  # with what, and for what


@lru_cache(maxsize=512)
def _without_loops(
    matrices: tuple[sp.ImmutableMatrix, ...],
) -> tuple[list[Solved], tuple[sp.ImmutableMatrix, ...]]:
    """The loops, each after those that it needs, and the matrices with symbols for their roots."""
    entries = sp.Tuple(*(entry for matrix in matrices for entry in matrix.values()))
    if not parts(entries, Root):
        return [], matrices
    loops: dict[tuple[sp.Basic, ...], Solved] = {}

    def symbol(loop: Loop, position: int, *given: sp.Expr) -> sp.Expr:
        unknowns = tuple(sp.Symbol(f"{z.name} {len(loops)}", real=True) for z in loop.unknowns)
        arguments = sp.ImmutableMatrix(len(given), 1, given)
        return loops.setdefault((loop, *given), (loop, arguments, unknowns))[2][position]

    plain = tuple(rewritten(matrix, lambda x: x.replace(Root, symbol)) for matrix in matrices)
    return list(loops.values()), plain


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
