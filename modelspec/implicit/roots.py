"""The unknowns of an algebraic loop, as a function that Newton's method computes.

The iteration always begins at the same point, so it is a function of its arguments alone. It is
written once, as expressions, which NumPy and the generated code both repeat.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelspec.derivatives import jacobian
from modelspec.functions import Less, LessEqual, Magnitude, Minimum, Reciprocal, Where
from modelspec.graph import named
from modelspec.implicit.elimination import LinearSolver, Point
from modelspec.numeric import Array, Opaque, lambdify
from modelspec.substitution import substituted

ROUNDS = 50  # a double root, as of a pipe with no flow, gains one bit in each
EPSILON = sp.Symbol("machine epsilon", positive=True)

_HUGE = sp.Integer(10) ** 30  # within single precision
_LONGEST_STEP = 2  # times an unknown's size


class Tuning(NamedTuple):
    """Found at the nominal point, where the loop's arguments are `given`."""

    start: tuple[float, ...]
    sizes: tuple[float, ...]  # of the unknowns
    weights: tuple[float, ...]  # of the residuals
    given: tuple[float, ...]


class Iteration(NamedTuple):
    """The `carried` symbols begin as `first`, and become `following` until the last one is 1."""

    carried: tuple[sp.Symbol, ...]
    first: tuple[float, ...]
    following: sp.ImmutableMatrix
    result: sp.ImmutableMatrix  # the unknowns; NaN where no root was found


class Loop(Opaque):
    """Residuals that vanish together, in its `unknowns` and in symbols of its own, `given`."""

    unknowns: tuple[sp.Symbol, ...]
    given: tuple[sp.Symbol, ...]
    residuals: sp.ImmutableMatrix
    tuning: Tuning

    def __new__(cls, *parts: Any) -> "Loop":
        loop = super().__new__(cls)
        loop.unknowns, loop.given, loop.residuals, loop.tuning = parts
        return loop

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Loop, (self.unknowns, self.given, self.residuals, self.tuning)

    def _hashable_content(self) -> tuple[Any, ...]:
        return repr((self.unknowns, self.tuning)), sp.Tuple(*self.residuals)

    def _sympystr(self, printer: Any) -> str:
        return f"loop{self.unknowns}"

    @cached_property
    def slopes(self) -> sp.ImmutableMatrix:
        return jacobian(self.residuals, self.unknowns)

    @cached_property
    def _points(self) -> list[Point]:
        """The start, and another at which no two entries are equal by chance."""
        values = np.array([*self.tuning.start, *self.tuning.given])
        moved = 1.1 * values + np.random.default_rng(0).uniform(0.01, 0.1, len(values))
        return [dict(zip((*self.unknowns, *self.given), x, strict=True)) for x in (values, moved)]

    def step(self, right: Sequence[sp.Expr], names: Sequence[str], **how: Any) -> list[sp.Expr]:
        solver = LinearSolver(self.unknowns[0].name, self._points, **how)
        return solver.solve(self.slopes.tolist(), [-entry for entry in right], names)

    @cached_property
    def iteration(self) -> Iteration:
        """A step is taken if it lowers the residuals enough, and is else tried shorter."""
        trial, (start, sizes, weights, _) = self.unknowns, self.tuning
        best, last_step = (
            [sp.Symbol(f"{word} {z}", real=True) for z in trial] for word in ("best", "step")
        )
        share, least, done = (sp.Symbol(f"the {x}", real=True) for x in ("share", "least", "end"))
        residuals = [named(f"residual_{k}", entry) for k, entry in enumerate(self.residuals)]
        step = self.step(residuals, [f"step_{z}" for z in trial])
        misfit = named(
            "misfit", _squares(_exact(w) * r for w, r in zip(weights, residuals, strict=True))
        )
        moves = zip(step, sizes, trial, strict=True)
        length = named(
            "length", sp.sqrt(_squares(s / (_exact(size) + Magnitude(z)) for s, size, z in moves))
        )

        # The next step would be the square of this one, which is lost in rounding.
        small, near = EPSILON ** sp.Rational(3, 5), EPSILON ** sp.Rational(4, 5)
        last = named("is_last", LessEqual(length, small) * LessEqual(misfit, near))
        found = named("is_found", Where(last, 1, LessEqual(misfit, EPSILON**2)))
        better = LessEqual(misfit, (1 - share / 2) * least) * Less(length, _HUGE)
        taken = named("is_taken", Where(found, 1, better))
        shorter = share * Where(Less(misfit, 100 * least), sp.S.Half, sp.Rational(1, 10))
        next_share = named(
            "share", Where(taken, Minimum(_LONGEST_STEP / length, sp.S.One), shorter)
        )
        next_best = [
            Where(taken, z + Where(last, s, 0), b)
            for z, s, b in zip(trial, step, best, strict=True)
        ]
        next_step = [Where(taken, new, old) for new, old in zip(step, last_step, strict=True)]
        next_trial = [z + next_share * s for z, s in zip(next_best, next_step, strict=True)]
        unless_lost = sp.sqrt(LessEqual(least, near) - 1)
        return Iteration(
            (*trial, *best, *last_step, share, least, done),
            (*start, *start, *[0.0] * len(start), 0.0, float(_HUGE), 0.0),
            sp.ImmutableMatrix(
                [
                    *next_trial,
                    *next_best,
                    *next_step,
                    next_share,
                    Where(taken, misfit, least),
                    found,
                ]
            ),
            sp.ImmutableMatrix([z + unless_lost for z in best]),
        )

    @cached_property
    def _functions(self) -> list[Callable[..., list[Any]]]:
        carried, _, *parts = self.iteration
        return [lambdify([carried, self.given, [EPSILON]], list(part)) for part in parts]

    @cached_property
    def at(self) -> Callable[..., Array]:
        """The unknowns for one set of numbers, which each of them asks for in turn."""
        return lru_cache(maxsize=16)(self.over)

    def over(self, *given: Any) -> Array:
        """The unknowns for arrays of arguments."""
        (advance, finish), epsilon = self._functions, [np.finfo(float).eps]
        values = np.array(np.broadcast_arrays(*given), float)
        state = np.multiply.outer(self.iteration.first, np.ones(values.shape[1:]))
        with np.errstate(all="ignore"):
            for _ in range(ROUNDS):
                following = np.array(advance(state, values, epsilon))
                state = np.where(state[-1], state, following) if state.ndim > 1 else following
                if state[-1].all():
                    break
            return np.array(finish(state, values, epsilon))


def _exact(number: float) -> sp.Expr:
    return sp.Rational(repr(number))


def _squares(terms: Any) -> sp.Expr:
    return sp.Add(*(term**2 for term in terms))


class Root(sp.Function):
    """Root(loop, position, *given): one of a loop's unknowns."""

    is_real = True

    @staticmethod
    def _imp_(loop: Loop, position: Any, *given: Any) -> Any:
        is_many = any(isinstance(x, np.ndarray) for x in given)
        return (loop.over if is_many else loop.at)(*given)[int(position)]

    @classmethod
    def eval(cls, loop: Loop, position: sp.Integer, *given: sp.Expr) -> sp.Expr | None:
        """A root that is a short decimal is exact, and can then enter a proof."""
        if not all(x.is_number for x in given):
            return None
        found = loop.at(*(float(x) if x.is_real else np.nan for x in given))
        if not np.isfinite(found).all():
            return sp.nan
        is_nil = np.abs(found) < 1e-6 * np.array(loop.tuning.sizes)
        short = [sp.Rational(f"{x:.9g}") for x in np.where(is_nil, 0, found)]
        if not all(x.is_Rational for x in given):
            return None
        point = dict(zip((*loop.unknowns, *loop.given), (*short, *given), strict=True))
        return short[position] if all(substituted(r, point) == 0 for r in loop.residuals) else None

    @property
    def name(self) -> str:
        return str(self.args[0].unknowns[self.args[1]].name)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        loop, position, *given = self.args
        if not self.is_number:
            return None
        return sp.Float(loop.at(*map(float, given))[int(position)], precision=precision)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        loop, position, *given = self.args
        return _slopes(loop, tuple(given), symbol)[position]


def roots(loop: Loop, given: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [named(z.name, Root(loop, k, *given)) for k, z in enumerate(loop.unknowns)]


@lru_cache(maxsize=4096)
def _slopes(loop: Loop, given: tuple[sp.Expr, ...], symbol: sp.Symbol) -> list[sp.Expr]:
    """By the implicit function theorem. Where the root has no finite slope, that counts as 0."""
    moves = jacobian(sp.Matrix(given), [symbol])
    stand_ins = {k: sp.Symbol(f"move {k}", real=True) for k, _ in moves.todok()}
    pushes = jacobian(loop.residuals, [loop.given[k] for k in stand_ins])
    right = pushes @ sp.Matrix(len(stand_ins), 1, list(stand_ins.values()))
    names = [f"d{z.name}_d{symbol.name}" for z in loop.unknowns]
    actual = dict(zip((*loop.unknowns, *loop.given), (*roots(loop, given), *given), strict=True))
    actual |= {stand_in: moves[k] for k, stand_in in stand_ins.items()}
    return [substituted(x, actual) for x in loop.step(list(right), names, inverse=Reciprocal)]
