"""An input on each sample: the mean of what it was, held from each entry to the next."""

import numpy as np
from numpy.polynomial import Legendre

from modelspec.model import Input
from modelspec.numeric import Array
from symfdi.logs.clocks.entries import LONG, Entries

_MOMENTS = 3  # of an input within a sample. The plant smooths away what is faster, such as PWM
_MOVING = 20  # samples. An input that is logged more seldom is one that is logged when it changes


class HeldInput:
    """Unknown in a gap, from a sample after its last entry. If it `is_held`, there are no gaps."""

    def __init__(self, signal: Input, entries: Entries, is_held: bool) -> None:
        self._signal, time, value = signal, entries.time, entries.value
        if signal.limits:
            value = np.where(signal.at_limit(value), np.nan, value)
        intervals = np.diff(time, append=np.inf)
        seldom = (intervals > LONG) & (intervals <= _MOVING) & (not is_held)
        doubt = np.where(seldom, np.abs(np.diff(value, append=np.nan)), 0)
        ends = np.flatnonzero(np.append(entries.after_gap[1:], True)[: len(time)] & (not is_held))
        # The last entry of all covers the last sample, which may begin after it.
        lapses = time[ends] + np.where(ends == len(time) - 1, 2, 1)
        self._time = np.insert(time, np.append(0, ends + 1), np.append(-np.inf, lapses))
        self._value, self._doubt = (
            np.insert(part, np.append(0, ends + 1), np.nan) for part in (value, doubt)
        )
        if len(time) and time[0] % 1 < 0.5:  # clocks do not start together
            self._time[1] = np.floor(time[0])

    def at(self, times: Array) -> Array:
        return self._value[self._latest(times)]

    def over(self, samples: Array) -> tuple[Array, Array, Array]:
        """Its mean, its spread about that mean, and how far the mean may be off."""
        start, time = self.at(samples), self._time
        inner = np.flatnonzero((time > samples[0]) & (time < samples[-1] + 1))
        inner = inner[time[inner] % 1 > 0]
        owner, place = (time[inner] - samples[0]).astype(int), 2 * (time[inner] % 1) - 1
        jumps = self._value[inner] - self._value[inner - 1]
        change, *moments = (
            np.bincount(owner, jumps * -Legendre.basis(n).integ(lbnd=1)(place) / 2, len(samples))
            for n in range(_MOMENTS + 1)
        )
        spread = np.sqrt(sum((2 * n + 1) * moment**2 for n, moment in enumerate(moments, 1)))
        if self._signal.values:  # no one of them stands for a sample in which it switched
            change = np.where(spread > 0, np.nan, change)
        ends = (self._doubt[self._latest(samples + offset)] for offset in (0, 0.999))
        return start + change, spread, np.fmax(*ends)

    def _latest(self, times: Array) -> np.ndarray:
        return np.searchsorted(self._time, times, "right") - 1
