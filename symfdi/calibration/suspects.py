"""Stretches of a healthy log that do not look like the rest, and would blind the monitor.

A few bursts of the residual are suspect if they stand well apart from the next worst, and a monitor
made from all the rest would raise an alarm on each. What comes again and again, or by degrees, is
the model's own error, and the thresholds have to cover it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d

from modelspec.numeric import Array
from symfdi.calibration.spreads import Judge, statistics
from symfdi.calibration.stretches import Stretch

_MOST_BURSTS, _MOST_SHARE = 5, 1 / 3
_APART = 1.6  # times the next worst burst
_DIP = 0.4  # of a burst's height, to which the residual must fall before another begins
_BULK = 0.7  # of the samples, which say what is usual whatever the others do
_UNUSUAL = 3.0  # standard deviations of the bulk


@dataclass(frozen=True)
class Suspect:
    log: str
    start: float  # in the log's seconds
    end: float

    def to_dict(self) -> dict[str, str | float]:
        return {"log": self.log, "from": self.start, "to": self.end}

    def text(self) -> str:
        return f"{self.log} from {self.start:.10g} to {self.end:.10g} s"


def suspect_samples(judge: Judge, residuals: Sequence[Array]) -> list[np.ndarray]:
    """A truth for each sample of each stretch, by the detector's residuals."""
    edges = np.cumsum([len(part) for part in residuals])[:-1]
    oddness, options = _oddness(judge, residuals), judge.options
    episodes = _episodes(oddness > _UNUSUAL, options.clear_after, edges)
    peaks = _bursts(oddness, options.clear_after)
    heights = np.r_[oddness[peaks], _UNUSUAL]

    found = np.zeros(len(oddness), bool)
    for count in range(min(len(peaks), _MOST_BURSTS), 0, -1):
        if heights[count - 1] < _APART * heights[count]:
            continue
        worst = [
            rows for rows in episodes if any(rows.start <= k < rows.stop for k in peaks[:count])
        ]
        left_out = np.zeros(len(oddness), bool)
        left_out[np.r_[tuple(worst)]] = True
        if left_out.mean() <= _MOST_SHARE:
            spreads = judge.spreads(without(residuals, np.split(left_out, edges)))
            levels = judge.levels(spreads, residuals)
            if all(levels[rows].max() > 1 for rows in worst):
                found = left_out
                break
    # The filter is soon used to a fault, which may go on for as long as the slowest mean.
    after = np.ones(round(judge.health.longest))
    widened = [np.convolve(part, after)[: len(part)] > 0 for part in np.split(found, edges)]
    return widened if np.concatenate(widened).mean() <= _MOST_SHARE else np.split(found, edges)


def without(residuals: Sequence[Array], suspect: Sequence[np.ndarray]) -> list[Array]:
    return [
        np.where(out[:, None], np.nan, part) for part, out in zip(residuals, suspect, strict=True)
    ]


def listing(
    parts: Sequence[Stretch], suspect: Sequence[np.ndarray], logs: Sequence[str]
) -> list[Suspect]:
    return [
        Suspect(logs[part.log], float(part.time[rows][0]), float(part.time[rows][-1]))
        for part, marks in zip(parts, suspect, strict=True)
        for (rows,) in find_objects(label(marks)[0])
    ]


def _oddness(judge: Judge, residuals: Sequence[Array]) -> Array:
    """The slowest mean is left out: it would go on long after an episode."""
    found = []
    for test in judge.health.tests:
        if test.scale in ("fast", "drift"):
            sizes = statistics(test, residuals) / np.sqrt(test.variance)
            usual = np.quantile(sizes, _BULK, axis=0) / NormalDist().inv_cdf((1 + _BULK) / 2)
            found.append((sizes / np.maximum(usual, 1)).max(axis=1))
        elif test.scale == "energy":
            sizes = statistics(test, residuals) / np.sqrt(test.variance)
            found.append((sizes / np.maximum(np.quantile(sizes, _BULK, axis=0), 1)).max(axis=1))
    return np.asarray(np.max(found, axis=0))


def _bursts(oddness: Array, gap: int) -> list[int]:
    """Where the highest peak. A lower one that no dip parts from them is their flank."""
    around, taken = maximum_filter1d(oddness, gap + 1), np.zeros(len(oddness), bool)
    peaks: list[int] = []
    while len(peaks) <= _MOST_BURSTS:
        peak = int(np.where(taken, 0, oddness).argmax())
        if taken[peak] or oddness[peak] <= _UNUSUAL:
            break
        regions = label(around > _DIP * oddness[peak])[0]
        burst = regions == regions[peak]
        peaks += [peak] * (not taken[burst].any())
        taken |= burst
    return peaks


def _episodes(odd: np.ndarray, gap: int, edges: np.ndarray) -> list[slice]:
    """Runs of odd samples with no longer gap, within one stretch and with half a gap around."""
    return [
        slice(first + rows.start, first + rows.stop)
        for first, part in zip([0, *edges], np.split(odd, edges), strict=True)
        for (rows,) in find_objects(label(maximum_filter1d(part, gap + 1))[0])
    ]
