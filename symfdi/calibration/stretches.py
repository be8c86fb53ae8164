"""The parts of healthy logs that a model can be run over without a break."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from modelspec.model import Logged, Model
from modelspec.numeric import Array
from modelspec.periods import unwrapped
from symfdi.logs.reader import Log

SHORTEST = 20  # samples
_BRIDGED = 0.01  # of a stretch: too short for an unknown input to do much to a simulation
_SPIKE = 8.0  # times the usual departure from the neighbours' median


@dataclass(frozen=True, eq=False)
class Stretch:
    u: Array
    y: Array
    time: Array
    log: int = 0  # which one, counted from 0

    def __len__(self) -> int:
        return len(self.y)

    def samples(self, model: Model) -> tuple[Array, ...]:
        """What an observer of that model is run on."""
        if not model.variable_step:
            return self.u, self.y
        return self.u, self.y, np.diff(self.time, prepend=self.time[0] - float(model.sample_time))

    def __getitem__(self, part: slice) -> "Stretch":
        return Stretch(self.u[part], self.y[part], self.time[part], self.log)


def stretches(model: Model, log: Log, number: int) -> list[Stretch]:
    """Cut where an input is unknown and at long gaps. Readings at a limit count as missing."""
    u, y = _within_limits(model.inputs, log.u), _within_limits(model.outputs, log.y)
    for signal, column in zip(model.inputs, u.T, strict=True):
        column[signal.strays(column)] = np.nan
    whole = Stretch(u, unwrapped(y, model.outputs), log.time, number)
    return cut(whole, np.asarray(np.isfinite(u).all(axis=1)), log.restarts)


def _within_limits(signals: Sequence[Logged], values: Array) -> Array:
    clipped = [signal.at_limit(column) for signal, column in zip(signals, values.T, strict=True)]
    return np.where(np.reshape(clipped, values.T.shape).T, np.nan, values)


def cut(whole: Stretch, usable: np.ndarray, also_at: Sequence[int] = ()) -> list[Stretch]:
    """The usable parts that are long enough. Each begins with a measurement."""
    cuts = sorted({0, len(usable), *also_at, *(np.flatnonzero(np.diff(usable)) + 1).tolist()})
    found = []
    for start, stop in pairwise(cuts):
        measured = start + np.flatnonzero(np.isfinite(whole.y[start:stop]).any(axis=1))
        if usable[start] and len(measured) and stop - measured[0] >= SHORTEST:
            found.append(whole[measured[0] : stop])
    return found


def bridged(parts: Sequence[Stretch], period: float) -> list[Stretch]:
    """With the inputs held over each gap that is short beside the stretches on either side."""
    joined = list(parts[:1])
    for part in parts[1:]:
        last = joined[-1]
        gap = round((part.time[0] - last.time[-1]) / period) - 1
        if part.log != last.log or not 0 <= gap <= _BRIDGED * min(len(last), len(part)):
            joined.append(part)
            continue
        joined[-1] = Stretch(
            np.vstack([last.u, np.repeat(last.u[-1:], gap, axis=0), part.u]),
            np.vstack([last.y, np.full((gap, last.y.shape[1]), np.nan), part.y]),
            np.concatenate([last.time, last.time[-1] + period * np.arange(1, gap + 1), part.time]),
            part.log,
        )
    return joined


def split(parts: Sequence[Stretch], length: int) -> list[Stretch]:
    pieces = (part[at : at + length] for part in parts for at in range(0, len(part), length))
    return [piece for piece in pieces if len(piece) >= SHORTEST and np.isfinite(piece.y).any()]


def at_most(samples: int, parts: Sequence[Stretch], pieces: int = 10) -> list[Stretch]:
    """Long logs are cut into pieces. Of too many, the longest are taken, spread evenly."""
    if sum(map(len, parts)) > samples:
        parts = split(parts, samples // pieces)
    if len(parts) <= pieces:
        return list(parts)
    lengths = np.array([len(part) for part in parts])
    least = np.sort(lengths)[-pieces]
    longer, tied = np.flatnonzero(lengths > least), np.flatnonzero(lengths == least)
    spread = np.linspace(0, len(tied) - 1, pieces - len(longer)).round().astype(int)
    return [parts[index] for index in sorted([*longer, *tied[spread]])]


def without_spikes(part: Stretch) -> Stretch:
    """A reading far from the median of five is missing: a filter would echo it through a fit."""
    y = part.y.copy()
    for column in y.T:
        read = np.flatnonzero(np.isfinite(column))
        off = np.abs(column[read] - median_filter(column[read], 5, mode="mirror"))
        if off.any():
            # The upper tenth, because the median is one of the five and so often exact.
            usual = max(np.quantile(off, 0.9), resolution(column))
            column[read[off > _SPIKE * usual]] = np.nan
    return replace(part, y=y)


def resolution(readings: Array) -> float:
    """The step between the values that a sensor gives; 0 if its readings show none."""
    values, counts = np.unique(readings[np.isfinite(readings)], return_counts=True)
    if len(values) < 2 or 2 * len(values) > counts.sum():
        return 0.0
    # Averaging or a unit's conversion adds rare values between the true steps, and does not count.
    common = values[counts >= min(0.1 * np.quantile(counts, 0.9), np.sort(counts)[-2])]
    return float(np.quantile(np.diff(common), 0.25))
