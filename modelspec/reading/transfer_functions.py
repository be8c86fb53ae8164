"""A transfer matrix as a minimal state-space system, in exact arithmetic.

Rounding would break the cancellations and the zeros that verdicts rest on.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from modelspec.errors import SpecError

_s = sp.Symbol("s")
_ROUNDING = 2e-15  # what multiplying a few polynomials leaves in a coefficient
_MOST_DIGITS, _LARGEST_DENOMINATOR = 12, 10_000


def realisation(system: Any) -> tuple[sp.Matrix, ...]:
    """A, B, C and D, whose states are the outputs and their derivatives, as far as can be."""
    rows = [[*row] for row in _entries(system)]
    columns = [_controllable(column) for column in zip(*rows, strict=True)]
    A, B = (sp.diag(*(column[k] for column in columns)) for k in (0, 1))
    C, D = (sp.Matrix.hstack(*(column[k] for column in columns)) for k in (2, 3))
    return *_observable(A, B, C), D


def _entries(system: Any) -> Iterator[Iterator[tuple[sp.Poly, sp.Poly]]]:
    above, below = system.num, system.den
    if np.isscalar(below[0]):  # SciPy's, with one input and one denominator
        above = [[row] for row in np.atleast_2d(above)]
        below = [[below]] * len(above)
    for row in zip(above, below, strict=True):
        yield (_fraction(*pair) for pair in zip(*row, strict=True))


def _fraction(*sides: Any) -> tuple[sp.Poly, sp.Poly]:
    if not all(np.isrealobj(side) and np.isfinite(side).all() for side in sides):
        raise SpecError("a coefficient of the transfer function is not a finite real number")
    above, below = (
        sp.Poly([_as_meant(float(x)) for x in side], _s, domain=sp.QQ) for side in sides
    )
    if above.degree() > below.degree():
        cause = (
            "the transfer function is not proper: a numerator's degree is above its denominator's"
        )
        raise SpecError(cause, "Give the differentiator a fast pole, as in s/(0.001*s + 1).")
    return above, below


def _as_meant(number: float) -> sp.Rational:
    """A short decimal or a simple fraction, if it is one but for rounding."""
    short, simple = (
        Fraction(f"{number:.{_MOST_DIGITS}g}"),
        Fraction(number).limit_denominator(_LARGEST_DENOMINATOR),
    )
    near = (x for x in (short, simple) if abs(x - Fraction(number)) <= _ROUNDING * abs(number))
    return sp.Rational(next(near, Fraction(repr(number))))


def _controllable(column: tuple[tuple[sp.Poly, sp.Poly], ...]) -> tuple[sp.Matrix, ...]:
    """The companion form of one input, over its least common denominator."""
    common = sp.Poly(1, _s, domain=sp.QQ)
    for _, below in column:
        common = common.lcm(below).monic()
    n = common.degree()
    A = sp.Matrix(n, n, lambda i, j: -common.nth(j) if i == n - 1 else int(j == i + 1))
    divided = [(above * common.exquo(below)).div(common) for above, below in column]
    C = sp.Matrix(len(column), n, lambda i, j: divided[i][1].nth(j))
    return (
        A,
        sp.Matrix(n, 1, lambda i, _: int(i == n - 1)),
        C,
        sp.Matrix([d.nth(0) for d, _ in divided]),
    )


def _observable(*matrices: sp.Matrix) -> tuple[sp.Matrix, ...]:
    """In the coordinates of the first independent rows of C, CA, CA², and so on."""
    A, B, C = (DomainMatrix.from_Matrix(matrix).convert_to(sp.QQ).to_dense() for matrix in matrices)
    T, newest = C[:0, :], C
    while newest.shape[0] and A.shape[0]:
        both = T.vstack(newest)
        added = [row for row in both.transpose().rref()[1] if row >= T.shape[0]]
        newest = both.extract(added, range(A.shape[0]))
        T, newest = T.vstack(newest), newest * A
    if not T.shape[0]:
        return sp.zeros(0, 0), sp.zeros(0, B.shape[1]), sp.zeros(C.shape[0], 0)
    back = T.transpose() * (T * T.transpose()).inv()
    return tuple(matrix.to_Matrix() for matrix in (T * A * back, T * B, C * back))
