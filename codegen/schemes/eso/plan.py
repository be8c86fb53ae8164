"""Everything about the observer that is settled before it runs: gains, noise and responses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from codegen.schemes.eso.channels import Channels
from codegen.schemes.eso.placement import Extended
from modelspec.discretisation import sampled
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import scales

_SETTLED, _WARM = 0.015, 1e-3  # what is left of a step
_POINTS_PER_WINDOW, WINDOWS_TO_REST = 40, 8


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
        windows = 2 if self.channels else WINDOWS_TO_REST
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
