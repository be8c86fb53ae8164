"""How far a healthy plant can move the extended states, given how it is moving itself."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import beside, finite, minimum, stack, where
from codegen.program.values import Value, gather
from codegen.schemes.eso.channels import Channels, fastest_rate, has_dynamics
from codegen.schemes.eso.lags import fading, lagged
from codegen.schemes.eso.observer import Tracked
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import Directions
from codegen.schemes.eso.terms import terms_of
from codegen.schemes.eso.tuning import SEPARATION
from codegen.schemes.filtering.prediction import equations_at
from modelspec.derivatives import linearisation
from modelspec.model import Model, symbols
from modelspec.numeric import Array, to_finite_array
from modelspec.scales import scales

_MODEL_ERROR = 0.2
_MISTIMING = 0.3  # of an input's jump: the extended state follows it only roughly as the lags do
_USUAL_REACTION = 0.4  # of the most that the plant's own reaction to a fault can add
_HIDDEN = 0.3  # of the bend that a mode at the plant's rate would give f within a window
_ROUGHNESS = 1.5  # on terms that only bound the motion

_Bounds = tuple[Value, Value, Value, Value]  # terms, and gains on them: most, usual and for unrest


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
    doubtful: Value,
) -> Motion:
    """`doubtful` has, in a column for each fault found, what may be wrong of its effect."""
    P, pole, live = directions.projection, plan.system.pole, tracked.running
    terms, most, usual, restless = (_without_model if plan.channels else _with_model)(
        plan, options, tracked, P
    )
    followed = lagged(builder, "terms", terms, pole, plan.stages, live)
    unrest = restless @ abs(terms - followed) + abs(P) @ tracked.jolt
    unrest += minimum((1 - pole) * tracked.late, 1) * (most @ abs(terms - followed))
    if plan.channels and has_dynamics(plan.model) and not plan.channels.is_whole:
        unrest += abs(P) @ _hidden_motion(builder, plan, plant_rate(plan, options), tracked)
    if leak.any():
        sizes = directions.disturbances
        earlier = lagged(builder, "sizes", sizes, pole, plan.stages, live)
        unrest += 2 * leak @ abs(sizes - earlier)
        if plan.channels:  # the direction that is projected out is only right for a recent step
            followed = stack([followed, earlier])
            most, usual = beside([most, leak]), beside([usual, _USUAL_REACTION * leak])
    rows, columns = np.nonzero(np.isnan(directions.lasting.known))
    if len(rows) and not plan.channels:  # a constant signature does not drift
        places = (rows * doubtful.shape[1] + columns)[:, None]
        followed = stack([followed, gather([doubtful], places)])
        most = usual = beside([most, np.eye(len(P))[:, rows]])
    return Motion(followed, most, usual, fading(builder, "unrest", unrest, pole))


def _with_model(plan: Plan, options: SchemeOptions, tracked: Tracked, P: Value) -> _Bounds:
    functions, weights = terms_of(plan.model, kinematics=False)
    weights *= model_error(plan.model, options)
    most = abs(P @ plan.lasting[:, : len(weights)]) @ weights
    restless = abs(P) @ (2 * _misshaping(plan)[:, : len(weights)] @ weights)
    return _evaluated(plan.model, functions, tracked), most, most, restless


def _without_model(plan: Plan, options: SchemeOptions, tracked: Tracked, P: Value) -> _Bounds:
    """Nothing predicts f, so all of its motion has to be allowed for.

    Where the spec has dynamics that the chain's states determine, their terms bound that motion.
    """
    model, chain = plan.model, plan.channels
    assert chain is not None
    if options.plant_rate is None and has_dynamics(model) and chain.is_whole:
        functions, weights = terms_of(model, kinematics=True)
        kept = [j for j, term in enumerate(functions) if term not in symbols(model.inputs)]
        terms = _evaluated(model, [functions[j] for j in kept], tracked)
        per_second = 1 / float(model.sample_time) if model.discrete else 1.0
        coupling = _ROUGHNESS * per_second * np.abs(chain.highest) @ weights[:, kept]
    else:
        terms, coupling = tracked.own, _coupling(plan, chain, plant_rate(plan, options))
    inputs = _input_gains(plan, chain, options)
    return (
        stack([tracked.u, terms]),
        abs(P) @ np.hstack([inputs, coupling]),
        abs(P) @ np.hstack([inputs, _USUAL_REACTION * coupling]),
        abs(P) @ np.hstack([_MISTIMING * inputs, 0 * coupling]),
    )


def _hidden_motion(builder: Builder, plan: Plan, rate: float, tracked: Tracked) -> Value:
    """States outside the chain bend f while the outputs are on the move, whatever these show."""
    assert plan.channels is not None
    step = rate * float(plan.model.sample_time)
    speed = abs(tracked.extended + plan.channels.b0 @ tracked.u)
    lately = lagged(builder, "speed", tracked.running * speed, math.exp(-step), 1, tracked.running)
    return _HIDDEN * min(step * plan.window, 1) ** 2 * lately


def _evaluated(model: Model, functions: list[sp.Expr], tracked: Tracked) -> Value:
    (terms,) = equations_at(
        model, [sp.Matrix(len(functions), 1, functions)], tracked.state, tracked.u
    )
    return where(finite(terms), terms, 0)


def _input_gains(plan: Plan, chain: Channels, options: SchemeOptions) -> Array:
    """The error in b0, or else what the spec's own dynamics show an input step to do."""
    gains = options.b0_error * np.abs(chain.b0)
    if not has_dynamics(plan.model):
        return gains
    B = to_finite_array(linearisation(plan.model).B)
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
