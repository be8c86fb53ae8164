"""Everything about the observer that is settled before it runs: gains, noise and responses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.eso.channels import Channels, channels, fastest_rate, has_dynamics
from codegen.schemes.eso.options import HIGHEST_ORDER, SchemeOptions
from codegen.schemes.eso.placement import Extended, extend
from codegen.schemes.filtering.unknown_input_filter import telling_size
from modelspec.derivatives import is_linear, linearisation
from modelspec.discretisation import sampled
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array, to_array
from modelspec.scales import scales, size_of

SEPARATION = 10.0  # of the bandwidth from the plant's fastest mode
_SLOWEST, _FASTEST, _FASTEST_WITHOUT_MODEL = 0.05, 0.3, 0.7  # default bandwidths, per sample
_RESOLVED = 0.1  # of a fault's range: what the default bandwidth should detect
_HIGHEST_BY_DEFAULT = 2  # the order past which noise and margins leave the model little to see
_LEAST_BANDWIDTH = 1e-6  # per sample
_SETTLED, _WARM = 0.015, 1e-3  # what is left of a step
_POINTS_PER_WINDOW, _WINDOWS_TO_REST = 40, 8


@dataclass(frozen=True)
class Plan:
    """`channels` is None where the observer predicts with the model."""

    model: Model
    bandwidth: float
    system: Extended
    channels: Channels | None

    @property
    def stages(self) -> int:
        """The extended state follows its signal as this many lags in a row do."""
        return max(self.system.orders) + 1

    @cached_property
    def window(self) -> int:
        """The samples that the extended state takes to follow a step."""
        return self._samples_until(_SETTLED)

    @cached_property
    def warm_up(self) -> int:
        return self._samples_until(_WARM)

    def _samples_until(self, left: float) -> int:
        from scipy.special import nbdtrik

        lags = nbdtrik(1 - left, self.stages, min(1 - self.system.pole, 0.99))
        return math.ceil(lags) + self.stages

    @cached_property
    def times(self) -> NDArray[np.intp]:
        """The samples after a step at which responses are taken."""
        stride = math.ceil(self.window / _POINTS_PER_WINDOW)
        windows = 2 if self.channels else _WINDOWS_TO_REST
        return np.arange(0, windows * self.window + stride, stride)

    @cached_property
    def responses(self) -> Array:
        """The extended state at each of `times` after a unit step, on the linearised plant.

        There is a column for a step added to each state's equation, and then to each output.
        """
        plant, system = sampled(self.model), self.system
        (n, p), L = system.G.shape, system.L
        if not self.channels:
            hold = np.vstack([plant.hold, np.zeros((p, n))])
            return self._follow(system.error, np.hstack([-hold, L]))
        A, C, hold = plant.A, plant.C, plant.hold
        if np.array_equal(A, np.eye(len(A))):  # no dynamics at all: the chain stands in for them
            A, C, hold = (
                system.A,
                system.C,
                system.G @ plant.C @ hold / float(self.model.sample_time),
            )
        joint = np.block([[A, np.zeros((len(A), n + p))], [L @ C, system.error]])
        entry = np.block([[hold, np.zeros((len(A), p))], [np.zeros((n + p, hold.shape[1])), L]])
        return self._follow(joint, entry)

    @cached_property
    def lasting(self) -> Array:
        """The response when a change is judged."""
        if self.channels:
            return self.responses[np.searchsorted(self.times, 1.1 * self.window)]
        final = self.responses[-1]
        return np.where(np.abs(final) > 1e-9 * np.abs(self.responses).max(axis=0), final, 0.0)

    def _follow(self, transition: Array, entry: Array) -> Array:
        """The last states of s⁺ = transition · s + entry, from rest."""
        size, width = entry.shape
        step = np.block([[transition, entry], [np.zeros((width, size)), np.eye(width)]])
        leap = np.linalg.matrix_power(step, int(self.times[1]))[:size]
        states = [entry]
        for _ in self.times[1:]:
            states.append(leap[:, :size] @ states[-1] + leap[:, size:])
        return np.array(states)[:, -len(self.system.orders) :]

    @cached_property
    def _noise(self) -> Array:
        """The covariance of the error in x and w, from the declared noise."""
        model, system = self.model, self.system
        process = np.diag([state.noise or 0.0 for state in model.states])
        if self.channels:
            process = self.channels.from_state @ process
        process = np.vstack([process, np.zeros((len(system.orders), len(model.states)))])
        entry = np.hstack([system.L * scales(model).output_noise, process])
        covariance, leap = entry @ entry.T, system.error
        for _ in range((2 * self.warm_up).bit_length()):
            covariance, leap = covariance + leap @ covariance @ leap.T, leap @ leap
        return covariance

    @property
    def covariance(self) -> Array:
        """Of the extended state."""
        outputs = len(self.system.orders)
        return self._noise[-outputs:, -outputs:]

    @property
    def deviation(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def innovation_deviation(self) -> Array:
        C = self.system.output
        return np.sqrt(np.diag(C @ self._noise @ C.T) + scales(self.model).output_noise ** 2)


def plan(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Plan:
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
        if order <= highest and (made := _tuned(model, options, with_model, None)):
            return made
        if options.use_model:
            cause = f"the outputs barely see some mode of the plant (it takes order {order})"
            raise cannot_build(model, spec, cause, "Leave `use_model` out, or measure more states.")
    chain = channels(model, spec, options)
    if made := _tuned(model, options, partial(chain.extended, model), chain):
        return made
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
        made = Plan(
            model, bandwidth, extended(math.exp(-bandwidth * float(model.sample_time))), chain
        )
        if _converges(made):
            best = made
            if _resolves_faults(made, options):
                break
    return best


def _uses_model(model: Model, spec: ObserverSpec, options: SchemeOptions) -> bool:
    asked = [key for key in ("order", "b0", "plant_rate") if getattr(options, key) is not None]
    asked += ["degree"] * (options.degree == "network")
    if options.use_model and asked:
        cause = "this is for an observer that does without the model"
        raise option_error(model, spec, asked[0], cause, "Leave out either it or `use_model`.")
    return not asked and has_dynamics(model) if options.use_model is None else options.use_model


def quantile(channels: int, options: SchemeOptions) -> float:
    """Standard deviations to a threshold: there are two tests of each channel, on either side."""
    from scipy.special import ndtri

    return float(-ndtri(options.false_alarm_rate / (4 * channels)))


def _bandwidths(model: Model, options: SchemeOptions, chain: Channels | None) -> list[float]:
    """The defaults to try, fastest first. Without the model, the plant's own rate is the floor."""
    period, rate = float(model.sample_time), options.plant_rate or fastest_rate(model)
    if chain and not options.plant_rate and not has_dynamics(model):
        return [_FASTEST / max(chain.orders) / period]
    wanted = rate * period * (SEPARATION if chain else 2)
    floor = min(max(wanted, _SLOWEST), _FASTEST_WITHOUT_MODEL if chain else _FASTEST)
    faster = _FASTEST * 0.8 ** np.arange(10)
    return [float(step / period) for step in (*faster[faster > floor], floor)]


def _resolves_faults(made: Plan, options: SchemeOptions) -> bool:
    """Whether each fault that shows at all is seen at a small share of its natural size."""
    model, plant = made.model, linearisation(made.model)
    entries = np.nan_to_num(to_array(plant.F.col_join(plant.Fy)), posinf=0, neginf=0)
    strength = np.abs(made.responses @ entries / made.deviation[:, None]).max(axis=(0, 1))
    settling = min(1.0, max(fastest_rate(model) * float(model.sample_time), 0.01))
    shares = 0.3 * np.where(entries[len(model.states) :].any(axis=0), 1.0, settling)
    sizes = [
        size_of(fault)
        or float(fault.kind == "parameter")
        or share * telling_size(model, fault.name)
        for fault, share in zip(model.faults, shares, strict=True)
    ]
    needed = 2 * quantile(len(made.deviation), options)
    return bool(((strength == 0) | (strength * _RESOLVED * np.array(sizes) >= needed)).all())


def _converges(made: Plan) -> bool:
    """By the responses: the eigenvalues of a repeated pole cannot be computed well."""
    with np.errstate(all="ignore"):
        try:
            responses = made.responses / made.deviation[:, None]
        except np.linalg.LinAlgError:
            return False
    if not np.isfinite(responses).all():
        return False
    if made.channels:
        return True
    moving = np.abs(responses[-1] - responses[-len(responses) // _WINDOWS_TO_REST]).max(axis=0)
    return bool((moving <= 1e-4 * np.abs(responses).max(axis=(0, 1))).all())
