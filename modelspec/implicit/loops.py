"""Making an algebraic loop ready for Newton's method: its arguments, and where it starts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from modelspec.derivatives import jacobian
from modelspec.graph import Named, bottom_up, named
from modelspec.implicit.elimination import Point, is_regular
from modelspec.implicit.roots import Loop, Tuning, roots
from modelspec.numeric import Array, approximate, lambdify, rounded
from modelspec.substitution import with_clamped_roots

_TRIES = 24
_SOLVED = 1e-7  # of what a residual changes by from zero to the root
_DEGENERATE = 1e3  # times flatter or steeper at the root than at the guess


@dataclass(frozen=True)
class Unknown:
    symbol: sp.Symbol
    guess: float = 0.0
    range: tuple[float, float] | None = None

    def admits(self, value: float) -> bool:
        low, high = self.range or (-np.inf, np.inf)
        return bool(low - 1e-6 * (high - low) <= value <= high + 1e-6 * (high - low))


def by_newton(
    residuals: Sequence[sp.Expr], unknowns: Sequence[Unknown], nominal: Point
) -> list[sp.Expr] | None:
    """None if no root within the ranges is found at the nominal point."""
    symbols = tuple(unknown.symbol for unknown in unknowns)
    own, given = _lifted(residuals, symbols)
    inner = sp.ImmutableMatrix(with_clamped_roots(sp.Tuple(*own), symbols))
    values = [float(approximate(part, nominal)) for part in given]
    function = lambdify(
        [symbols, [*given.values()]], list(inner.row_join(jacobian(inner, symbols)))
    )

    def at(z: Array) -> Array:
        """The residuals, and beside them their slopes."""
        return np.array(function(z, np.array(values)), float).reshape(len(z), -1)

    with np.errstate(all="ignore"):
        found = (_tuning(at, unknowns, guess) for guess in _guesses(unknowns))
        if (best := next(filter(None, found), None)) is None:
            return None
    tuning = Tuning(*(tuple(rounded(x, 4) for x in part) for part in (*best, values)))
    return roots(Loop(symbols, tuple(given.values()), inner, tuning), list(given))


def _lifted(
    residuals: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Symbol]]:
    """With a symbol for each largest part that holds no unknown, which is then computed once."""
    given: dict[sp.Expr, sp.Symbol] = {}
    nodes: dict[sp.Basic, sp.Expr] = {}

    def is_open(part: sp.Basic) -> bool:
        return not part.free_symbols.isdisjoint(unknowns)

    def lift(part: sp.Basic) -> sp.Expr:
        if not part.free_symbols:
            return part
        if not is_open(part):
            return given.setdefault(part, sp.Symbol(f"given {len(given)}", real=True))
        if isinstance(part, Named) or not part.args:
            return nodes.get(part, part)
        if part.is_Add or part.is_Mul:
            known = part.func(*(arg for arg in part.args if not is_open(arg)))
            return part.func(lift(known), *(lift(arg) for arg in part.args if is_open(arg)))
        return part.func(*map(lift, part.args))

    for node in bottom_up(sp.Tuple(*residuals), is_open):
        nodes[node] = named(node.name, lift(node.meaning))
    return [*map(lift, residuals)], given


def _guesses(unknowns: Sequence[Unknown]) -> Iterator[Array]:
    """The user's, and then seeded ones ever further from it."""
    first, random = np.array([unknown.guess for unknown in unknowns]), np.random.default_rng(0)
    yield first
    for attempt in range(_TRIES):
        scale = 10.0 ** (attempt // 4 * (-1) ** (attempt // 2)) * np.where(first, np.abs(first), 1)
        free = first + (-1) ** attempt * scale * random.uniform(0.2, 1, len(first))
        yield np.array(
            [
                random.uniform(*z.range) if z.range else x
                for z, x in zip(unknowns, free, strict=True)
            ]
        )


def _tuning(
    at: Callable[[Array], Array], unknowns: Sequence[Unknown], guess: Array
) -> tuple[Array, Array, Array] | None:
    """The start, the sizes and the weights. The start is the root, unless that is degenerate."""
    from scipy.optimize import root

    if not (np.isfinite(first := at(guess)).all() and is_regular(first[:, 1:])):
        return None
    widths = np.array([z.range[1] - z.range[0] if z.range else 0 for z in unknowns])
    sizes = np.where(widths, widths, np.where(guess, np.abs(guess), 1))
    weights = 1 / (np.abs(first[:, 1:]) @ sizes)

    def scaled(z: Array) -> tuple[Array, Array]:
        both = weights[:, None] * at(z * sizes)
        return both[:, 0], both[:, 1:] * sizes

    z = root(scaled, guess / sizes, jac=True, method="lm", options={"xtol": 1e-14}).x * sizes
    left, slopes = scaled(z / sizes)
    allowed = _SOLVED * (np.abs(slopes) @ np.abs(z / sizes) + _SOLVED)
    if not (np.abs(left) < allowed).all() or not all(map(Unknown.admits, unknowns, z)):
        return None
    strengths = [np.linalg.svd(np.nan_to_num(x))[1] for x in (slopes, scaled(guess / sizes)[1])]
    change = np.abs(np.log(strengths[0] / strengths[1])).max()
    is_plain = np.abs(z) > sizes / _DEGENERATE
    if not (change < np.log(_DEGENERATE) or (is_plain.all() and is_regular(slopes))):
        return guess, sizes, weights
    sizes = np.where((widths == 0) & is_plain, np.abs(z), sizes)
    return np.where(np.abs(z) > 1e-9 * sizes, z, 0), sizes, 1 / (np.abs(at(z)[:, 1:]) @ sizes)
