"""How far a healthy plant can move the extended states, given how it is moving itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import finite, maximum, stack, where
from codegen.program.values import Value
from codegen.schemes.eso.channels import Channels, fastest_rate, has_dynamics
from codegen.schemes.eso.observer import Tracked, lagged
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import SEPARATION, Plan
from codegen.schemes.eso.signatures import Directions
from codegen.schemes.filtering.prediction import equations_at
from modelspec.derivatives import derivatives, linearisation
from modelspec.model import Model, symbols
from modelspec.numeric import Array, to_array
from modelspec.scales import scales

_MODEL_ERROR = 0.2
_MISTIMING = 0.3  # of a jump: skipped samples shift the extended state against the lagged terms
_USUAL_REACTION = 0.4  # of the most that the plant's own reaction to a fault can add


@dataclass(frozen=True)
class Motion:
    """A change in `terms` can change the extended states by `most` times its size."""

    terms: Value
    most: Value
    usual: Value  # what a rule should allow for
    unrest: Value  # the further margin, while the terms move faster than the observer follows


def model_error(model: Model, options: SchemeOptions) -> float:
    if options.model_error is not None:
        return options.model_error
    return max([_MODEL_ERROR, *(parameter.uncertainty for parameter in model.parameters)])


def plant_rate(plan: Plan, options: SchemeOptions) -> float:
    if options.plant_rate is not None:
        return options.plant_rate
    return fastest_rate(plan.model) if has_dynamics(plan.model) else plan.bandwidth / SEPARATION


def motion(
    builder: Builder,
    plan: Plan,
    options: SchemeOptions,
    tracked: Tracked,
    directions: Directions,
    leak: Array,
) -> Motion:
    if plan.channels:
        inputs = _input_gains(plan, plan.channels, options)
        coupling = _coupling(plan, plan.channels, plant_rate(plan, options))
        terms = stack([tracked.u, tracked.own])
        most, usual = np.hstack([inputs, coupling]), np.hstack([inputs, _USUAL_REACTION * coupling])
        restless = np.hstack([_MISTIMING * inputs, 0 * coupling])
    else:
        functions, weights = _terms(plan.model)
        (terms,) = equations_at(plan.model, [functions], tracked.state, tracked.u)
        terms = where(finite(terms), terms, 0)
        weights = model_error(plan.model, options) * weights
        most = usual = np.abs(plan.lasting[:, : len(weights)]) @ weights
        restless = 2 * _misshaping(plan)[:, : len(weights)] @ weights + _MISTIMING * most

    pole, live, spread = plan.system.pole, tracked.running, abs(directions.projection)
    followed = lagged(builder, "terms", terms, pole, plan.stages, live)
    unrest = spread @ (restless @ abs(terms - followed))
    if leak.any():
        sizes = directions.disturbances
        unrest += 2 * leak @ abs(sizes - lagged(builder, "sizes", sizes, pole, plan.stages, live))
    unrest = fading(builder, "unrest", unrest + spread @ tracked.jolt, pole)
    return Motion(followed, spread @ most, spread @ usual, unrest)


def fading(builder: Builder, name: str, signal: Value, pole: float) -> Value:
    """The signal's peak, let go at half the observer's pace. It bridges the zero crossings."""
    last = builder.memory(f"margin.{name}", np.zeros(len(signal)))
    held = maximum(signal, (1 + pole) / 2 * last).named(name)
    builder.store(last, held)
    return held


def _input_gains(plan: Plan, chain: Channels, options: SchemeOptions) -> Array:
    """The error in b0, or else what the spec's own dynamics show an input step to do."""
    gains = options.b0_error * np.abs(chain.b0)
    if not has_dynamics(plan.model):
        return gains
    B = np.nan_to_num(to_array(linearisation(plan.model).B), posinf=0, neginf=0)
    within = np.searchsorted(plan.times, plan.window)
    shown = plan.responses[within, :, : len(B)] @ B - chain.b0
    return np.maximum(gains, 1.25 * np.abs(shown))


def _coupling(plan: Plan, chain: Channels, rate: float) -> Array:
    """|∂f/∂(the chain's states)| of a plant with all its modes at that rate.

    Other outputs count half, each in proportion to its size.
    """
    sizes = scales(plan.model).outputs
    return np.array(
        [
            [
                max(math.comb(order, k), 1)
                * (rate ** (order - k) if rate else 0.0)
                * (1.0 if i == j else 0.5 * sizes[i] / sizes[j])
                for j, k in chain.places
            ]
            for i, order in enumerate(chain.orders)
        ]
    )


def _misshaping(plan: Plan) -> Array:
    """How far each step response strays from that of the lags that the terms go through."""
    from scipy.special import betainc

    lags = betainc(plan.stages, np.maximum(plan.times, 1), 1 - plan.system.pole) * (plan.times > 0)
    return np.abs(plan.responses - lags[:, None, None] * plan.lasting).max(axis=0)


def _terms(model: Model) -> tuple[sp.Matrix, Array]:
    """The functions that the dynamics are sums of, and their weights in each equation."""
    variables = set(symbols((*model.states, *model.inputs)))
    rates = derivatives(model).f
    if model.discrete:
        rates = rates - sp.Matrix(symbols(model.states))
    weights: dict[sp.Expr, Array] = {}
    for row, equation in enumerate(rates.xreplace(model.parameter_values)):
        for weight, function in _addends(equation, variables):
            weights.setdefault(function, np.zeros(len(rates)))[row] += weight
    weights = weights or {sp.S.Zero: np.zeros(len(rates))}
    return sp.Matrix(list(weights)), np.abs(np.array(list(weights.values())).T)


def _addends(expression: sp.Expr, variables: set[sp.Symbol]) -> Iterator[tuple[float, sp.Expr]]:
    for term in sp.Add.make_args(expression):
        weight, function = term.as_independent(*(term.free_symbols & variables), as_Add=False)
        if function.is_Add:
            yield from ((float(weight) * w, part) for w, part in _addends(function, variables))
        elif term.free_symbols & variables:
            yield float(weight), function
