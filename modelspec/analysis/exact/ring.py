"""Irrational constants as fractions of polynomials in the roots and functions that they contain.

Only true relations are used (√2·√3 = √6, sin² + cos² = 1, exp(2a) = exp(a)²,
log 6 = log 2 + log 3), so what is zero here is zero. The converse is not needed: a ball shows that
a number is not zero.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from math import gcd, lcm, prod

import sympy as sp
from flint import arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from modelspec.analysis.exact.balls import ball, precision, rational

Fraction = tuple[fmpq_mpoly, fmpq_mpoly]

_HIGHEST_POWER = 64  # past this, a power is a generator of its own
_LARGEST_PRODUCT = 200_000  # term pairs × words: flint cannot be interrupted within one product
_FINEST_BITS = 4096
_LARGEST_PRIME = 1000  # that is split off under a logarithm


class TooLarge(Exception):
    """The exact form is not worth its cost."""


class Ring:
    """The arithmetic of one set of constants. `work` counts what it has cost so far."""

    def __init__(self, constants: Iterable[sp.Expr]) -> None:
        self._constants = tuple(constants)
        self.work = 0

    @cached_property
    def _atoms(self) -> list[tuple[sp.Expr, sp.Rational]]:
        found = {power for constant in self._constants for power in _powers(constant)}
        return sorted(found, key=sp.default_sort_key)

    @cached_property
    def _coprime(self) -> list[int]:
        return _coprime_base(int(base) for base, _ in self._atoms if base.is_Integer)

    def _factors(self, base: sp.Expr, exponent: sp.Rational) -> list[tuple[sp.Expr, sp.Rational]]:
        if not base.is_Integer:
            return [(base, exponent)]
        return [
            (sp.Integer(factor), exponent * sp.multiplicity(factor, base))
            for factor in self._coprime
            if int(base) % factor == 0
        ]

    @cached_property
    def _orders(self) -> dict[sp.Expr, int]:
        """The generator of each base is its root of this order. Sines lead, to be reduced."""
        orders: dict[sp.Expr, int] = {}
        for atom in self._atoms:
            for base, exponent in self._factors(*atom):
                orders[base] = lcm(orders.get(base, 1), exponent.q)
        return dict(sorted(orders.items(), key=lambda item: not isinstance(item[0], sp.sin)))

    @cached_property
    def _context(self) -> fmpq_mpoly_ctx:
        return fmpq_mpoly_ctx.get(("g", max(len(self._orders), 1)), "lex")

    @cached_property
    def _generators(self) -> dict[sp.Expr, fmpq_mpoly]:
        return dict(zip(self._orders, self._context.gens(), strict=False))

    @cached_property
    def _relations(self) -> list[tuple[int, int, fmpq_mpoly]]:
        """A generator's index, a degree, and a polynomial of that degree in it that is zero."""
        relations = []
        for index, (base, order) in enumerate(self._orders.items()):
            generator = self._generators[base]
            if base.is_Integer:
                relations.append((index, order, generator**order - int(base)))
            elif isinstance(base, sp.sin) and (cosine := sp.cos(base.args[0])) in self._orders:
                square = self._generators[cosine] ** (2 * self._orders[cosine])
                relations.append((index, 2 * order, generator ** (2 * order) + square - 1))
        return relations

    def constant(self, value: fmpq | int) -> Fraction:
        return self._context.constant(value), self._context.constant(1)

    def convert(self, constant: sp.Expr) -> Fraction:
        if constant.is_Rational:
            return self.constant(rational(constant))
        if constant.is_Add or constant.is_Mul:
            operation = self.add if constant.is_Add else self.multiply
            return reduce(operation, map(self.convert, constant.args))
        if (rewritten := _rewritten(constant)) != constant:
            return self.convert(rewritten)
        if _is_small_power(constant):
            return self._power(self.convert(constant.base), int(constant.exp))
        result = self.constant(1)
        for base, exponent in self._factors(*_as_power(constant)):
            root = self._generators[base], self._context.constant(1)
            result = self.multiply(result, self._power(root, int(exponent * self._orders[base])))
        return result

    @cached_property
    def _roots(self) -> list[arb]:
        with precision(_FINEST_BITS):
            return [ball(base).root(order) for base, order in self._orders.items()]

    def enclosure(self, value: Fraction) -> arb:
        """A ball far finer than those of the elimination."""

        def evaluated(polynomial: fmpq_mpoly) -> arb:
            self.work += len(polynomial) * _FINEST_BITS // 64
            terms = (
                prod((x ** int(k) for x, k in zip(self._roots, powers, strict=False) if k), start=c)
                for powers, c in polynomial.terms()
            )
            return sum(terms, arb(0))

        with precision(_FINEST_BITS):
            return evaluated(value[0]) / evaluated(value[1])

    def add(self, a: Fraction, b: Fraction) -> Fraction:
        numerator = self._product(a[0], b[1]) + self._product(b[0], a[1])
        return _cancelled(numerator, self._product(a[1], b[1]))

    def multiply(self, a: Fraction, b: Fraction) -> Fraction:
        return _cancelled(self._product(a[0], b[0]), self._product(a[1], b[1]))

    def _power(self, base: Fraction, exponent: int) -> Fraction:
        if abs(exponent) > _HIGHEST_POWER**2:
            raise TooLarge
        factors = [base if exponent > 0 else base[::-1]] * abs(exponent)
        return reduce(self.multiply, factors, self.constant(1))

    def _product(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        if a.is_zero() or b.is_zero():
            return a * b
        bits = a.leading_coefficient().height_bits() + b.leading_coefficient().height_bits()
        cost = len(a) * len(b) * (1 + (bits + 8 * len(self._orders)) // 64)
        self.work += 20 + cost
        if cost > _LARGEST_PRODUCT:
            raise TooLarge
        product = a * b
        degrees = product.degrees()
        for index, degree, relation in self._relations:
            if degrees[index] >= degree:
                self.work += len(product)
                product %= relation
        return product


def _cancelled(numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> Fraction:
    common = numerator.gcd(denominator) * denominator.leading_coefficient()
    return numerator / common, denominator / common


def _rewritten(constant: sp.Expr) -> sp.Expr:
    """A function's value in terms of those that the ring knows relations of."""
    if isinstance(constant, sp.tan):
        return sp.sin(constant.args[0]) / sp.cos(constant.args[0])
    if isinstance(constant, sp.sinh | sp.cosh | sp.tanh):
        return constant.rewrite(sp.exp, deep=False)
    if isinstance(constant, sp.log) and (rest := constant.args[0]).is_Rational:
        counts = {prime: sp.multiplicity(prime, rest) for prime in sp.primerange(_LARGEST_PRIME)}
        rest /= prod(sp.Integer(prime) ** count for prime, count in counts.items())
        split = sum(count * sp.log(prime) for prime, count in counts.items() if count)
        return split + sp.log(rest.p) - sp.log(rest.q)
    return constant


def _is_small_power(constant: sp.Expr) -> bool:
    return bool(constant.is_Pow and constant.exp.is_Integer and abs(constant.exp) <= _HIGHEST_POWER)


def _as_power(atom: sp.Expr) -> tuple[sp.Expr, sp.Rational]:
    base, exponent = atom.as_base_exp()
    multiple, rest = exponent.as_coeff_Mul(rational=True)
    if max(abs(multiple.p), multiple.q) > _HIGHEST_POWER:
        return atom, sp.S.One
    return base**rest, multiple


def _powers(constant: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Rational]]:
    """The atoms that `Ring.convert` will meet, each as a base and an exponent."""
    if constant.is_Add or constant.is_Mul:
        for part in constant.args:
            yield from _powers(part)
    elif (rewritten := _rewritten(constant)) != constant:
        yield from _powers(rewritten)
    elif _is_small_power(constant):
        yield from _powers(constant.base)
    elif not constant.is_Rational:
        yield _as_power(constant)


def _coprime_base(numbers: Iterable[int]) -> list[int]:
    """Pairwise coprime integers of which each number is a product. Nothing is factorised."""
    base: list[int] = []
    pending = list(numbers)
    while pending:
        number = pending.pop()
        sharing = next((other for other in base if gcd(number, other) > 1), None)
        if sharing is not None:
            base.remove(sharing)
            common = gcd(number, sharing)
            pending += [common, number // common, sharing // common]
        elif number > 1:
            base.append(number)
    return base
