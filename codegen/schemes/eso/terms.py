"""The dynamics as weighted sums of terms, each of which a rough model may have wrong."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives
from modelspec.model import Model, symbols
from modelspec.numeric import Array
from modelspec.substitution import substituted


def terms_of(model: Model, *, kinematics: bool) -> tuple[list[sp.Expr], Array]:
    """The terms, and the size of the weight of each in each state's equation.

    An equation that only says one state is another's rate is exact: it is `kinematics`.
    """
    states = symbols(model.states)
    rates = derivatives(model).f
    weights: dict[sp.Expr, Array] = {}
    for row, equation in enumerate(rates):
        if equation in states and not kinematics:
            continue
        rate = equation - states[row] if model.discrete else equation
        for weight, term in _addends(rate, set(states), set(symbols(model.inputs))):
            column = weights.setdefault(
                substituted(term, model.parameter_values), np.zeros(len(rates))
            )
            column[row] += float(substituted(weight, model.parameter_values))
    return list(weights), np.abs(np.reshape(list(weights.values()), (-1, len(rates))).T)


def _addends(
    expression: sp.Expr, states: set[sp.Symbol], inputs: set[sp.Symbol]
) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    for addend in sp.Add.make_args(expression):
        if not (variables := addend.free_symbols & (states | inputs)):
            continue
        weight, term = addend.as_independent(*variables, as_Add=False)
        if term.is_Add and not _is_difference(term, states):
            yield from ((weight * inner, part) for inner, part in _addends(term, states, inputs))
        else:
            yield weight, term


def _is_difference(term: sp.Expr, states: set[sp.Symbol]) -> bool:
    """In k·(x1 − x2) only k can be wrong, so motion that the two share needs no allowance."""
    return len(term.args) == 2 and {1, -1} == {
        sign for part in term.args for sign in (1, -1) if sign * part in states
    }
