"""Equations as a linear part and the rest: the paper's A x + f(x, u) + η."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.operations import every, stack
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.adaptive.premises import Premises
from codegen.schemes.adaptive.remainders import Encloser
from codegen.schemes.adaptive.spans import Span, Truths, stacked
from modelspec.derivatives import is_affine
from modelspec.model import Fault, symbols


@dataclass(frozen=True)
class Rest:
    """What is not linear, over one box."""

    channels: Span  # their radii are Δf̄
    unmodelled: Value  # η̄, for each equation
    defined: Value  # whether these hold


class Split:
    """equations = linear @ x + directions @ channels, under one fault or none.

    A term that several equations share, such as a flow or a disturbance, is one channel, so that
    its direction is kept. The first channels are each equation's own terms.
    """

    def __init__(
        self,
        premises: Premises,
        equations: Sequence[sp.Expr],
        bounds: Sequence[sp.Expr],
        fault: Fault | None,
    ) -> None:
        model = premises.model
        self._premises, self._bounds, self._fault = premises, bounds, fault
        self._states = symbols(model.states)
        absent = {other.symbol: sp.S.Zero for other in model.faults if other is not fault}
        written = [equation.xreplace({**premises.certain, **absent}) for equation in equations]
        grouped = _by_direction(written, set(self._states))
        self.directions = np.array(list(grouped)).T
        self._channels = [sp.Add(*terms) for terms in grouped.values()]
        self.has_fault = bool(fault and any(entry.has(fault.symbol) for entry in written))

        terms = (term for entry in self._channels for term in sp.Add.make_args(entry))
        varying = {*self._states, *symbols(model.inputs), *premises.uncertain}
        varying |= {fault.symbol} if fault else set()
        curved = set().union(*(t.free_symbols for t in terms if not is_affine(t, varying)))
        self.reads = np.array([state in curved for state in self._states])

        u = [premises.nominal[symbol] for symbol in symbols(model.inputs)]
        enclose = self._encloser(Span.of(premises.initial), u, Span.of(0.0))
        self.linear = self.directions @ [enclose(entry).gradient for entry in self._channels]

    @property
    def direct(self) -> Truths:
        """The states that are the whole linear part of some equation."""
        return self.linear[np.count_nonzero(self.linear, axis=1) == 1].any(axis=0)

    def rest(self, box: Span, u: Operand, size: Span) -> Rest:
        """Over a box of states and a span of the fault's size."""
        enclose = self._encloser(box, u, size)
        channels, bounds = [*map(enclose, self._channels)], [*map(enclose, self._bounds)]
        checks = set().union(*(part.checks for part in (*channels, *bounds)))
        return Rest(
            stacked([channel.rest for channel in channels]).named("rest"),
            stacked([bound.whole for bound in bounds]).magnitude.named("unmodelled"),
            every(stack(sorted(checks, key=lambda check: check.serial))).named("defined"),
        )

    def _encloser(self, box: Span, u: Operand, size: Span) -> Encloser:
        premises, inputs = self._premises, as_value(u)
        spans = dict(premises.uncertain)
        spans |= {state: box[index] for index, state in enumerate(self._states)}
        spans |= {s: Span.of(inputs[i]) for i, s in enumerate(symbols(premises.model.inputs))}
        spans |= {self._fault.symbol: size} if self._fault else {}
        return Encloser(self._states, spans, premises.nominal, premises.options.split == "tangent")


def _by_direction(
    equations: Sequence[sp.Expr], states: set[sp.Symbol]
) -> Mapping[tuple[float, ...], list[sp.Expr]]:
    count = len(equations)
    grouped: dict[tuple[float, ...], list[sp.Expr]] = {tuple(unit): [] for unit in np.eye(count)}
    own = list(grouped.values())
    columns: dict[sp.Expr, list[sp.Expr]] = {}
    for row, equation in enumerate(equations):
        for coefficient, term in _terms(equation):
            if term == 1 or term in states:
                own[row].append(coefficient * term)
            else:
                columns.setdefault(term, [sp.S.Zero] * count)[row] += coefficient
    for term, column in columns.items():
        if pivot := next((entry for entry in column if entry != 0), None):
            direction = tuple(float(entry / pivot) if entry != 0 else 0.0 for entry in column)
            grouped.setdefault(direction, []).append(pivot * term)
    return grouped


def _terms(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Constant coefficients and what they multiply, with constants multiplied into sums."""
    found = []
    for term in sp.Add.make_args(expression):
        coefficient, factor = term.as_independent(*term.free_symbols, as_Add=False)
        if not term.free_symbols:
            found.append((term, sp.S.One))
        elif factor.is_Add:
            found += [(coefficient * inner, rest) for inner, rest in _terms(factor)]
        else:
            found.append((coefficient, factor))
    return found
