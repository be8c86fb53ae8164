"""How far each healthy residual spreads, in each direction and at each time scale.

Sensor noise is known well enough to be extrapolated to any false-alarm rate. The model's errors
are not: they get room in proportion to their size, and beyond the worst that the logs showed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.schemes.base import NoiseOptions, TimeScale
from codegen.schemes.deciding.health import Health, Test
from modelspec.numeric import Array
from symfdi.calibration.rates import ENOUGH_ALARMS, alarm_rate, least_passing
from symfdi.design.probing import lasting, level, statistic

Spreads = dict[TimeScale, Array]  # for each direction

# How far the limits lie beyond the worst healthy sample. These were chosen on measured plants,
# where a residual's energy and its slowest mean differ most from one log to the next.
_HEADROOM: Mapping[TimeScale, float] = {"energy": 1.8, "fast": 1.2, "drift": 1.2, "slow": 1.35}
_AMPLE, _TAIL = 2000, 0.2  # samples; in fewer, the worst falls short by this power of their share
_EXCLUDING = 2.5  # times more, at most, before a fault is ruled out
# In looks, which are independent values of a running mean:
_FEW_LOOKS = 2.0  # give the model's error as much room as the noise has
_FEWEST_LOOKS = 3.0
_DECLARED_WORTH = 30.0


@dataclass(frozen=True)
class Judge:
    """For one member, whose `health` is as the noise alone would have it."""

    health: Health
    options: NoiseOptions
    detects: bool
    declared: Array  # each direction's declared noise over the noise found, and at least 1
    held_back: np.ndarray  # for each sample of the stretches in turn

    def spreads(self, seen: Sequence[Array], unseen: Sequence[Array] = ()) -> Spreads:
        """From the stretches' residuals, and the same as a fit without each fold gives them."""
        found = {}
        for test in self.health.tests:
            sizes = statistics(test, seen)
            found[test.scale] = self._spread(
                test, sizes, statistics(test, unseen) if unseen else sizes
            )
        if self.detects:
            return found
        # A model that is rough on a healthy plant is rougher still on a faulty one.
        roughness = min(found["drift"].max(), _EXCLUDING)
        return {scale: roughness * spread for scale, spread in found.items()}

    def levels(self, spreads: Spreads, residuals: Sequence[Array]) -> Array:
        levels = [
            level(replace(test, spread=spreads[test.scale]), statistics(test, residuals))
            for test in self.health.tests
        ]
        return self._lasting(np.max(levels, axis=0))

    def _lasting(self, levels: Array) -> Array:
        return lasting(levels, self.held_back, self.options.persistence)

    def _spread(self, test: Test, seen: Array, unseen: Array) -> Array:
        samples = len(seen)
        usual = np.square(np.maximum(seen, unseen)).mean(axis=0) / test.variance
        if self.detects and test.scale == "drift" and samples * test.rate >= ENOUGH_ALARMS:
            return self._counted(
                test, unseen, np.sqrt(np.maximum(usual, 0.1 * usual.max() + 1e-12))
            )

        least = self._least(test, usual, looks=max(samples * test.weight / 2, _FEWEST_LOOKS))
        # The detector is tested for ever; a member only for the length of an alarm.
        headroom = _HEADROOM[test.scale] * max(self.detects * _AMPLE / samples, 1) ** _TAIL
        # None is needed where the logs are so long that they would hold an alarm.
        worst = np.maximum(seen * (headroom if samples * test.rate < 1 else 1), unseen)
        peaks = self._lasting(worst).max(axis=0) / test.reach + 1e-9

        def fails(factor: float) -> bool:
            widened = replace(test, spread=np.maximum(least, factor * peaks))
            return bool(self._lasting(level(widened, worst)).max() > 1)

        return np.maximum(least, least_passing(fails) * peaks)

    def _least(self, test: Test, usual: Array, looks: float) -> Array:
        """What a short log cannot have shown: the slow part of a noise that was declared larger,
        and how far an error may go of which it has only a few looks.
        """
        declared = np.sqrt((_DECLARED_WORTH * self.declared**2 + looks) / (_DECLARED_WORTH + looks))
        if test.scale == "energy":
            return np.maximum(declared, np.sqrt(usual))
        return np.maximum(declared, 1 + _FEW_LOOKS / looks * np.sqrt(np.maximum(usual - 1, 0)))

    def _counted(self, test: Test, sizes: Array, shape: Array) -> Array:
        def fails(factor: float) -> bool:
            over = self._lasting(level(replace(test, spread=factor * shape), sizes)) > 1
            return alarm_rate([over], self.options) > test.rate

        return least_passing(fails) * shape


def statistics(test: Test, residuals: Sequence[Array]) -> Array:
    """Of the stretches in turn."""
    return np.asfortranarray(np.vstack([statistic(test, part) for part in residuals]))
