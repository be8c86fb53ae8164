"""The check that a log keeps to the spec's sample time, all the way through."""

import numpy as np
from numpy.typing import NDArray

from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.numeric import Array, rounded
from symfdi.logs.findings import Findings
from symfdi.logs.options import SECONDS_IN

_FIRST_WINDOW, _WINDOW = 32, 256  # intervals that are judged together
_REFUSED_DRIFT, _NOTED_DRIFT = 0.05, 0.01
_LEAST_REGULAR = 0.25  # of the intervals; the rest may be gaps and repeats


class Spacing:
    """Takes the intervals between rows, in sample times, and refuses those of another rate."""

    def __init__(self, model: Model, findings: Findings) -> None:
        self._model, self._findings = model, findings
        self._period = float(model.sample_time)
        self._judged = np.empty(0)
        self._waiting = np.empty(0)
        self._line = 0
        self._sum, self._count = 0.0, 0
        self.unit_assumed = False  # the time column does not say that it is in seconds

    @property
    def doubtful(self) -> bool:
        """The first few intervals look wrong, but are too few to refuse the log on."""
        return not len(self._judged) and len(self._waiting) > 0 and not _fits(self._waiting)

    def add(self, intervals: Array, lines: NDArray[np.int64]) -> None:
        regular = _regular(intervals)
        self._sum, self._count = self._sum + regular.sum(), self._count + len(regular)
        waiting, start = np.concatenate([self._waiting, intervals]), 0
        while len(waiting) - start >= (size := _WINDOW if len(self._judged) else _FIRST_WINDOW):
            window, start = waiting[start : start + size], start + size
            if not _fits(window):
                raise self._refusal(window, int(lines[start - 1 - len(self._waiting)]))
            self._judged = window
        self._waiting = waiting[start:]
        self._line = int(lines[-1]) if len(lines) else self._line

    def finish(self) -> None:
        last = np.concatenate([self._judged, self._waiting])
        last = last[-max(len(self._waiting), _FIRST_WINDOW) :]
        if len(last) and not _fits(last):
            raise self._refusal(last, self._line)
        if self._count >= _FIRST_WINDOW and abs(self._sum / self._count - 1) > _NOTED_DRIFT:
            self._findings.warn(
                f"rows are {self._sum / self._count * self._period:.4g} s apart on average; "
                f"each is taken as one sample of {self._period:g} s"
            )

    def _refusal(self, intervals: Array, line: int) -> InputError:
        spec = f"the spec's sample_time is {self._period:g} s"
        if not _fits(latest := intervals[-_FIRST_WINDOW:]):
            intervals = latest
        if np.median(intervals) == 0:
            return self._findings.error(
                f"most rows repeat the time stamp before them, with other values, and {spec}",
                "Export the time with more digits, or pass --ignore-time if each row is a sample.",
                line,
            )
        typical = float(np.median(intervals))
        near = intervals[np.abs(intervals / typical - 1) < 0.5]
        typical = float(near.mean()) if len(near) else typical
        seconds = _tidy(typical * self._period)
        if len(self._judged) or not _fits(intervals / typical):
            return self._findings.error(
                f"the spacing of the rows changes, to about {seconds} s by this one, but {spec}",
                "Split the log where its rate changes, or export it at one fixed rate.",
                line,
            )
        cure = f"Pass --sample-time {seconds} to design the observer for this log."
        if self._model.discrete:
            cure = "A discrete model holds at its own rate only: export the log at that rate."
        for unit, length in SECONDS_IN.items() if self.unit_assumed else ():
            if abs(typical * float(length) - 1) < _REFUSED_DRIFT:
                cure = f"If the log's time is in {unit}, pass --time-unit {unit}. {cure}"
        return self._findings.error(f"the rows are {seconds} s apart, but {spec}", cure)


def _regular(intervals: Array) -> Array:
    return intervals[np.abs(intervals - 1) < 0.5]


def _fits(intervals: Array) -> bool:
    regular = _regular(intervals)
    if len(regular) < _LEAST_REGULAR * len(intervals):
        return False
    chance = 2 * regular.std() / np.sqrt(len(regular))
    return bool(abs(regular.mean() - 1) <= _REFUSED_DRIFT + chance)


def _tidy(seconds: float) -> str:
    """The round figure that a logger was set to, where the measured spacing is close to one."""
    figures = (rounded(seconds, digits) for digits in (1, 2, 3))
    return f"{next(value for value in figures if abs(value / seconds - 1) <= 0.0051):g}"
