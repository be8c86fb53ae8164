"""Counting false alarms in logs, and finding the threshold that keeps to a count."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.schemes.base import Options

ENOUGH_ALARMS = 10  # to count a rate, and not extrapolate it


def alarm_rate(failing: Sequence[np.ndarray], options: Options) -> float:
    """Alarms that start, for each sample in which one could. Each stretch has a truth for each."""
    onsets = quiet = 0
    for part in failing:
        gaps = np.diff(np.flatnonzero(part), prepend=-options.clear_after - 1)
        onsets += int((gaps > options.clear_after).sum())
        quiet += len(part) - int(np.minimum(gaps, options.clear_after).sum())
    return onsets / quiet if 2 * quiet > sum(map(len, failing)) else 1.0


def least_passing(fails: Callable[[float], bool]) -> float:
    """The least factor on a threshold, to half a percent, at which logs pass a test."""
    low, high = 0.5, 1.0
    while fails(high):
        low, high = high, 2 * high
    while low > 1e-3 and not fails(low):
        low, high = low / 2, low
    while high > 1.005 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if fails(middle) else (low, middle)
    return high
