"""The unobservable part of a rational pair (C, A), quickly and with a proof.

Rows of the observability matrix that are independent modulo a prime are independent, so the
unobservable subspace lies in their null space. It is all of that null space if that is
invariant under A and lies in the null space of C, which is checked exactly.
"""

from flint import fmpq_mat, fmpz_mat, nmod_mat

_PRIME = 2**61 - 1
_LARGEST_MATRIX = 6e8  # bits in all: flint cannot be interrupted within one elimination


def unobservable_dynamics(A: fmpq_mat, C: fmpq_mat) -> fmpq_mat | None:
    """A on the unobservable subspace; None if the plant is too large or the prime unlucky."""
    n = A.nrows()
    whole_A, whole_C = A.numer_denom()[0], C.numer_denom()[0]
    chosen = _independent_rows(nmod_mat(whole_A, _PRIME), nmod_mat(whole_C, _PRIME))
    if len(chosen) == n:
        return fmpq_mat(0, 0)
    unseen = _unconnected_states(whole_A, whole_C)
    if len(chosen) + len(unseen) == n:
        return fmpq_mat([[A[i, j] for j in unseen] for i in unseen])
    depth = max((power for power, _ in chosen), default=0)
    if n * len(chosen) * depth * height(whole_A) > _LARGEST_MATRIX:
        return None
    rows, block = [], whole_C
    for power in range(depth + 1):
        table = block.tolist()
        rows += [table[output] for level, output in chosen if level == power]
        block *= whole_A
    basis, free = _null_space(fmpq_mat(rows or [[0] * n]))
    image = A * basis
    table = image.tolist()
    restricted = fmpq_mat([table[column] for column in free])
    if basis * restricted != image or any((C * basis).entries()):
        return None
    return restricted


def _unconnected_states(A: fmpz_mat, C: fmpz_mat) -> list[int]:
    """Those with no path to an output. They are unobservable, and often they are all that is."""
    table, unseen, pending = A.tolist(), list(range(A.nrows())), C.tolist()
    while pending:
        row = pending.pop()
        pending += [table[state] for state in unseen if row[state]]
        unseen = [state for state in unseen if not row[state]]
    return unseen


def height(matrix: fmpz_mat) -> int:
    return max((entry.height_bits() for entry in matrix.entries()), default=0)


def _independent_rows(A: nmod_mat, C: nmod_mat) -> list[tuple[int, int]]:
    """The power k and the output i of the first independent rows C_i A^k."""
    n, p = A.nrows(), C.nrows()
    entries: list[object] = []
    block, blocks = C, 0
    while True:
        for _ in range(blocks or n // p + 1):
            entries += block.entries()
            block *= A
            blocks += 1
        reduced, rank = nmod_mat(blocks * p, n, entries, _PRIME).transpose().rref()
        chosen = [divmod(column, p) for column in _pivots(reduced, rank)]
        if rank in (0, n) or chosen[-1][0] < blocks - 1:
            return chosen


def _pivots(reduced: nmod_mat | fmpq_mat, rank: int) -> list[int]:
    pivots, column = [], 0
    for row in range(rank):
        while reduced[row, column] == 0:
            column += 1
        pivots.append(column)
    return pivots


def _null_space(matrix: fmpq_mat) -> tuple[fmpq_mat, list[int]]:
    """A basis in columns, and the rows in which it is the identity."""
    reduced, rank = matrix.rref()
    pivots = _pivots(reduced, rank)
    free = sorted(set(range(matrix.ncols())) - set(pivots))
    basis = fmpq_mat(matrix.ncols(), len(free))
    for index, column in enumerate(free):
        basis[column, index] = 1
        for row, pivot in enumerate(pivots):
            basis[pivot, index] = -reduced[row, column]
    return basis, free
