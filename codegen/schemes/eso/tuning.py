"""Choosing the observer's picture of the plant, and its bandwidth."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.eso.channels import Channels, channels, fastest_rate, has_dynamics
from codegen.schemes.eso.options import HIGHEST_ORDER, SchemeOptions
from codegen.schemes.eso.placement import Extended, extend
from codegen.schemes.eso.plan import WINDOWS_TO_REST, Plan
from modelspec.derivatives import is_linear, linearisation
from modelspec.discretisation import sampled
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import to_finite_array
from modelspec.scales import scales, size_of, telling_size

SEPARATION = 10.0  # of the bandwidth from the plant's fastest mode
_SLOWEST, _FASTEST, _FASTEST_WITHOUT_MODEL = 0.05, 0.3, 0.7  # default bandwidths, per sample
_RESOLVED = 0.1  # of a fault's range: what the default bandwidth should detect
_HIGHEST_BY_DEFAULT = 2  # the order past which noise and margins leave the model little to see
_LEAST_BANDWIDTH = 1e-6  # per sample


def choose_plan(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Plan:
    period, plant = float(model.sample_time), sampled(model)
    if options.bandwidth is not None and options.bandwidth * period < _LEAST_BANDWIDTH:
        cause = "the observer would take millions of samples to settle"
        cure = f"Give at least {_LEAST_BANDWIDTH / period:.2g} rad/s."
        raise option_error(model, spec, "bandwidth", cause, cure)

    def with_model(pole: float) -> Extended:
        return extend(plant.A, plant.C, scales(model).states, pole, period)

    if _uses_model(model, spec, options):
        order = max(with_model(math.exp(-_FASTEST)).orders)
        outpaced = 0.5 * SEPARATION * fastest_rate(model) * period > _FASTEST_WITHOUT_MODEL
        highest = HIGHEST_ORDER if options.use_model or outpaced else _HIGHEST_BY_DEFAULT
        # A fault biases the estimate of a hidden state, and so a nonlinear plant's signatures.
        if not (options.use_model or outpaced or is_linear(model)):
            highest *= channels(model, spec, options).is_whole
        if order <= highest and (plan := _tuned(model, options, with_model, None)):
            return plan
        if options.use_model:
            cause = f"the outputs barely see some mode of the plant (it takes order {order})"
            raise cannot_build(model, spec, cause, "Leave `use_model` out, or measure more states.")
    chain = channels(model, spec, options)
    if plan := _tuned(model, options, partial(chain.extended, model), chain):
        return plan
    cause = "an unstable mode grows past the range of floating point while the observer settles"
    raise cannot_build(model, spec, cause, "Raise the bandwidth.")


def _tuned(
    model: Model,
    options: SchemeOptions,
    extended: Callable[[float], Extended],
    chain: Channels | None,
) -> Plan | None:
    """At the first bandwidth that is quiet enough, or else the last that converges."""
    best = None
    for bandwidth in (
        [options.bandwidth] if options.bandwidth else _bandwidths(model, options, chain)
    ):
        plan = Plan(
            model, bandwidth, extended(math.exp(-bandwidth * float(model.sample_time))), chain
        )
        if _converges(plan):
            best = plan
            if _resolves_faults(plan, options):
                break
    return best


def _uses_model(model: Model, spec: ObserverSpec, options: SchemeOptions) -> bool:
    asked = [key for key in ("order", "b0", "plant_rate") if getattr(options, key) is not None]
    asked += ["sizing"] * (options.sizing == "network")
    if options.use_model and asked:
        cause = "this is for an observer that does without the model"
        raise option_error(model, spec, asked[0], cause, "Leave out either it or `use_model`.")
    return not asked and has_dynamics(model) if options.use_model is None else options.use_model


def _bandwidths(model: Model, options: SchemeOptions, chain: Channels | None) -> list[float]:
    """The defaults to try, fastest first. Without the model, the plant's own rate is the floor."""
    period, rate = float(model.sample_time), options.plant_rate or fastest_rate(model)
    if chain and not options.plant_rate and not has_dynamics(model):
        return [_FASTEST / max(chain.orders) / period]
    wanted = rate * period * (SEPARATION if chain else 2)
    floor = min(max(wanted, _SLOWEST), _FASTEST_WITHOUT_MODEL if chain else _FASTEST)
    faster = _FASTEST * 0.8 ** np.arange(10)
    return [float(step / period) for step in (*faster[faster > floor], floor)]


def _resolves_faults(plan: Plan, options: SchemeOptions) -> bool:
    """Whether each fault that shows at all is seen at a small share of its natural size."""
    model, plant = plan.model, linearisation(plan.model)
    entries = to_finite_array(plant.F.col_join(plant.Fy))
    strength = np.abs(plan.responses @ entries / plan.deviation[:, None]).max(axis=(0, 1))
    settling = min(1.0, max(fastest_rate(model) * float(model.sample_time), 0.01))
    shares = 0.3 * np.where(entries[len(model.states) :].any(axis=0), 1.0, settling)
    sizes = [
        size_of(fault) or float(fault.is_relative) or share * telling_size(model, fault.name)
        for fault, share in zip(model.faults, shares, strict=True)
    ]
    needed = 2 * quantile(len(plan.deviation), options)
    return bool(((strength == 0) | (strength * _RESOLVED * np.array(sizes) >= needed)).all())


def _converges(plan: Plan) -> bool:
    """By the responses: the eigenvalues of a repeated pole cannot be computed well."""
    with np.errstate(all="ignore"):
        try:
            responses = plan.responses / plan.deviation[:, None]
        except np.linalg.LinAlgError:
            return False
    if not np.isfinite(responses).all():
        return False
    if plan.channels:
        return True
    moving = np.abs(responses[-1] - responses[-len(responses) // WINDOWS_TO_REST]).max(axis=0)
    return bool((moving <= 1e-4 * np.abs(responses).max(axis=(0, 1))).all())


def quantile(channels: int, options: SchemeOptions) -> float:
    """Standard deviations to a threshold: there are two tests of each channel, on either side."""
    from scipy.special import ndtri

    return float(-ndtri(options.false_alarm_rate / (4 * channels)))
