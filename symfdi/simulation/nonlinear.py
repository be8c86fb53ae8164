"""Integrating any plant with SciPy's adaptive solvers."""

import numpy as np
from scipy.integrate import ode, odeint

from modelspec.model import Model
from modelspec.numeric import Array, runge_kutta
from modelspec.scales import scales, size_of
from symfdi.simulation.vector_function import VectorFunction

_RELATIVE, _ABSOLUTE = 1e-10, 1e-12  # the second is a fraction of each state's size
_CHATTER = 1e-4  # of a state's size: the error allowed while the plant slides along a jump
_RETRY_SAMPLES = 20  # before a method that has failed gets another chance


class NonlinearFlow:
    """An explicit method; one for stiff plants where that stalls; and last, fixed steps."""

    def __init__(self, rates: VectorFunction, model: Model) -> None:
        self._rates = rates
        self._size = np.array([size_of(state, float(state.initial)) for state in model.states])
        if not self._size.all():
            self._size = np.where(self._size > 0, self._size, 1e-3 * scales(model).states)
        self._solver = ode(self._slope).set_integrator(
            "dop853", rtol=_RELATIVE, atol=_ABSOLUTE, first_step=1.0, nsteps=60
        )
        self._methods = (self._explicit, self._stiff, self._fixed)
        self._first, self._samples = 0, 0

    def __call__(self, z: Array, end: float) -> Array:
        self._z, self._x = z, z[1 : 1 + len(self._size)]
        self._start, self._span = float(z[0]), float(end - z[0])
        self._margin = min(16 * float(np.spacing(end)), self._span / 2)
        self._size = np.maximum(self._size, np.abs(self._x))
        self._gain = self._span / self._size
        scaled = self._x / self._size
        self._samples += 1
        first = self._first if self._samples % _RETRY_SAMPLES else 0
        for index in (*range(first, len(self._methods)), *range(first)):
            result = self._methods[index](scaled)
            if result is not None and np.isfinite(result).all():
                self._first = index
                return result * self._size
        return scaled * np.nan

    def _slope(self, fraction: float, scaled: Array) -> Array:
        """With time as a fraction of the piece, and each state as a fraction of its size."""
        # Just inside the piece, because a jump on either end belongs to one side only.
        elapsed = min(max(fraction * self._span, self._margin), self._span - self._margin)
        self._z[0] = self._start + elapsed
        np.multiply(scaled, self._size, out=self._x)
        return self._rates(self._z) * self._gain

    def _explicit(self, scaled: Array) -> Array | None:
        result = self._solver.set_initial_value(scaled, 0.0).integrate(1.0)
        return result if self._solver.successful() else None

    def _stiff(self, scaled: Array) -> Array | None:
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

    def _fixed(self, scaled: Array) -> Array | None:
        """Step-size control never ends where a plant sticks on a jump, as under dry friction."""
        coarse = runge_kutta(self._slope, scaled, 1.0, 16)
        for doubling in range(5, 14):
            fine = runge_kutta(self._slope, scaled, 1.0, 2**doubling)
            if np.abs(fine - coarse).max() < _CHATTER:
                return fine
            coarse = fine
        return None
