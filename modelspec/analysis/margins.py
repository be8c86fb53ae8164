"""How near an observer that exists is to not existing. These figures are floating point."""

import math
from dataclasses import dataclass

import numpy as np

from modelspec.analysis.decoupling import Decoupling
from modelspec.analysis.scaled import ScaledPlant
from modelspec.model import Model

POOR_CONDITIONING = 0.01
_SLOW_SAMPLES, _SLOWER_THAN_PLANT = 100, 20


@dataclass(frozen=True)
class Margins:
    """`conditioning` is the least singular value of CE in scaled units, with E orthonormal: about
    1 at best and 0 where the rank condition fails. The estimate's noise grows as its reciprocal.
    `time_constant`, in seconds, is that of `slowest_zero`, which no gain can move.
    """

    conditioning: float
    slowest_zero: complex | None
    time_constant: float | None
    slow: bool  # the slowest zero is far slower than the plant itself

    @property
    def noisy(self) -> bool:
        return self.conditioning < POOR_CONDITIONING


def margins(model: Model, answer: Decoupling, plant: ScaledPlant) -> Margins:
    """For a verdict of `ok`."""
    reduced = plant.without_feedthrough()
    conditioning = 1.0
    if reduced.E.size and reduced.C.size:
        seen = reduced.C @ np.linalg.qr(reduced.E)[0]
        conditioning = min(1.0, float(np.linalg.svd(seen, compute_uv=False)[-1]))
    if not answer.invariant_zeros:
        return Margins(conditioning, None, None, False)
    zero, period = answer.invariant_zeros[-1], float(model.sample_time)
    own = [_time_constant(model, pole) for pole in np.linalg.eigvals(plant.A)]
    # A time constant of a billion samples is an integrator's, after rounding.
    slowest_own = max((time for time in own if time < 1e9 * period), default=0.0)
    time = _time_constant(model, zero)
    slow = time > max(_SLOW_SAMPLES * period, _SLOWER_THAN_PLANT * slowest_own)
    return Margins(conditioning, zero, time, slow)


def _time_constant(model: Model, mode: complex) -> float:
    if model.discrete and mode == 0:
        return 0.0
    rate = math.log(abs(mode)) / float(model.sample_time) if model.discrete else float(mode.real)
    return -1 / rate if rate < 0 else math.inf
