"""`[equations]`, `[variables]` and `der(x)`: reading them, and writing their solution in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import sympy as sp

from modelspec.derivatives import jacobian
from modelspec.errors import SpecError, suggest
from modelspec.graph import written_out
from modelspec.implicit.loops import Unknown
from modelspec.implicit.solving import Equation, Solution, solve
from modelspec.model import Model
from modelspec.reading.schema import Spec, StateTable
from modelspec.reading.scope import Scope, canonical
from modelspec.substitution import substituted

_OF_A_NAME = re.compile(r"(?<!\w)((?:(?:der|next)\s*\(\s*)+)([^\W\d]\w*)\s*\)")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


def _texts(spec: Spec) -> Iterator[str]:
    tables: list[Any] = [*spec.definitions.values(), *spec.outputs.values()]
    written = (*spec.equations.values(), *spec.dynamics.values(), *(x.equation for x in tables))
    return (text for text in written if isinstance(text, str))


def _chains(spec: Spec) -> dict[str, list[str]]:
    """For each name whose derivative is taken, its states: x, and x_dot for der(der(x))."""
    orders: dict[str, int] = {}
    for calls, name in (found for text in _texts(spec) for found in _OF_A_NAME.findall(text)):
        orders[name] = max(orders.get(name, 0), calls.count("der") or 1)
    return {name: [name + "_dot" * k for k in range(order)] for name, order in orders.items()}


def with_states(spec: Spec) -> Spec:
    """Without `[states]`, they are the keys of `[dynamics]` and the names in der(…)."""
    tables = spec.parameters, spec.inputs, spec.disturbances, spec.faults, spec.variables
    others = {*spec.definitions, *(name for table in tables for name in table)}
    chains = {name: chain for name, chain in _chains(spec).items() if name not in others}
    states = spec.states or dict.fromkeys([*spec.dynamics, *chains], StateTable())
    higher = [x for name in states for x in chains.get(name, [])[1:]]
    added = {name: StateTable() for name in higher if name not in states}
    return spec.model_copy(update={"states": states | added})


def sides(text: str) -> list[str]:
    if len(found := _EQUALS.split(text)) != 2:
        cure = 'Write "left = right", as in "m*der(v) = force".'
        raise SpecError(f"an equation has one '=', and this has {len(found) - 1}", cure)
    return found


class Implicit:
    """The states and variables must have been declared. It gives the scope `der` and `next`."""

    def __init__(self, spec: Spec, scope: Scope) -> None:
        self._spec, self._scope = spec, scope
        self._word = "next" if spec.time == "discrete" else "der"
        self.rates = {
            scope.symbol(name, "states"): scope.unnamed(f"{self._word}({name})", "variables")
            for name in spec.states
        }
        # Of a state whose derivative is a state too.
        self.lower: dict[str, sp.Expr] = {
            name: scope.symbol(higher, "states")
            for chain in _chains(spec).values()
            for name, higher in pairwise(chain)
            if name in spec.states and name not in spec.dynamics
        }
        scope.calls |= {
            self._word: self._rate,
            ({"der", "next"} - {self._word}).pop(): self._refuse,
        }

    def _refuse(self, _: Sequence[Any]) -> sp.Expr:
        cause = f"a {self._spec.time} plant has only {self._word}(x)"
        raise SpecError(cause, 'Write der(x) for dx/dt, or next(x) with time = "discrete".')

    def _rate(self, arguments: Sequence[Any]) -> sp.Expr:
        if len(arguments) != 1 or isinstance(arguments[0], list):
            raise SpecError(f"{self._word} has the wrong arguments", f"Write {self._word}(x).")
        (inner,), spec = arguments, self._spec
        # A fault on a parameter is taken as steady, as the parameter is.
        steady = {canonical(x) for x in spec.parameters}
        steady |= {canonical(name) for name, fault in spec.faults.items() if fault.parameter}
        for symbol in sorted(inner.free_symbols - self.rates.keys(), key=str):
            if canonical(symbol.name) not in steady:
                raise SpecError(
                    f"{self._word}(…) takes states, and '{symbol}' is not one",
                    f"Declare it under [states]. {suggest(symbol.name, spec.states)}",
                )
        rates = {state: self.lower.get(state.name, rate) for state, rate in self.rates.items()}
        if self._word == "next":
            return substituted(inner, rates)
        return (
            jacobian(sp.Matrix([inner]), list(rates)).dot(list(rates.values()))
            if rates
            else sp.S.Zero
        )

    def solution(self, model: Model, residuals: Mapping[str, sp.Expr], as_nodes: bool) -> Solution:
        """A state that has no equation of its own has its rate's symbol in the `model`."""
        equations = [Equation(("equations", name), x) for name, x in residuals.items()]
        unknowns = [self._variable(name) for name in self._spec.variables]
        open_states = [x for x in model.states if x.equation == self.rates[x.symbol]]
        written = [*residuals.values(), *model.definitions.values()]
        written += [x.equation for x in model.with_equations]
        used = set().union(*(expression.free_symbols for expression in written))
        for state in model.states:
            if (rate := self.rates[state.symbol]) in used:
                unknowns.append(Unknown(rate, float(state.initial) * model.discrete))
                if state not in open_states:
                    equations.append(Equation(("dynamics", state.name), rate - state.equation))
        found = solve(model, equations, unknowns, self.rates) if equations or unknowns else {}
        return found if as_nodes else {symbol: written_out(x) for symbol, x in found.items()}

    def _variable(self, name: str) -> Unknown:
        table, key, scope = self._spec.variables[name], ("variables", name), self._scope
        span = scope.range(table.range, (*key, "range"))
        guess = scope.operating_value(table.initial, (*key, "initial"), span)
        ends = (float(span[0]), float(span[1])) if span else None
        return Unknown(scope.symbol(name, "variables"), float(guess), ends)

    def written_in(self, model: Model, found: Solution) -> Model:
        """Each variable becomes a definition."""
        if not found:
            return model
        definitions = {name: substituted(x, found) for name, x in model.definitions.items()}
        definitions |= {x: found[self._scope.symbol(x, "variables")] for x in self._spec.variables}
        return replace(model.changed(lambda x: substituted(x, found)), definitions=definitions)
