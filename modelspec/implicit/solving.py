"""Equations in any order, as an expression for each unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from modelspec.derivatives import is_affine, jacobian
from modelspec.errors import SpecError
from modelspec.graph import named
from modelspec.implicit.elimination import LinearSolver, Point, is_regular, values_at
from modelspec.implicit.inverses import isolated
from modelspec.implicit.loops import Unknown, by_newton
from modelspec.implicit.ordering import Part, Structure
from modelspec.model import Model
from modelspec.numeric import approximate
from modelspec.source import Key
from modelspec.substitution import substituted
from modelspec.wording import counted, listed

Solution = dict[sp.Symbol, sp.Expr]

_AT_NOMINAL = "Give the states an `initial` and the inputs a `nominal` at which the plant works."


@dataclass(frozen=True)
class Equation:
    key: Key
    residual: sp.Expr


def solve(
    model: Model,
    equations: Sequence[Equation],
    unknowns: Sequence[Unknown],
    rates: Mapping[sp.Symbol, sp.Symbol],
) -> Solution:
    """`rates` gives, by state, the unknown that is its derivative or its next value."""
    return _Solver(model, equations, unknowns, rates).solution()


class _Solver:
    def __init__(
        self,
        model: Model,
        equations: Sequence[Equation],
        unknowns: Sequence[Unknown],
        rates: Mapping[sp.Symbol, sp.Symbol],
    ) -> None:
        self._model, self._equations, self._unknowns, self._rates = (
            model,
            equations,
            unknowns,
            rates,
        )
        nominal = {symbol: float(value) for symbol, value in model.nominal_point.items()}
        moves = np.random.default_rng(0).uniform(0.01, 0.1, len(nominal))
        # At the second point, no two entries of a matrix are equal by chance.
        moved = {
            s: x + move * (abs(x) or 1) for (s, x), move in zip(nominal.items(), moves, strict=True)
        }
        self._points: list[Point] = [nominal, moved]

    def solution(self) -> Solution:
        structure = self._structure({})
        found: Solution = {}
        self._check(structure)
        for block in structure.blocks():
            residuals = [substituted(self._equations[k].residual, found) for k in block.equations]
            found |= self._of_block(block, residuals, [self._unknowns[k] for k in block.unknowns])
            for unknown in (self._unknowns[k] for k in block.unknowns):
                if not math.isfinite(approximate(found[unknown.symbol], self._points[0])):
                    raise self._error(
                        block, "{} cannot be solved for {} at the nominal point", _AT_NOMINAL
                    )
        return found

    def _structure(self, aliases: Mapping[sp.Symbol, sp.Symbol]) -> Structure:
        place = {unknown.symbol: k for k, unknown in enumerate(self._unknowns)}
        place |= {state: place[rate] for state, rate in aliases.items() if rate in place}
        incidence = [
            {place[s] for s in e.residual.free_symbols if s in place} for e in self._equations
        ]
        return Structure(incidence, len(self._unknowns))

    def _check(self, structure: Structure) -> None:
        over, under = structure.overdetermined, structure.underdetermined
        if (
            over.equations
            and under.unknowns
            and not self._structure(self._rates).underdetermined.unknowns
        ):
            used = set().union(*(self._equations[k].residual.free_symbols for k in over.equations))
            tied = listed([state.name for state in self._rates if state in used])
            raise self._error(
                Part(over.equations, under.unknowns),
                f"the index is above 1: {{}} must hold for the states themselves ({tied}), which"
                " leaves {} undetermined",
                "Write that constraint for the rates instead, with der(…) on both sides, or take"
                " independent coordinates as the states.",
            )
        causes = []
        if over.equations:
            left = "{}" if over.unknowns else "no unknown"
            causes.append(self._worded(over, f"there are too many equations: {{}} for {left}"))
        if under.unknowns:
            lack = counted(len(under.unknowns) - len(under.equations), "more equation")
            held = "{1} share only {0}" if under.equations else "none holds {1}"
            causes.append(self._worded(under, f"there are too few equations: {held}"))
            cure = f"Add {lack}, or declare what nothing determines as an input or a disturbance."
        else:
            cure = (
                "Remove one that follows from the others, or declare what it gives in [variables]."
            )
        if causes:
            key = self._key(over if over.equations else under)
            raise self._model.source.error(key, "; and ".join(causes), cure)

    def _key(self, part: Part) -> Key:
        if part.equations:
            return self._equations[part.equations[0]].key
        symbol = self._unknowns[part.unknowns[0]].symbol
        state = next((state for state, rate in self._rates.items() if rate == symbol), None)
        return ("variables", symbol.name) if state is None else ("states", state.name)

    def _worded(self, part: Part, template: str) -> str:
        keys = [repr(self._equations[k].key[-1]) for k in part.equations]
        unknowns = listed([self._unknowns[k].symbol.name for k in part.unknowns], most=12)
        return template.format(
            f"the equation{'s' * (len(keys) > 1)} {listed(keys, most=12)}", unknowns
        )

    def _error(self, part: Part, template: str, cure: str) -> SpecError:
        return self._model.source.error(self._key(part), self._worded(part, template), cure)

    def _of_block(self, block: Part, residuals: list[sp.Expr], unknowns: list[Unknown]) -> Solution:
        symbols = [unknown.symbol for unknown in unknowns]
        if all(is_affine(residual, set(symbols)) for residual in residuals):
            return dict(zip(symbols, self._linear(block, residuals, symbols), strict=True))
        if torn := self._tear(residuals, symbols):
            row, symbol, explicit = torn
            rest = [substituted(x, {symbol: explicit}) for k, x in enumerate(residuals) if k != row]
            found = self._of_block(block, rest, [z for z in unknowns if z.symbol != symbol])
            return found | {symbol: substituted(explicit, found)}
        if len(unknowns) == 1:
            low, high = unknowns[0].range or (-1, 1)
            closed = isolated(residuals[0], sp.S.Zero, symbols[0], (low >= 0) - (high <= 0))
            if closed is not None:
                return {symbols[0]: named(symbols[0].name, closed)}
        if (roots := by_newton(residuals, unknowns, self._points[0])) is None:
            raise self._error(
                block,
                "no root of {} was found for {} at the nominal point",
                "Give each variable an `initial` near its value, and a `range` that holds it. "
                + _AT_NOMINAL,
            )
        return dict(zip(symbols, roots, strict=True))

    def _linear(
        self, block: Part, residuals: list[sp.Expr], symbols: list[sp.Symbol]
    ) -> list[sp.Expr]:
        matrix = jacobian(sp.Matrix(residuals), symbols).tolist()
        if not is_regular(values_at(matrix, self._points[0])):
            raise self._error(
                block,
                "at the nominal point, {} cannot determine {}",
                "Look for a mass or a resistance of zero, for an equation that follows from the"
                " others, and for states that depend on each other.",
            )
        right = [-substituted(x, dict.fromkeys(symbols, sp.S.Zero)) for x in residuals]
        names = [symbol.name.replace("(", "_").removesuffix(")") for symbol in symbols]
        solver = LinearSolver(names[0], self._points, self._model.parameter_values)
        return solver.solve(matrix, right, names)

    def _tear(
        self, residuals: list[sp.Expr], symbols: list[sp.Symbol]
    ) -> tuple[int, sp.Symbol, sp.Expr] | None:
        """An equation that gives an unknown outright, so that Newton's method needs one fewer.

        No curve is put into another: the iteration keeps the unknowns that the user's curves take.
        """
        choices = []
        for column, symbol in enumerate(symbols if len(symbols) > 1 else ()):
            is_plain = all(is_affine(residual, {symbol}) for residual in residuals)
            for row, residual in enumerate(residuals):
                held = residual.free_symbols.intersection(symbols)
                if symbol in held and (is_plain or is_affine(residual, set(symbols))):
                    slope = jacobian(sp.Matrix([residual]), [symbol])[0]
                    is_fixed = slope.free_symbols <= self._model.parameter_values.keys()
                    if is_fixed and approximate(slope, self._points[0]):
                        choices.append((not is_plain, len(held), row, column, slope))
        if not choices:
            return None
        *_, row, column, slope = min(choices)
        rest = substituted(residuals[row], {symbols[column]: sp.S.Zero})
        return row, symbols[column], named(symbols[column].name, -rest / slope)
