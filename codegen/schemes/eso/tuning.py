"""Choosing the observer's nominal model and its bandwidth."""

import numpy as np

from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.eso.integrator_chain import (
    IntegratorChain,
    fastest_rate,
    has_dynamics,
    integrator_chain,
)
from codegen.schemes.eso.observer import ESO, SEPARATION, SETTLINGS_TO_REST
from codegen.schemes.eso.options import HIGHEST_ORDER, SchemeOptions
from modelspec.derivatives import is_linear, linearisation
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import to_finite_array
from modelspec.scales import size_of, telling_size

_SLOWEST, _FASTEST, _FASTEST_WITHOUT_MODEL = 0.05, 0.3, 0.7  # default bandwidths, per sample
_RESOLVED = 0.1  # of a fault's range: what the default bandwidth should detect
_HIGHEST_BY_DEFAULT = 2  # the order past which noise and model error leave little to see
_LEAST_BANDWIDTH = 1e-6  # per sample


def tune(model: Model, spec: ObserverSpec, options: SchemeOptions) -> ESO:
    period = float(model.sample_time)
    if options.bandwidth is not None and options.bandwidth * period < _LEAST_BANDWIDTH:
        cause = "at this bandwidth the observer would take millions of samples to settle"
        cure = f"Give at least {_LEAST_BANDWIDTH / period:.2g} rad/s."
        raise option_error(model, spec, "bandwidth", cause, cure)

    def tuned(chain: IntegratorChain | None) -> ESO | None:
        """At the first bandwidth that resolves the faults, or else the last that converges."""
        best = None
        for bandwidth in _bandwidths(model, options, chain):
            if _converges(eso := ESO(model, spec, options, chain, bandwidth)):
                best = eso
                if _resolves_faults(eso):
                    break
        return best

    if _prefers_model(model, spec, options):
        order = max(ESO(model, spec, options, None, _FASTEST / period).system.orders)
        if order <= _highest_order(model, spec, options) and (eso := tuned(None)):
            return eso
        if options.use_model:
            cause = f"a mode of the plant is barely observable (its channel needs order {order})"
            raise cannot_build(model, spec, cause, "Leave `use_model` out, or measure more states.")
    if eso := tuned(integrator_chain(model, spec, options)):
        return eso
    cause = "an unstable mode grows past the range of floating point while the observer settles"
    raise cannot_build(model, spec, cause, "Raise the bandwidth.")


def _prefers_model(model: Model, spec: ObserverSpec, options: SchemeOptions) -> bool:
    asked = [key for key in ("order", "b0", "plant_rate") if getattr(options, key) is not None]
    asked += ["sizing"] * (options.sizing == "network")
    if options.use_model and asked:
        cause = "this option is for an observer without the model, but `use_model` is true"
        raise option_error(model, spec, asked[0], cause, "Leave out one of the two.")
    return not asked and has_dynamics(model) if options.use_model is None else options.use_model


def _highest_order(model: Model, spec: ObserverSpec, options: SchemeOptions) -> int:
    """Of a channel, up to which the model does better than the orders and b0."""
    needed = 0.5 * SEPARATION * fastest_rate(model) * float(model.sample_time)
    if options.use_model or needed > _FASTEST_WITHOUT_MODEL:
        return HIGHEST_ORDER
    # A fault biases the estimate of a hidden state, and so a nonlinear plant's signatures.
    unbiased = is_linear(model) or integrator_chain(model, spec, options).is_complete
    return _HIGHEST_BY_DEFAULT if unbiased else 0


def _bandwidths(model: Model, options: SchemeOptions, chain: IntegratorChain | None) -> list[float]:
    """Those to try, fastest first. Without the model, the plant's own rate is the floor."""
    if options.bandwidth:
        return [options.bandwidth]
    period, rate = float(model.sample_time), options.plant_rate or fastest_rate(model)
    if chain and not options.plant_rate and not has_dynamics(model):
        return [_FASTEST / max(chain.orders) / period]
    wanted = rate * period * (SEPARATION if chain else 2)
    floor = min(max(wanted, _SLOWEST), _FASTEST_WITHOUT_MODEL if chain else _FASTEST)
    faster = _FASTEST * 0.8 ** np.arange(10)
    return [float(step / period) for step in (*faster[faster > floor], floor)]


def _resolves_faults(eso: ESO) -> bool:
    """Whether each fault that shows at all is seen at a small share of its natural size."""
    model, plant = eso.model, linearisation(eso.model)
    entries = to_finite_array(plant.F.col_join(plant.Fy))
    strength = np.abs(eso.step_responses @ entries / eso.deviation[:, None]).max(axis=(0, 1))
    rate = min(1.0, max(fastest_rate(model) * eso.period, 0.01))
    shares = 0.3 * np.where(entries[len(model.states) :].any(axis=0), 1.0, rate)
    sizes = [
        size_of(fault) or float(fault.is_relative) or share * telling_size(model, fault.name)
        for fault, share in zip(model.faults, shares, strict=True)
    ]
    resolved = strength * _RESOLVED * np.array(sizes) >= 2 * eso.quantile
    return bool(((strength == 0) | resolved).all())


def _converges(eso: ESO) -> bool:
    """By the responses: the eigenvalues of a repeated pole cannot be computed well."""
    with np.errstate(all="ignore"):
        try:
            responses = eso.step_responses / eso.deviation[:, None]
        except np.linalg.LinAlgError:
            return False
    if not np.isfinite(responses).all():
        return False
    if eso.chain:
        return True
    moving = np.abs(responses[-1] - responses[-len(responses) // SETTLINGS_TO_REST]).max(axis=0)
    return bool((moving <= 1e-4 * np.abs(responses).max(axis=(0, 1))).all())
