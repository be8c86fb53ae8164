"""The observer as designed: its gain, settling time, step responses and noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from codegen.schemes.eso.extended_system import ExtendedSystem, extend
from codegen.schemes.eso.integrator_chain import IntegratorChain, fastest_rate, has_dynamics
from codegen.schemes.eso.options import SchemeOptions
from modelspec.discretisation import sampled
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array
from modelspec.scales import scales

SEPARATION = 10.0  # of the bandwidth from the plant's fastest mode
SETTLINGS_TO_REST = 8
_POINTS_PER_SETTLING = 40
_MODEL_ERROR = 0.2


@dataclass(frozen=True)
class ESO:
    model: Model
    spec: ObserverSpec
    options: SchemeOptions
    chain: IntegratorChain | None  # None where the nominal model is the spec's dynamics
    bandwidth: float

    @property
    def period(self) -> float:
        return float(self.model.sample_time)

    @property
    def pole(self) -> float:
        return math.exp(-self.bandwidth * self.period)

    @cached_property
    def system(self) -> ExtendedSystem:
        if self.chain:
            return self.chain.extended(self.model, self.pole)
        plant = sampled(self.model)
        return extend(plant.A, plant.C, scales(self.model).states, self.pole, self.period)

    @property
    def model_error(self) -> float:
        if self.options.model_error is not None:
            return self.options.model_error
        return max([_MODEL_ERROR, *(parameter.uncertainty for parameter in self.model.parameters)])

    @cached_property
    def plant_rate(self) -> float:
        if self.options.plant_rate is not None:
            return self.options.plant_rate
        return fastest_rate(self.model) if has_dynamics(self.model) else self.bandwidth / SEPARATION

    @property
    def quantile(self) -> float:
        """Standard deviations to a threshold: a channel has two tests, each with two sides."""
        from scipy.special import ndtri

        return float(-ndtri(self.options.false_alarm_rate / (4 * len(self.model.outputs))))

    @property
    def lags(self) -> int:
        """z2 follows f as this many first-order lags in a row do."""
        return max(self.system.orders) + 1

    @cached_property
    def settling(self) -> int:
        """The samples that z2 takes to follow a step."""
        return self._samples_until(left=0.015)

    @cached_property
    def warm_up(self) -> int:
        """The samples that it takes to forget its start."""
        return self._samples_until(left=1e-3)

    def _samples_until(self, left: float) -> int:
        from scipy.special import nbdtrik

        return math.ceil(nbdtrik(1 - left, self.lags, min(1 - self.pole, 0.99))) + self.lags

    @cached_property
    def times(self) -> NDArray[np.intp]:
        """The samples after a step at which responses are taken."""
        stride = math.ceil(self.settling / _POINTS_PER_SETTLING)
        end = (2 if self.chain else SETTLINGS_TO_REST) * self.settling
        return np.arange(0, end + stride, stride)

    @cached_property
    def step_responses(self) -> Array:
        """z2 at each of `times` after a unit step, on the linearised plant.

        There is a column for a step added to each state's equation, and then to each output.
        """
        plant, system = sampled(self.model), self.system
        (n, p), L = system.G.shape, system.L
        if not self.chain:
            hold = np.vstack([plant.hold, np.zeros((p, n))])
            return self._response(system.error_dynamics, np.hstack([-hold, L]))
        A, C, hold = plant.A, plant.C, plant.hold
        if np.array_equal(A, np.eye(len(A))):  # no dynamics at all: the chain stands in for them
            A, C, hold = system.A, system.C, system.G @ plant.C @ hold / self.period
        joint = np.block([[A, np.zeros((len(A), n + p))], [L @ C, system.error_dynamics]])
        entry = np.block([[hold, np.zeros((len(A), p))], [np.zeros((n + p, hold.shape[1])), L]])
        return self._response(joint, entry)

    @cached_property
    def settled_response(self) -> Array:
        """The same at the time when a change is isolated."""
        responses = self.step_responses
        if self.chain:
            return responses[np.searchsorted(self.times, 1.1 * self.settling)]
        final = responses[-1]
        return np.where(np.abs(final) > 1e-9 * np.abs(responses).max(axis=0), final, 0.0)

    def _response(self, transition: Array, entry: Array) -> Array:
        """The last states of s⁺ = transition · s + entry, from rest."""
        size, width = entry.shape
        step = np.block([[transition, entry], [np.zeros((width, size)), np.eye(width)]])
        stride = np.linalg.matrix_power(step, int(self.times[1]))[:size]
        states = [entry]
        for _ in self.times[1:]:
            states.append(stride[:, :size] @ states[-1] + stride[:, size:])
        return np.array(states)[:, -len(self.model.outputs) :]

    @cached_property
    def _error_covariance(self) -> Array:
        """Of z1 and z2, from the declared noise: the Lyapunov series, summed by doubling."""
        model, system = self.model, self.system
        process = np.diag([state.noise or 0.0 for state in model.states])
        if self.chain:
            process = self.chain.from_state @ process
        process = np.vstack([process, np.zeros((len(model.outputs), len(model.states)))])
        entry = np.hstack([system.L * scales(model).output_noise, process])
        covariance, power = entry @ entry.T, system.error_dynamics
        for _ in range((2 * self.warm_up).bit_length()):
            covariance, power = covariance + power @ covariance @ power.T, power @ power
        return covariance

    @property
    def covariance(self) -> Array:
        """Of z2."""
        p = len(self.model.outputs)
        return self._error_covariance[-p:, -p:]

    @property
    def deviation(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def innovation_deviation(self) -> Array:
        C, noise = self.system.output, scales(self.model).output_noise
        return np.sqrt(np.diag(C @ self._error_covariance @ C.T) + noise**2)
