"""Jacobians and distribution functions of the healthy plant, symbolic and at a point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from modelspec.functions import finite_slope
from modelspec.graph import Named, remembered
from modelspec.model import Model, Signal, symbols
from modelspec.substitution import substituted


def jacobian(expressions: sp.Matrix, variables: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    """∂expressions/∂variables: right away from kinks, and finite on them."""
    column_of = {variable: column for column, variable in enumerate(variables)}
    result = sp.zeros(len(expressions), len(variables))
    for row, expression in enumerate(expressions):
        slopes: dict[sp.Symbol, list[sp.Expr]] = {}
        # Term by term, so that the cost follows the nonzero entries of a large sparse plant.
        for term in sp.Add.make_args(expression):
            for variable in term.free_symbols & column_of.keys():
                slopes.setdefault(variable, []).append(finite_slope(term, variable))
        for variable, terms in slopes.items():
            result[row, column_of[variable]] = sp.Add(*terms)
    return sp.ImmutableMatrix(result)


@dataclass(frozen=True)
class Derivatives:
    """The plant around health, in the time domain it was written in:

        dx/dt or x(k+1) = f(x, u) + E d + F θ,      y = h(x, u) + Ey d + Fy θ

    with A = ∂f/∂x, B = ∂f/∂u, C = ∂h/∂x and D = ∂h/∂u, and d measured from its nominal value.
    """

    f: sp.ImmutableMatrix
    h: sp.ImmutableMatrix
    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix
    C: sp.ImmutableMatrix
    D: sp.ImmutableMatrix
    E: sp.ImmutableMatrix
    Ey: sp.ImmutableMatrix
    F: sp.ImmutableMatrix
    Fy: sp.ImmutableMatrix

    def at(self, point: Mapping[sp.Symbol, sp.Expr]) -> "Derivatives":
        """The same with values put in, exactly."""
        return Derivatives(**{name: put(matrix, point) for name, matrix in vars(self).items()})


def put(matrix: sp.Matrix, point: Mapping[sp.Symbol, sp.Expr]) -> sp.ImmutableMatrix:
    result = sp.zeros(*matrix.shape)
    for index, entry in matrix.todok().items():
        result[index] = substituted(entry, point)
    return sp.ImmutableMatrix(result)


@lru_cache(maxsize=16)
def derivatives(model: Model) -> Derivatives:
    """Functions of the states, the inputs and the parameters."""
    f, h = put(model.dynamics, model.healthy), put(model.measurements, model.healthy)
    x, u = symbols(model.states), symbols(model.inputs)

    def distribution(equations: sp.Matrix, signals: Sequence[Signal]) -> sp.ImmutableMatrix:
        return put(jacobian(equations, symbols(signals)), model.healthy)

    nominal = {disturbance.symbol: disturbance.nominal for disturbance in model.disturbances}
    F, Fy = (put(slopes, nominal) for slopes in fault_slopes(model))
    return Derivatives(
        f=f,
        h=h,
        A=jacobian(f, x),
        B=jacobian(f, u),
        C=jacobian(h, x),
        D=jacobian(h, u),
        E=distribution(model.dynamics, model.disturbances),
        Ey=distribution(model.measurements, model.disturbances),
        F=F,
        Fy=Fy,
    )


@lru_cache(maxsize=16)
def fault_slopes(model: Model) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """F and Fy as functions of the disturbances too."""
    faults = symbols(model.faults)
    no_faults = dict.fromkeys(faults, sp.S.Zero)
    F, Fy = (
        put(jacobian(part, faults), no_faults) for part in (model.dynamics, model.measurements)
    )
    return F, Fy


@lru_cache(maxsize=256)
def second_order(model: Model, signal: sp.Symbol) -> sp.ImmutableMatrix:
    """What the square of a disturbance or fault adds to the dynamics, around health."""
    return put(jacobian(jacobian(model.dynamics, [signal]), [signal]), model.healthy) / 2


@lru_cache(maxsize=16)
def linearisation(model: Model) -> Derivatives:
    """Exact constants at the nominal point."""
    return derivatives(model).at(model.nominal_point)


@lru_cache(maxsize=16)
def is_linear(model: Model) -> bool:
    """Whether the healthy plant is affine in its states, inputs and disturbances.

    A fault may still enter through a function of the state, as one on a parameter does.
    """
    no_faults = dict.fromkeys(symbols(model.faults), sp.S.Zero)
    equations = put(model.dynamics.col_join(model.measurements), no_faults)
    variables = set(symbols((*model.states, *model.inputs, *model.disturbances)))
    return all(is_affine(equation, variables) for equation in equations)


def is_affine(expression: sp.Expr, variables: set[sp.Symbol]) -> bool:
    """Whether it is a constant plus a constant multiple of each variable.

    Judged by its form: slopes would not tell, since a jump has the slope of a constant.
    """
    if expression.is_Symbol or not expression.free_symbols & variables:
        return True
    if isinstance(expression, Named):
        return remembered(
            expression, lambda x: x.symbols & variables, lambda x: is_affine(x.meaning, variables)
        )
    varying = [part for part in expression.args if part.free_symbols & variables]
    if expression.is_Add or (expression.is_Mul and len(varying) == 1):
        return all(is_affine(part, variables) for part in varying)
    return False
