"""The recent entries of one signal, timed in samples."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from modelspec.numeric import Array

LONGEST_INTERVAL = 100  # samples. A longer one is a gap in any log
LONG = 1.5  # samples. An interval under it leaves no sample without an entry
_RECENT, _MOST_OF_THEM = 32, 0.9
_UNUSUAL = 1.75  # times most of the recent intervals: an entry is missing


@dataclass
class Entries:
    time: Array = field(default_factory=lambda: np.zeros(0))
    value: Array = field(default_factory=lambda: np.zeros(0))
    after_gap: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def __getitem__(self, part: slice | np.ndarray) -> "Entries":
        return Entries(self.time[part], self.value[part], self.after_gap[part])

    def extended(self, time: Array, value: Array) -> "Entries":
        """Of two entries at one time, the later stands."""
        time, value = np.append(self.time, time), np.append(self.value, value)
        kept = np.diff(time, append=np.inf) > 0
        time, value, old = time[kept], value[kept], len(self.time)
        after_gap = np.append(self.after_gap, _are_gaps(time)[old:])
        return Entries(time, value, after_gap)

    def between(self, start: float, end: float, margin: int) -> "Entries":
        """With so many more on each side."""
        first, last = np.searchsorted(self.time, [start, end])
        return self[max(first - margin, 0) : last + margin]

    def since(self, start: float) -> "Entries":
        return self.between(start, np.inf, _RECENT + 1)


def _are_gaps(time: Array) -> np.ndarray:
    """For each entry, whether the interval before it is long for this signal."""
    intervals = np.diff(time)
    gaps = intervals > LONG
    if gaps.any():
        series = pl.Series(intervals)
        usual = series.rolling_quantile(_MOST_OF_THEM, "lower", _RECENT).to_numpy()
        usual = np.where(
            np.isnan(usual), series[:_RECENT].quantile(_MOST_OF_THEM, "lower") or 0, usual
        )
        gaps &= intervals > np.minimum(_UNUSUAL * usual, LONGEST_INTERVAL)
    return np.concatenate([np.zeros(min(len(time), 1), bool), gaps])
