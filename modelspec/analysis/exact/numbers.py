"""Real numbers whose sign can be proved.

A rational stays a rational. Any other number is a ball that remembers how it was computed. A ball
that excludes zero settles the sign. One that holds zero is computed again exactly; if that is too
dear, or gives neither zero nor a finer ball that excludes it, the number is taken as zero and the
result is no longer a proof.
"""

from typing import Any

import sympy as sp
from flint import arb, fmpq

from modelspec.analysis.exact.balls import ball, rational
from modelspec.analysis.exact.ring import Fraction, Ring, TooLarge

# Budgets are counts of work, so that a verdict never depends on the machine or on its load.
_REMEMBERED_OPERATIONS = 300_000
_OPERATIONS = 8_000_000
_EXACT_WORK = 2_000_000
_CANCELLED_BITS = 128  # how much must have cancelled before a ball may be taken as zero


class Undecided(Exception):
    """The question cannot be answered; the message says why."""


class Real:
    """`recipe` is a constant, (a,) for 1/a, (a, b, c) for a + b·c, or None once forgotten.

    Only `RoundedArithmetic` has a `doubt`.
    """

    __slots__ = ("ball", "doubt", "exact", "recipe")

    def __init__(self, enclosure: arb, recipe: Any, doubt: complex = 0j) -> None:
        self.doubt = doubt
        self.ball = enclosure
        self.recipe = recipe
        self.exact: Fraction | None = None

    def __float__(self) -> float:
        return float(self.ball.mid())


Number = Any  # fmpq | Real
ZERO, ONE, MINUS_ONE = fmpq(0), fmpq(1), fmpq(-1)


def number(constant: sp.Expr) -> Number:
    """A SymPy constant at the current precision."""
    if constant.is_Rational or constant.is_Float:
        return rational(sp.Rational(constant))
    return Real(ball(constant), constant)


def enclosure(value: Number) -> arb:
    return value.ball if type(value) is Real else arb(value)


class Arithmetic:
    """The operations spent on one question. `proved` holds until a zero has to be assumed."""

    def __init__(self, ring: Ring, seeks_proof: bool = True) -> None:
        self.proved = True
        self._ring = ring
        self._operations = 0
        self._exact_work = 0 if seeks_proof else _EXACT_WORK

    def add_product(self, a: Number, b: Number, c: Number) -> Number:
        """a + b·c."""
        self._operations += 1
        if self._operations > _OPERATIONS:
            raise Undecided("the plant is too large for exact arithmetic")
        if type(a) is type(b) is type(c) is fmpq:
            return a + b * c
        return self._inexact(a, b, c)

    def _inexact(self, a: Number, b: Number, c: Number) -> Number:
        remembers = self._operations < _REMEMBERED_OPERATIONS and self._exact_work < _EXACT_WORK
        recipe = (a, b, c) if remembers else None
        total = Real(enclosure(a) + enclosure(b) * enclosure(c), recipe)
        return ZERO if self.is_zero(total, enclosure(a)) else total

    def product(self, a: Number, b: Number) -> Number:
        return self.add_product(ZERO, a, b)

    def reciprocal(self, a: Number) -> Number:
        return Real(1 / a.ball, (a,)) if type(a) is Real else 1 / a

    def is_zero(self, value: Real, size: arb) -> bool:
        """`size` is that of the terms that may have cancelled."""
        if not value.ball.contains(0):
            return False
        if value.ball.is_zero() or self._is_exactly_zero(value):
            return True
        if value.exact is not None and self._exact_work < _EXACT_WORK:
            before = self._ring.work
            finer = self._ring.enclosure(value.exact)
            self._exact_work += self._ring.work - before
            if not finer.contains(0):
                value.ball = finer
                return False
        if not value.ball.rad() * 2**_CANCELLED_BITS < abs(size):
            raise Undecided("rounding errors grew too large to tell a number from zero")
        self.proved = False
        return True

    def _is_exactly_zero(self, value: Real) -> bool:
        pending = [value]
        try:
            while pending and self._exact_work < _EXACT_WORK:
                node = pending[-1]
                if node.recipe is None:
                    return False
                operands = node.recipe if type(node.recipe) is tuple else ()
                missing = [x for x in operands if type(x) is Real and x.exact is None]
                if missing:
                    pending += missing
                elif pending.pop().exact is None:
                    before = self._ring.work
                    node.exact = self._exact(node.recipe)
                    self._exact_work += self._ring.work - before
        except TooLarge:
            self._exact_work = _EXACT_WORK
        return value.exact is not None and value.exact[0].is_zero()

    def _exact(self, recipe: Any) -> Fraction:
        ring = self._ring
        if type(recipe) is fmpq:
            return ring.constant(recipe)
        if type(recipe) is not tuple:
            return ring.convert(recipe)
        a, *product = (x.exact if type(x) is Real else ring.constant(x) for x in recipe)
        assert a is not None
        return ring.add(a, ring.multiply(*product)) if product else a[::-1]  # type: ignore[arg-type]
