"""Integrating any plant with SciPy's adaptive solvers."""

import math
from functools import cached_property

import numpy as np
import sympy as sp
from scipy.integrate import ode, odeint

from modelspec.model import symbols
from modelspec.numeric import Array, runge_kutta
from modelspec.scales import scales, size_of
from symfdi.simulation.experiment import Experiment
from symfdi.simulation.softening import softened
from symfdi.simulation.vector_function import VectorFunction

_RELATIVE, _ABSOLUTE = 1e-10, 1e-12  # the second is a fraction of each state's size
_LAST_RESORT = 1e-4  # of a state's size: the error allowed where neither solver ends
_NOTHING = 1e-100  # of a state's size; LSODA gives NaN for one that nears underflow
_RETRY_SAMPLES = 25  # before a method that has failed gets another chance


class NonlinearFlow:
    """An explicit method; where that stalls, one for stiff plants; and last, fixed steps."""

    def __init__(self, rates: VectorFunction, experiment: Experiment) -> None:
        self._rates, self._experiment, model = rates, experiment, experiment.model
        self._size = np.array([size_of(state, float(state.initial)) for state in model.states])
        if not self._size.all():
            self._size = np.where(self._size > 0, self._size, 1e-3 * scales(model).states)
        self._solver = ode(self._slope).set_integrator(
            "dop853", rtol=_RELATIVE, atol=_ABSOLUTE, first_step=1.0, nsteps=25
        )
        self._methods = (self._explicit, self._stiff, self._fixed)
        self._first, self._samples = 0, 0

    def __call__(self, z: Array, end: float) -> Array:
        self._start, self._span = float(z[0]), float(end - z[0])
        self._margin = min(16 * math.ulp(end), self._span / 2)
        x = z[1 : 1 + len(self._size)]
        self._size = np.maximum(self._size, np.abs(x))
        self._gain = self._span / self._size
        self._samples += 1
        first = self._first if self._samples % _RETRY_SAMPLES else 0
        scaled = x / self._size
        scaled[np.abs(scaled) < _NOTHING] = 0.0
        for index in (*range(first, len(self._methods)), *range(first)):
            result = self._methods[index](z, scaled)
            if result is not None and np.isfinite(result).all():
                self._first = min(index, 1)
                return result * self._size
        return x * np.nan

    @cached_property
    def _softened_rates(self) -> VectorFunction:
        """A function of the experiment's variables and, after them, the states' sizes."""
        experiment = self._experiment
        sizes = {state: sp.Dummy(positive=True) for state in symbols(experiment.model.states)}
        rates = [softened(rate, sizes) for rate in experiment.dynamics]
        return VectorFunction((*experiment.variables, *sizes.values()), rates)

    def _use(self, rates: VectorFunction, z: Array) -> None:
        self._function, self._z, self._x = rates, z, z[1 : 1 + len(self._size)]

    def _slope(self, fraction: float, scaled: Array) -> Array:
        """With time as a fraction of the piece, and each state as a fraction of its size."""
        # Just inside the piece, because a jump on either end belongs to one side only.
        elapsed = min(max(fraction * self._span, self._margin), self._span - self._margin)
        self._z[0] = self._start + elapsed
        np.multiply(scaled, self._size, out=self._x)
        return self._function(self._z) * self._gain

    def _explicit(self, z: Array, scaled: Array) -> Array | None:
        self._use(self._rates, z.copy())
        result = self._solver.set_initial_value(scaled, 0.0).integrate(1.0)
        return result if self._solver.successful() else None

    def _stiff(self, z: Array, scaled: Array) -> Array | None:
        self._use(self._softened_rates, np.concatenate((z, self._size)))
        path, report = odeint(
            self._slope,
            scaled,
            (0.0, 1.0),
            rtol=_RELATIVE,
            atol=_ABSOLUTE,
            tcrit=(1.0,),
            mxstep=20_000,
            tfirst=True,
            full_output=True,
        )
        return path[-1] if report["message"] == "Integration successful." else None

    def _fixed(self, z: Array, scaled: Array) -> Array | None:
        self._use(self._rates, z.copy())
        coarse = runge_kutta(self._slope, scaled, 1.0, 16)
        for doubling in range(5, 14):
            fine = runge_kutta(self._slope, scaled, 1.0, 2**doubling)
            if np.abs(fine - coarse).max() < _LAST_RESORT:
                return fine
            coarse = fine
        return None
