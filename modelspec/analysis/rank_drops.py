"""The generic rank of a matrix of functions, and the equations of the set where it drops."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import comb, prod

import sympy as sp

from modelspec.analysis.exact.powers import with_values
from modelspec.analysis.intervals import Box, enclose, point_box
from modelspec.analysis.points import EDGES, NEARBY, SPREAD, in_mode, mode_numbers, operating_point
from modelspec.functions import Magnitude, Piecewise, Reciprocal, Sign
from modelspec.graph import Named, bottom_up, parts
from modelspec.implicit.roots import Root
from modelspec.model import Model

Entries = dict[tuple[int, int], sp.Expr]
Branch = tuple[sp.Expr, ...]  # the points at which all of these are zero

_MOST_MINORS, _LARGEST_MINOR, _MOST_BRANCHES = 40, 4, 32
_LONGEST_FACTORED, _LONGEST_ENTRY, _HIGHEST_DEGREE = 40, 400, 8
_ZERO_ONLY_AT_ZERO = (Sign, Magnitude, Reciprocal, sp.Abs, sp.tanh, sp.sinh, sp.atan, sp.asin)


@dataclass(frozen=True)
class GenericRank:
    """The rank is `rank` except on the union of `branches`. `proved`: it is nowhere higher."""

    rank: int
    proved: bool
    branches: tuple[Branch, ...]


def generic_rank(model: Model, matrix: Entries) -> GenericRank | None:
    """None where the minors are too many or too long to be worth writing down."""
    pivots = 0
    while pivot := next((at for at, entry in matrix.items() if _never_zero(model, entry)), None):
        matrix = _eliminated(matrix, pivot)
        pivots += 1
        if any(sp.count_ops(entry) > _LONGEST_ENTRY for entry in matrix.values()):
            return None
    rows, columns = (sorted({index[axis] for index in matrix}) for axis in (0, 1))
    proved = True
    for size in range(min(len(rows), len(columns)), 0, -1):
        if size > _LARGEST_MINOR or comb(len(rows), size) * comb(len(columns), size) > _MOST_MINORS:
            return None
        minors = [
            _determinant(matrix, some_rows, some_columns)
            for some_rows in combinations(rows, size)
            for some_columns in combinations(columns, size)
        ]
        alive = [minor for minor in minors if _somewhere_nonzero(model, minor)]
        doubtful = [m for m in minors if m not in alive and not _is_identically_zero(model, m)]
        if alive:
            # One with a dead zone can be zero at every sample and still hold the rank elsewhere.
            alive += [minor for minor in doubtful if parts(minor, Piecewise)]
            proved &= all(minor in alive for minor in doubtful)
            branches = _common_zeros([_vanishing_factors(model, minor) for minor in alive])
            if branches is None or any(_holds_slope_of_loop(x) for b in branches for x in b):
                return None
            return GenericRank(pivots + size, proved, branches)
        proved &= not doubtful
    return GenericRank(pivots, proved, ())


def _holds_slope_of_loop(expression: sp.Expr) -> bool:
    """It has no form that a reader could use."""
    return any(parts(inverse, Root) for inverse in parts(expression, Reciprocal))


def _eliminated(matrix: Entries, pivot: tuple[int, int]) -> Entries:
    """The Schur complement."""
    row, column = pivot
    rest = {(i, j): entry for (i, j), entry in matrix.items() if i != row and j != column}
    below = [i for i, j in matrix if j == column and i != row]
    beside = [j for i, j in matrix if i == row and j != column]
    for i, j in product(below, beside):
        rest[i, j] = rest.get((i, j), 0) - matrix[i, column] * matrix[row, j] / matrix[pivot]
    return {index: entry for index, entry in rest.items() if entry != 0}


def _determinant(matrix: Entries, rows: tuple[int, ...], columns: tuple[int, ...]) -> sp.Expr:
    """By cofactors, which keeps the factors that the user wrote."""
    if not rows:
        return sp.S.One
    return sp.Add(
        *(
            (-1) ** k * entry * _determinant(matrix, rows[1:], columns[:k] + columns[k + 1 :])
            for k, column in enumerate(columns)
            if (entry := matrix.get((rows[0], column))) is not None
        )
    )


@lru_cache(maxsize=16)
def _sample_boxes(model: Model) -> list[Box]:
    parameters = point_box(model.parameter_values)
    switched = (in_mode(SPREAD[0], mode) for mode in mode_numbers(model))
    points = (operating_point(model, index) for index in (*NEARBY, *SPREAD, *EDGES, *switched))
    return [parameters | point_box(point) for point in points]


def _somewhere_nonzero(model: Model, expression: sp.Expr) -> bool:
    return any(0 not in enclose(expression, box) for box in _sample_boxes(model))


def _never_zero(model: Model, expression: sp.Expr) -> bool:
    return not _vanishing_factors(model, expression) and _somewhere_nonzero(model, expression)


def _is_small(expression: sp.Expr) -> bool:
    """Whether expanding or factoring it is sure to be quick."""
    powers = [node.exp for node in expression.atoms(sp.Pow) if node.exp.is_Rational]
    return bool(
        sp.count_ops(expression) <= _LONGEST_FACTORED
        and all(max(abs(power.p), power.q) <= _HIGHEST_DEGREE for power in powers)
        and prod(abs(n.exp) for n in expression.atoms(sp.Pow) if _is_power_of_sum(n))
        <= _HIGHEST_DEGREE
        and not expression.has(sp.exp)
    )


def _is_power_of_sum(power: sp.Pow) -> bool:
    return bool(power.base.is_Add and power.exp.is_Rational and abs(power.exp) > 1)


def _is_identically_zero(model: Model, expression: sp.Expr) -> bool:
    valued = with_values(expression, model.parameter_values)
    return valued == 0 or (_is_small(valued) and sp.expand(valued) == 0)


@lru_cache(maxsize=4096)
def _vanishing_factors(model: Model, expression: sp.Expr) -> frozenset[sp.Expr]:
    """Expressions of which one is zero exactly where this one is."""
    if expression.free_symbols <= model.parameter_values.keys() or isinstance(expression, sp.exp):
        return frozenset()
    if isinstance(expression, Named) and not expression.meaning.is_Add:
        for lower in bottom_up(expression.meaning, lambda node: not node.meaning.is_Add):
            _vanishing_factors(model, lower)
        return _vanishing_factors(model, expression.meaning)
    if expression.is_Mul:
        return frozenset().union(*(_vanishing_factors(model, part) for part in expression.args))
    if expression.is_Pow:
        exponent = with_values(expression.exp, model.parameter_values)
        if exponent.is_number:
            return _vanishing_factors(model, expression.base) if exponent > 0 else frozenset()
    if isinstance(expression, _ZERO_ONLY_AT_ZERO):
        return _vanishing_factors(model, expression.args[0])
    if expression.is_Add:
        is_linear = all(term.as_coeff_Mul()[1].is_Atom for term in expression.args)
        factor = sp.factor if not is_linear and _is_small(expression) else sp.factor_terms
        factored = factor(expression)
        factors = sp.Mul.make_args(factored)
        if factored.is_Pow or sum(not part.is_number for part in factors) != 1:
            return _vanishing_factors(model, factored)
    if 0 not in enclose(expression, point_box(model.parameter_values)):
        return frozenset()
    expression = expression.as_content_primitive()[1] if expression.is_Add else expression
    return frozenset([-expression if expression.could_extract_minus_sign() else expression])


def _common_zeros(minors: list[frozenset[sp.Expr]]) -> tuple[Branch, ...] | None:
    """The smallest sets that hold a factor of every minor."""
    branches: set[frozenset[sp.Expr]] = {frozenset()}
    for factors in sorted(set(minors), key=len):
        grown = {b if b & factors else b | {factor} for b in branches for factor in factors}
        branches = {branch for branch in grown if not any(other < branch for other in grown)}
        if len(branches) > _MOST_BRANCHES:
            return None
    ordered = (tuple(sorted(branch, key=sp.default_sort_key)) for branch in branches)
    return tuple(sorted(ordered, key=sp.default_sort_key))
