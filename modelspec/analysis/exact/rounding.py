"""Arithmetic for the plant that was meant, where its numbers came out of floating point.

Each such number carries how far rounding may have moved it, in two seeded directions, and every
operation passes that on to first order. A result that is smaller than its doubt is zero.
"""

import random
import re
from collections.abc import Mapping

import numpy as np
import sympy as sp
from flint import arb, fmpq

from modelspec.analysis.exact.numbers import ZERO, Arithmetic, Number, Real, enclosure
from modelspec.graph import parts
from modelspec.numeric import Array

Index = tuple[int, int]

_ERROR = 1e-13  # several hundred roundings, as a factorisation or a change of basis leaves
_LONG = 10**13  # nobody writes this many digits by hand
_SHORT_DIGITS = 10
_OWN_ROUNDING = 1e-60  # of the arithmetic here
_BALANCING_ROUNDS = 30


def _is_long(number: sp.Rational) -> bool:
    """By the significant digits of a decimal, or of the two sides of another fraction."""
    shift = 10 ** number.q.bit_length()
    sides = [number.p, number.q] if shift % number.q else [number.p * shift // number.q]
    return any(abs(part) // 10 ** sp.multiplicity(10, part) >= _LONG for part in sides if part)


def holds_long_numbers(text: str) -> bool:
    """Without one, a long number of a model is the exact result of short ones."""
    digits = (found.replace(".", "").strip("0") for found in re.findall(r"[\d.]{14,}", text))
    return any(len(found) >= len(str(_LONG)) for found in digits)


def is_rounded(entry: sp.Expr) -> bool:
    return any(map(_is_long, parts(entry, sp.Rational)))


def doubts(rounded: Mapping[Index, float], matrix: Array, states: int) -> dict[Index, complex]:
    """For these entries of [A E; C G]. A computed entry is as wrong as its neighbours are large.

    So is 4.4e-16 beside 3. Units alone can make an entry that small, but then it is not small in
    the balanced matrix too, or it is a short decimal with a stray last digit.
    """
    with np.errstate(all="ignore"):
        sizes = np.abs(matrix)
        shares = np.fmax(_shares(sizes), _shares(_balanced(sizes, states)))
    draw, found = random.Random(0), {}
    for index, value in sorted(rounded.items()):
        is_short = abs(float(f"{value:.{_SHORT_DIGITS - 1}e}") - value) <= 1e-15 * abs(value)
        size = abs(value) / (1.0 if is_short or not shares[index] > 0 else shares[index])
        real, imaginary = (draw.choice((-1, 1)) * draw.uniform(0.5, 1) for _ in range(2))
        found[index] = _ERROR * size * complex(real, imaginary)
    return found


def _shares(sizes: Array) -> Array:
    """Of each entry, in the largest of its row or of its column, whichever is less."""
    return np.asarray(sizes / np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=0)))


def _balanced(sizes: Array, n: int) -> Array:
    """In units that make each state's row and column alike, and each input and output as A."""
    sizes, own = sizes.copy(), sizes.diagonal()[:n].copy()
    sizes[range(n), range(n)] = 0
    for _ in range(_BALANCING_ROUNDS):
        pace = max(own.max(initial=0), sizes[:n, :n].max(initial=0)) or 1.0
        for part, axis in ((sizes[n:], 1), (sizes[:, n:], 0)):
            largest = part.max(axis=axis, keepdims=True, initial=0)
            part *= pace / np.where(largest > 0, largest, pace)
        rows, columns = sizes[:n].max(axis=1), sizes[:, :n].max(axis=0)
        factors = np.where((rows > 0) & (columns > 0), (columns / rows) ** 0.25, 1)
        sizes[:n] *= factors[:, None]
        sizes[:, :n] /= factors
    sizes[range(n), range(n)] = own
    return sizes


def doubt_of(value: Number) -> complex:
    return value.doubt if type(value) is Real else 0j


def doubted(value: arb, doubt: complex, least: float = 0.0) -> Number:
    middle = value.mid()
    return Real(middle, None, doubt) if abs(float(middle)) > abs(doubt) + least else ZERO


class RoundedArithmetic(Arithmetic):
    """It proves nothing."""

    def _inexact(self, a: Number, b: Number, c: Number) -> Number:
        x, y, z = enclosure(a), enclosure(b), enclosure(c)
        doubt = doubt_of(a) + doubt_of(b) * float(z) + float(y) * doubt_of(c)
        return doubted(x + y * z, doubt, _OWN_ROUNDING * abs(float(x)))

    def reciprocal(self, a: Number) -> Number:
        if type(a) is fmpq:
            return 1 / a
        return Real((1 / a.ball).mid(), None, -a.doubt / float(a) / float(a))


def unstable_zero_nearby(matrix: Array, n: int, discrete: bool) -> complex | None:
    """Of [A E; C G], within rounding. A long elimination can amplify errors past telling."""
    from scipy.linalg import eigvals

    with np.errstate(all="ignore"):
        matrix = np.sign(matrix) * _balanced(np.abs(matrix), n)
    inputs, unit = matrix.shape[1] - n, np.eye(*matrix.shape) * (np.arange(matrix.shape[1]) < n)
    if not np.isfinite(matrix).all():
        return None
    # Its zeros are among those of any square plant that is made of its outputs.
    mixed = np.random.default_rng(0).normal(size=(inputs, len(matrix) - n)) @ matrix[n:]
    modes = eigvals(np.vstack([matrix[:n], mixed]), unit[: n + inputs])
    modes = modes[np.abs(modes) < np.abs(matrix).max() / np.sqrt(_ERROR)]
    unstable = modes[(np.abs(modes) >= 1 if discrete else modes.real >= 0) & (modes.imag >= 0)]
    for mode in (complex(discrete), *unstable):
        pencil, sizes = matrix - mode * unit, np.abs(matrix) + abs(mode) * unit
        for axis in (1, 0):
            largest = sizes.max(axis=axis, keepdims=True).clip(1e-300)
            pencil, sizes = pencil / largest, sizes / largest
        if np.linalg.svd(pencil, compute_uv=False)[-1] < _ERROR:
            return complex(mode)
    return None
