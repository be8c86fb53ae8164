"""Disturbances and faults that the outputs bend with, so that no one slope in them will do.

A parameter does so through a mass matrix or an algebraic loop, and a flow in a pressure drop. The
outputs tell their sizes at once, so filters linearise where they find them.
"""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from modelspec.branches import has_only_mild_kinks
from modelspec.derivatives import Derivatives, derivatives, fault_slopes, jacobian, put
from modelspec.model import Disturbance, Fault, Model, symbols


@lru_cache(maxsize=16)
def curved_signals(model: Model) -> tuple[Disturbance | Fault, ...]:
    def bends(signal: sp.Symbol, others: tuple[sp.Symbol, ...]) -> bool:
        return any(jacobian(jacobian(model.measurements, [signal]), others))

    d = symbols(model.disturbances)
    disturbances = [x for x in model.disturbances if bends(x.symbol, d)]
    faults = [f for f in model.faults if bends(f.symbol, (f.symbol,))]
    return *disturbances, *(f for f in faults if has_only_mild_kinks(model, f.symbol))


def point_signals(model: Model) -> tuple[Disturbance | Fault, ...]:
    """What a filter's slopes depend on, besides the states and the inputs."""
    return *model.disturbances, *(x for x in curved_signals(model) if isinstance(x, Fault))


@lru_cache(maxsize=16)
def tangent(model: Model) -> Derivatives:
    """With E, Ey, F and Fy as functions of the `point_signals`.

    f and h are what the tangent in the curved signals gives at their healthy values, so that the
    slopes times their departures from health complete them. C is the true slope.
    """
    plant, curved, n = derivatives(model), symbols(curved_signals(model)), len(model.states)
    F, Fy = fault_slopes(model)
    if not curved:
        return replace(plant, F=F, Fy=Fy)
    equations, q = model.dynamics.col_join(model.measurements), len(model.disturbances)
    signals, open_ones = (
        symbols((*model.disturbances, *model.faults)),
        symbols(point_signals(model)),
    )
    slopes = put(
        jacobian(equations, signals), {s: sp.S.Zero for s in signals if s not in open_ones}
    )
    bent = put(equations, {s: value for s, value in model.healthy.items() if s not in curved})
    moves = sp.Matrix([s - model.healthy[s] for s in curved])
    line = bent - jacobian(bent, curved) @ moves
    return replace(
        plant,
        f=line[:n, :],
        h=line[n:, :],
        C=jacobian(bent[n:, :], symbols(model.states)),
        E=slopes[:n, :q],
        Ey=slopes[n:, :q],
        F=slopes[:n, q:],
        Fy=slopes[n:, q:],
    )


@lru_cache(maxsize=16)
def slopes_to_judge(model: Model) -> Derivatives:
    """With the disturbances left open where they are the operating point, as in a static plant."""
    is_curved = any(isinstance(signal, Disturbance) for signal in curved_signals(model))
    if model.states and not is_curved and all(fault.effect != "gain" for fault in model.faults):
        return derivatives(model)
    no_faults = dict.fromkeys(symbols(model.faults), sp.S.Zero)
    return replace(tangent(model).at(no_faults), E=derivatives(model).E)
