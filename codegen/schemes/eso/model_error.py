"""The threshold's allowance for model error: how far a healthy plant's motion can move z2."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import beside, finite, minimum, stack, where
from codegen.program.values import Value, gather
from codegen.schemes.eso.integrator_chain import IntegratorChain, has_dynamics
from codegen.schemes.eso.observer import ESO, SEPARATION
from codegen.schemes.eso.running import Estimate
from codegen.schemes.eso.signatures import Directions
from codegen.schemes.eso.smoothing import envelope, low_pass
from codegen.schemes.eso.terms import terms_of
from codegen.schemes.filtering.prediction import equations_at
from modelspec.derivatives import linearisation
from modelspec.model import Model, symbols
from modelspec.numeric import Array, to_finite_array
from modelspec.scales import scales

_MISTIMING = 0.3  # of an input's jump: z2 follows it only roughly as the lags do
_TYPICAL_REACTION = 0.4  # of the most that the plant's own reaction to a fault can add
_HIDDEN = 0.3  # of the bend that a mode at the plant's rate would give f in one settling time
_ROUGHNESS = 1.5  # on terms that only bound the motion

_Gains = tuple[Value, Value, Value, Value]  # terms, and their worst, typical and transient gains


@dataclass(frozen=True)
class ModelError:
    """A change in `terms` can change z2 by `worst_gain` times its size."""

    terms: Value
    worst_gain: Value
    typical_gain: Value  # what isolation allows for
    transient: Value  # the further error, while the terms move faster than the observer follows


def bound_model_error(
    builder: Builder, eso: ESO, estimate: Estimate, directions: Directions, fault_errors: Value
) -> ModelError:
    """`fault_errors` has, in a column for each active fault, what may be wrong of its effect."""
    P, leak, running = directions.projection, directions.leak, estimate.running
    terms, worst, typical, transient_gain = (
        _without_model(builder, eso, eso.chain, estimate, P)
        if eso.chain
        else _with_model(eso, estimate, P)
    )
    followed = low_pass(builder, "terms", terms, eso.pole, eso.lags, running)
    behind = abs(terms - followed)
    transient = transient_gain @ behind + abs(P) @ estimate.gap_error
    transient += minimum((1 - eso.pole) * estimate.delay, 1) * (worst @ behind)
    if eso.chain and has_dynamics(eso.model) and not eso.chain.is_complete:
        transient += abs(P) @ _hidden_motion(builder, eso, eso.chain, estimate)
    if leak.any():
        earlier = low_pass(builder, "sizes", directions.disturbances, eso.pole, eso.lags, running)
        transient += 2 * leak @ abs(directions.disturbances - earlier)
        if eso.chain:  # the direction that is projected out is only right for a recent step
            followed = stack([followed, earlier])
            worst, typical = beside([worst, leak]), beside([typical, _TYPICAL_REACTION * leak])
    rows, columns = np.nonzero(np.isnan(directions.settled.known))
    if len(rows) and not eso.chain:  # a constant signature does not drift
        places = (rows * fault_errors.shape[1] + columns)[:, None]
        followed = stack([followed, gather([fault_errors], places)])
        worst = typical = beside([worst, np.eye(len(P))[:, rows]])
    return ModelError(followed, worst, typical, envelope(builder, "unrest", transient, eso.pole))


def _with_model(eso: ESO, estimate: Estimate, P: Value) -> _Gains:
    functions, weights = terms_of(eso.model, kinematics=False)
    weights *= eso.model_error
    worst = abs(P @ eso.settled_response[:, : len(weights)]) @ weights
    transient = abs(P) @ (2 * _mismatch_with_lags(eso)[:, : len(weights)] @ weights)
    return _evaluated(eso.model, functions, estimate), worst, worst, transient


def _without_model(
    builder: Builder, eso: ESO, chain: IntegratorChain, estimate: Estimate, P: Value
) -> _Gains:
    """Nothing predicts f, so all of its motion has to be allowed for.

    Where the spec has dynamics that the chain's states determine, their terms bound that motion.
    """
    model = eso.model
    if eso.bandwidth < 0.5 * SEPARATION * eso.plant_rate:
        builder.note(
            f"The bandwidth is too close to the plant's fastest mode of {eso.plant_rate:.3g}"
            " rad/s, so a fault can pass for healthy motion. Raise `bandwidth` to"
            f" {SEPARATION * eso.plant_rate:.3g}, sample faster, or use the model."
        )
    if eso.options.plant_rate is None and has_dynamics(model) and chain.is_complete:
        functions, weights = terms_of(model, kinematics=True)
        kept = [j for j, term in enumerate(functions) if term not in symbols(model.inputs)]
        terms = _evaluated(model, [functions[j] for j in kept], estimate)
        per_second = 1 / eso.period if model.discrete else 1.0
        coupling = _ROUGHNESS * per_second * np.abs(chain.highest) @ weights[:, kept]
    else:
        terms, coupling = estimate.z1, _coupling(model, chain, eso.plant_rate)
    inputs = _input_gain_errors(eso, chain)
    return (
        stack([estimate.u, terms]),
        abs(P) @ np.hstack([inputs, coupling]),
        abs(P) @ np.hstack([inputs, _TYPICAL_REACTION * coupling]),
        abs(P) @ np.hstack([_MISTIMING * inputs, 0 * coupling]),
    )


def _hidden_motion(builder: Builder, eso: ESO, chain: IntegratorChain, estimate: Estimate) -> Value:
    """States outside the chain bend f while the outputs are on the move, whatever these show."""
    step = eso.plant_rate * eso.period
    speed = estimate.running * abs(estimate.z2 + chain.b0 @ estimate.u)
    recent = low_pass(builder, "speed", speed, math.exp(-step), 1, estimate.running)
    return _HIDDEN * min(step * eso.settling, 1) ** 2 * recent


def _evaluated(model: Model, functions: list[sp.Expr], estimate: Estimate) -> Value:
    column = sp.Matrix(len(functions), 1, functions)
    (terms,) = equations_at(model, [column], estimate.state, estimate.u)
    return where(finite(terms), terms, 0)


def _input_gain_errors(eso: ESO, chain: IntegratorChain) -> Array:
    """The error in b0, or else what the spec's own dynamics show an input step to do."""
    errors = eso.options.b0_error * np.abs(chain.b0)
    if not has_dynamics(eso.model):
        return errors
    B = to_finite_array(linearisation(eso.model).B)
    response = eso.step_responses[np.searchsorted(eso.times, eso.settling), :, : len(B)]
    return np.maximum(errors, 1.25 * np.abs(response @ B - chain.b0))


def _coupling(model: Model, chain: IntegratorChain, rate: float) -> Array:
    """|∂f/∂z1| of a plant with all its modes at that rate.

    Other outputs count half, each in proportion to its size.
    """
    from scipy.special import comb

    (output, k), orders, sizes = chain.states, np.array([chain.orders]).T, scales(model).outputs
    own = np.equal.outer(range(len(orders)), output)
    shares = np.where(own, 1.0, 0.5 * sizes[:, None] / sizes[output])
    return np.maximum(comb(orders, k), 1) * (rate ** (orders - k) if rate else 0.0) * shares


def _mismatch_with_lags(eso: ESO) -> Array:
    """How far each step response strays from that of the lags that the terms go through."""
    from scipy.special import betainc

    lags = betainc(eso.lags, np.maximum(eso.times, 1), 1 - eso.pole) * (eso.times > 0)
    return np.abs(eso.step_responses - lags[:, None, None] * eso.settled_response).max(axis=0)
