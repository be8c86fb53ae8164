"""The model's equations in the form (1): a linear part, a nonlinear part and an uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.operations import every, stack
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.adaptive.assumptions import Assumptions
from codegen.schemes.adaptive.bounds.intervals import Interval, stacked
from codegen.schemes.adaptive.bounds.taylor_models import TaylorArithmetic
from modelspec.derivatives import is_affine
from modelspec.model import Fault, symbols

NO_FAULT = Interval.of(0.0)


@dataclass(frozen=True)
class Remainder:
    """All but the linear part, over one box of states."""

    terms: Interval  # their middles are f, and their radii Δf̄
    unmodelled: Value  # η̄, for each equation
    defined: Value  # whether these bounds hold


class Decomposition:
    """equations = linear @ x + directions @ terms, under one fault or none.

    What several equations share, such as a flow or a disturbance, is one term, so that its
    direction is kept. The first terms are each equation's own.
    """

    def __init__(
        self,
        assumptions: Assumptions,
        equations: Sequence[sp.Expr],
        bounds: Sequence[sp.Expr],
        fault: Fault | None,
    ) -> None:
        model = assumptions.model
        self._assumptions, self._bounds, self._fault = assumptions, bounds, fault
        self._states, self._inputs = symbols(model.states), symbols(model.inputs)
        absent = {other.symbol: sp.S.Zero for other in model.faults if other is not fault}
        written = [equation.xreplace({**assumptions.certain, **absent}) for equation in equations]
        grouped = _by_direction(written, set(self._states))
        self.directions = np.array(list(grouped)).T
        self._terms = [sp.Add(*parts) for parts in grouped.values()]
        self.has_fault = bool(fault and any(entry.has(fault.symbol) for entry in written))

        parts = (part for term in self._terms for part in sp.Add.make_args(term))
        varying = {*self._states, *self._inputs, *assumptions.uncertain, *symbols(model.faults)}
        curved = set().union(*(p.free_symbols for p in parts if not is_affine(p, varying)))
        self.nonlinear_in = np.array([state in curved for state in self._states])

        u = [assumptions.nominal[symbol] for symbol in self._inputs]
        expand = self._arithmetic(Interval.of(assumptions.initial), u, NO_FAULT)
        self.linear = self.directions @ [expand(term).gradient for term in self._terms]
        # The states that are the whole linear part of some equation.
        self.direct = self.linear[np.count_nonzero(self.linear, axis=1) == 1].any(axis=0)

    def remainder(self, box: Interval, u: Operand, sizes: Interval) -> Remainder:
        """Over a box of states and an interval of the fault's size."""
        expand = self._arithmetic(box, u, sizes)
        terms, bounds = [*map(expand, self._terms)], [*map(expand, self._bounds)]
        checks = set().union(*(part.checks for part in (*terms, *bounds)))
        return Remainder(
            stacked([term.remainder for term in terms]).named("remainder"),
            stacked([bound.whole for bound in bounds]).magnitude.named("unmodelled"),
            every(stack(sorted(checks, key=lambda check: check.serial))).named("defined"),
        )

    def _arithmetic(self, box: Interval, u: Operand, sizes: Interval) -> TaylorArithmetic:
        assumptions, inputs = self._assumptions, as_value(u)
        intervals = dict(assumptions.uncertain)
        intervals |= {state: box[index] for index, state in enumerate(self._states)}
        intervals |= {name: Interval.of(inputs[index]) for index, name in enumerate(self._inputs)}
        intervals |= {self._fault.symbol: sizes} if self._fault else {}
        tangent = assumptions.options.split == "tangent"
        return TaylorArithmetic(self._states, intervals, assumptions.nominal, tangent)


def _by_direction(
    equations: Sequence[sp.Expr], states: set[sp.Symbol]
) -> Mapping[tuple[float, ...], list[sp.Expr]]:
    count = len(equations)
    grouped: dict[tuple[float, ...], list[sp.Expr]] = {tuple(unit): [] for unit in np.eye(count)}
    own = list(grouped.values())
    columns: dict[sp.Expr, list[sp.Expr]] = {}
    for row, equation in enumerate(equations):
        for coefficient, term in _summands(equation):
            if term == 1 or term in states:
                own[row].append(coefficient * term)
            else:
                columns.setdefault(term, [sp.S.Zero] * count)[row] += coefficient
    for term, column in columns.items():
        if pivot := next((entry for entry in column if entry != 0), None):
            direction = tuple(float(entry / pivot) if entry != 0 else 0.0 for entry in column)
            grouped.setdefault(direction, []).append(pivot * term)
    return grouped


def _summands(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Constant coefficients and what they multiply, with constants multiplied into sums."""
    found = []
    for term in sp.Add.make_args(expression):
        coefficient, factor = term.as_independent(*term.free_symbols, as_Add=False)
        if not term.free_symbols:
            found.append((term, sp.S.One))
        elif factor.is_Add:
            found += [(coefficient * inner, rest) for inner, rest in _summands(factor)]
        else:
            found.append((coefficient, factor))
    return found
