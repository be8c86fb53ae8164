"""A sensor on each sample: its value at that instant, from the readings within half a sample.

Three or more give the value of a straight line through them, which has less noise. Where the signal
bends too much for that, or there are fewer, the two nearest are interpolated. A sample with no
reading of its own stays empty, so no reading counts twice.
"""

from collections.abc import Sequence

import numpy as np

from codegen.schemes.filtering.margins import SAFETY
from modelspec.model import Output
from modelspec.numeric import Array
from symfdi.logs.clocks.entries import LONG, Entries
from symfdi.logs.clocks.input_means import HeldInput

_LEAST_SHARE = 1 / 16  # of the declared variance: below it, errors that filters neglect would show
_WILD = 25.0  # times the declared variance: such a scatter is a spike or a jump
_OTHER_NOISE = 1.5  # times the declared variance, which then cannot be that of single readings
_AROUND, _PACE = 4, 1.15  # readings on either side, and the most that they are apart, in samples

Feedthrough = tuple[float, HeldInput, Array]  # the slope in an input, that input, and its means


class Sensor:
    """It learns how much of its noise differs from one reading to the next, and so averages out."""

    def __init__(self, output: Output, noise: float, may_average: bool) -> None:
        self._output, self._declared, self._may_average = output, noise**2, may_average
        self._squares, self._degrees = 0.0, 0.0

    def on(
        self, samples: Array, entries: Entries, inputs: Sequence[Feedthrough]
    ) -> tuple[Array, Array, Array]:
        """The values, and the `share` and `excess` of their variance."""
        if not len(entries.time):
            return np.full(len(samples), np.nan), np.ones(len(samples)), np.zeros(len(samples))
        raw, turn = entries.value, float(self._output.period or 0)
        value = np.unwrap(raw, period=turn) if turn else raw
        windows = _Windows(entries, samples)
        found, share = windows.interpolated(value), np.ones(len(samples))
        bias = windows.interpolation_error(value, np.sqrt(self._declared))
        for slope, held, mean in inputs:
            bias = bias + slope * _apart(windows.interpolated(held.at(entries.time)), mean)
        excess = (SAFETY * bias) ** 2
        if self._may_average and windows.fits.any():
            line, line_share, line_excess, white = self._averaged(windows, value, entries, inputs)
            better = line_excess + white * windows.variance < excess + 0.75 * white
            excess += np.maximum(white - self._declared, 0) * windows.fits
            found, share = np.where(better, line, found), np.where(better, line_share, 1)
            excess = np.where(better, line_excess, excess)
        if self._output.limits:  # a mean with a clipped reading in it would pass for a true one
            clipped = windows.total(self._output.at_limit(raw))[1:-1] > 0
            found = np.where(clipped, value[windows.nearest[1:-1]], found)
            share = np.where(clipped, 1, share)
        return found + (raw - value)[windows.nearest[1:-1]], share, excess

    def _averaged(
        self, windows: "_Windows", value: Array, entries: Entries, inputs: Sequence[Feedthrough]
    ) -> tuple[Array, Array, Array, Array]:
        lines, scatter = windows.fitted(value)
        # A kink at the sample moves a line by this much, and a smooth bend by a third of it.
        bias = np.abs(np.diff(lines, 2)) / 8
        variance, declared = windows.variance, self._declared
        calm = bias**2 < variance * scatter
        degrees = np.where(calm, windows.count[1:-1] - 2, 0)
        squares = np.where(calm, np.minimum(scatter, _WILD * declared), 0) * degrees
        squares, degrees = self._squares + np.cumsum(squares), self._degrees + np.cumsum(degrees)
        self._squares, self._degrees = squares[-1], degrees[-1]
        white = squares / np.maximum(degrees, 1)
        sure = white * np.maximum(1 - 2 * np.sqrt(2 / np.maximum(degrees, 1)), 0)
        share = np.maximum(declared - sure * (1 - variance), white * variance) / declared
        share = np.where(white > _OTHER_NOISE * declared, 1, np.clip(share, _LEAST_SHARE, 1))
        for slope, held, mean in inputs:
            bias = bias + SAFETY * slope * _apart(
                windows.fitted(held.at(entries.time))[0][1:-1], mean
            )
        return lines[1:-1], share, bias**2, white


def _apart(shown: Array, mean: Array) -> Array:
    """The observer takes an input's mean for its value at the time of the readings."""
    return np.nan_to_num(np.abs(shown - mean))


class _Windows:
    """The readings of each sample. Sums have one more sample at each end."""

    def __init__(self, entries: Entries, samples: Array) -> None:
        time, self._size = entries.time, len(samples) + 2
        wide, last = np.arange(self._size) + samples[0] - 1, len(time) - 1
        self._time, self._samples = time, samples
        self._owner = np.clip(np.floor(time + 0.5) - wide[0], -1, self._size).astype(int) + 1
        self._offset = time - np.floor(time + 0.5)
        left = np.searchsorted(time, wide, "right") - 1
        right, left = np.minimum(left + 1, last), np.maximum(left, 0)
        self.nearest = np.where(wide - time[left] <= time[right] - wide, left, right)
        self._left, self._right = left[1:-1], right[1:-1]
        self._before, self._after = samples - time[self._left], time[self._right] - samples
        self.count = self.total(np.ones(len(time)))
        spanned = (self._before > 0) & (self._after > 0) & ~entries.after_gap[self._right]
        # Jitter may move a sample's reading next door, while the readings still keep pace.
        first, final = np.maximum(self._left - _AROUND, 0), np.minimum(self._right + _AROUND, last)
        keeps_pace = time[final] - time[first] <= _PACE * (final - first)
        has_own = (self.count[1:-1] > 0) | (keeps_pace & (self._before + self._after <= LONG))
        with np.errstate(all="ignore"):
            weight = self._before / (self._before + self._after)
            self._weight = np.where(spanned & has_own, weight, np.nan)
            self._weight[self._before == 0] = 0
            self._first, self._second = self.total(self._offset), self.total(self._offset**2)
            self._determinant = self.count * self._second - self._first**2
            variance = self._second / self._determinant
        self._fits = (self.count >= 3) & (variance > 0) & (variance < 0.5)
        self.fits, self.variance = self._fits[1:-1], np.where(self._fits, variance, np.nan)[1:-1]

    def total(self, values: np.ndarray) -> Array:
        return np.bincount(self._owner, values, self._size + 2)[1:-1].astype(float)

    def interpolated(self, value: Array) -> Array:
        step = np.where(self._weight == 0, 0, value[self._right] - value[self._left])
        return value[self._left] + self._weight * step

    def interpolation_error(self, value: Array, noise: float) -> Array:
        """From the bend on either side, as far as noise does not explain it."""
        if len(value) < 3 or not (self._weight > 0).any():
            return np.zeros(len(self._samples))
        steps = np.diff(self._time)
        spans = steps[1:] + steps[:-1]
        bends = np.abs(np.diff(np.diff(value) / steps)) / spans
        by_noise = noise * np.sqrt(1.5) / (steps[1:] * steps[:-1])
        bends = np.pad(np.maximum(bends - 2 * by_noise, 0), 1)
        bend = np.maximum(bends[self._left], bends[self._right])
        return np.where(self._weight > 0, self._before * self._after * bend, 0)

    def fitted(self, value: Array) -> tuple[Array, Array]:
        """Each line at its sample, and the variance of the readings about it."""
        reference = value[self.nearest]
        rise = value - np.pad(reference, 1)[self._owner]
        level, tilt = self.total(rise), self.total(rise * self._offset)
        with np.errstate(all="ignore"):
            height = (self._second * level - self._first * tilt) / self._determinant
            slope = (self.count * tilt - self._first * level) / self._determinant
            scatter = (self.total(rise**2) - height * level - slope * tilt) / (self.count - 2)
        return np.where(self._fits, reference + height, np.nan), scatter[1:-1]
