"""The eigenvalues of an exact matrix, and whether all are strictly stable."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import acb, arb, fmpq_poly

from modelspec.analysis.exact.balls import precision
from modelspec.analysis.exact.elimination import (
    Echelon,
    Row,
    add_multiple,
    combination,
    rational_matrix,
)
from modelspec.analysis.exact.numbers import (
    MINUS_ONE,
    ONE,
    ZERO,
    Arithmetic,
    Number,
    Real,
    Undecided,
    enclosure,
)
from modelspec.analysis.exact.rounding import RoundedArithmetic, doubt_of
from modelspec.analysis.exact.unobservable import height

# flint cannot be interrupted while it finds one polynomial, or its roots.
_LARGEST_POLYNOMIAL = 4e11  # n⁴ × bits
_MOST_CERTIFIED_ROOTS = 80


@dataclass(frozen=True)
class Spectrum:
    """`values` are rounded, with multiplicity, least stable last. `stable` is exact."""

    values: tuple[complex, ...]
    stable: bool


def growth(value: complex, discrete: bool) -> float:
    """How far a mode lies past the stability boundary: negative if it is stable."""
    return abs(value) - 1 if discrete else value.real


def spectrum(arithmetic: Arithmetic, rows: list[Row], discrete: bool) -> Spectrum:
    if not rows:
        return Spectrum((), True)
    matrix = rational_matrix(rows, len(rows))
    if matrix is None and isinstance(arithmetic, RoundedArithmetic):
        values, stable = _within_rounding(rows, discrete)
    elif matrix is None or len(rows) ** 4 * height(matrix.numer_denom()[0]) > _LARGEST_POLYNOMIAL:
        values, stable = _by_routh(arithmetic, rows, _factors(arithmetic, rows), discrete)
    elif len(rows) <= _MOST_CERTIFIED_ROOTS:
        values, stable = _certified_roots(matrix.charpoly(), discrete)
    else:
        coefficients = enumerate(matrix.charpoly().coeffs())
        polynomial = {power: Real(arb(value), value) for power, value in coefficients if value}
        values, stable = _by_routh(arithmetic, rows, [polynomial], discrete)
    values.sort(key=lambda value: (growth(value, discrete), value.real, -value.imag))
    return Spectrum(tuple(values), stable)


def _certified_roots(polynomial: fmpq_poly, discrete: bool) -> tuple[list[complex], bool]:
    # A root on the boundary is its own mirror image, and of two mirror images one is not stable.
    mirrored = fmpq_poly(polynomial.coeffs()[::-1]) if discrete else polynomial(fmpq_poly([0, -1]))
    has_mirrored_root = polynomial.gcd(mirrored).degree() > 0
    for bits in (64, 512, 4096):
        with precision(bits):
            roots = [root for root, count in polynomial.complex_roots() for _ in range(count)]
            excesses = [abs(root) - 1 if discrete else root.real for root in roots]
        values = [_rounded(root) for root in roots]
        if has_mirrored_root or any(excess > 0 for excess in excesses):
            return values, False
        if all(excess < 0 for excess in excesses):
            return values, True
    raise Undecided("an invariant zero is too near the stability boundary to tell its side")


def _rounded(root: acb) -> complex:
    def part(value: arb) -> float:
        return 0.0 if value.contains(0) else float(value.mid())

    return complex(part(root.real), part(root.imag))


def _floating(rows: list[Row], part: Callable[[Number], complex]) -> np.ndarray:
    matrix = np.zeros((len(rows), len(rows)), complex)
    for index, row in enumerate(rows):
        matrix[index, list(row)] = [part(entry) for entry in row.values()]
    if not np.isfinite(matrix).all():
        raise Undecided("the zero dynamics are beyond the range of floating point")
    return matrix


def _within_rounding(rows: list[Row], discrete: bool) -> tuple[list[complex], bool]:
    """A mode that rounding could have moved off the boundary lies on it."""
    matrix, doubt = _floating(rows, float).real, _floating(rows, doubt_of)
    others = [np.linalg.eigvals(matrix + change) for change in (doubt.real, doubt.imag)]
    values, stable = [], True
    for value in map(complex, np.linalg.eigvals(matrix)):
        on_boundary = abs(growth(value, discrete)) <= max(np.abs(o - value).min() for o in others)
        stable &= growth(value, discrete) < 0 and not on_boundary
        nearest = cmath.rect(1, cmath.phase(value)) if discrete else complex(0, value.imag)
        values.append(nearest if on_boundary else value)
    return values, stable


def _by_routh(
    arithmetic: Arithmetic, rows: list[Row], factors: list[Row], discrete: bool
) -> tuple[list[complex], bool]:
    """Exact stability from the characteristic polynomial's factors, and LAPACK's eigenvalues."""
    matrix = _floating(rows, float).real
    degrees = [max(factor) for factor in factors]
    if discrete:
        factors = [_in_the_half_plane(arithmetic, factor) for factor in factors]
    # Integrators are common and often repeated, which rounding would scatter over the boundary.
    steady, integrators = complex(discrete), sum(min(factor) for factor in factors)
    values = sorted(map(complex, np.linalg.eigvals(matrix)), key=lambda value: abs(value - steady))
    stable = all(
        len(factor) > degree and _is_hurwitz(arithmetic, factor)
        for factor, degree in zip(factors, degrees, strict=True)
    )
    return [steady] * integrators + values[integrators:], stable


def _factors(arithmetic: Arithmetic, rows: list[Row]) -> list[Row]:
    """Polynomials, as rows indexed by power, whose product is the characteristic polynomial.

    Each is the first dependency among v, vA, vA², … modulo the rows found before. A row carries
    the polynomial that makes it from v, with the power k in column −1 − k.
    """
    echelon, factors = Echelon(arithmetic), []
    while len(echelon.solved) < len(rows):
        start = next(state for state in range(len(rows)) if state not in echelon.solved)
        row = {start: ONE, -1: ONE}
        while states := [column for column in row if column >= 0]:
            pivot = echelon.solve(row, states)
            last = {pivot: MINUS_ONE} | echelon.solved[pivot]
            product = combination(arithmetic, {j: x for j, x in last.items() if j >= 0}, rows)
            row = echelon.reduced(product | {j - 1: x for j, x in last.items() if j < 0})
        factors.append({-1 - column: entry for column, entry in row.items()})
        for pivot, solution in echelon.solved.items():
            echelon.solved[pivot] = {j: x for j, x in solution.items() if j >= 0}
    return factors


def _in_the_half_plane(arithmetic: Arithmetic, polynomial: Row) -> Row:
    """With z = (1 + s)/(1 − s), which maps the unit disc to the left half-plane."""
    mapped: Row = {}
    degree = max(polynomial)
    for power, coefficient in polynomial.items():
        term = fmpq_poly([1, 1]) ** power * fmpq_poly([1, -1]) ** (degree - power)
        add_multiple(arithmetic, mapped, coefficient, dict(enumerate(term.coeffs())))
    return mapped


def _is_hurwitz(arithmetic: Arithmetic, polynomial: Row) -> bool:
    """Routh's test, for a polynomial with no coefficient zero."""
    coefficients: list[Number] = [polynomial[power] for power in sorted(polynomial, reverse=True)]
    upper, lower = coefficients[0::2], coefficients[1::2]
    while lower:
        if not lower[0] or (enclosure(lower[0]) > 0) != (enclosure(upper[0]) > 0):
            return False
        ratio = arithmetic.product(upper[0], arithmetic.reciprocal(lower[0]))
        factor = arithmetic.product(MINUS_ONE, ratio)
        pairs = zip(upper[1:], [*lower[1:], ZERO], strict=False)
        upper, lower = lower, [arithmetic.add_product(a, factor, b) for a, b in pairs]
    return True
