"""The check that a log keeps to the spec's sample time, all the way through."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.numeric import Array, rounded
from modelspec.timing import variable_step_obstacle, with_variable_step
from symfdi.logs.clocks.entries import LONGEST_INTERVAL
from symfdi.logs.findings import Findings
from symfdi.logs.options import SECONDS_IN
from symfdi.logs.retiming import with_sample_time
from symfdi.logs.rows import Rows

_FIRST_WINDOW, _WINDOW = 32, 256  # intervals that are judged together
_REFUSED_DRIFT, _NOTED_DRIFT = 0.05, 0.01
_LEAST_REGULAR = 0.25  # of the intervals; the rest may be gaps and repeats
_FAR = 30  # times the sample time: at such a spacing, the time is more likely in another unit


class Spacing:
    """Takes the intervals between rows, in sample times, and refuses those of another rate."""

    def __init__(self, model: Model, can_run: Callable[[Model], bool], findings: Findings) -> None:
        self._model, self._can_run, self._findings = model, can_run, findings
        self._period = float(model.sample_time)
        self._judged = np.empty(0)
        self._waiting = np.empty(0)
        self._line = 0
        self._sum, self._count = 0.0, 0
        self.unit_assumed = False  # the time column does not say that it is in seconds
        self.lacks_inputs = False  # in some rows, which might then not do as samples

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
                raise self._refusal(window, waiting, int(lines[start - 1 - len(self._waiting)]))
            self._judged = window
        self._waiting = waiting[start:]
        self._line = int(lines[-1]) if len(lines) else self._line

    def finish(self) -> None:
        last = np.concatenate([self._judged, self._waiting])
        last = last[-max(len(self._waiting), _FIRST_WINDOW) :]
        if len(last) and not _fits(last):
            raise self._refusal(last, last, self._line)
        if self._count >= _FIRST_WINDOW and abs(self._sum / self._count - 1) > _NOTED_DRIFT:
            self._findings.warn(
                f"rows are {self._sum / self._count * self._period:.4g} s apart on average; "
                f"each is taken as one sample of {self._period:g} s. If the stamps are right, pass "
                + self._real_clock()
            )

    def require_at_most(self, longest: float, first: Rows) -> None:
        """A log that need not be even must still tell the time, and not too seldom."""
        rows = first[: _FIRST_WINDOW + 1]
        intervals = np.diff(rows.time) / self._period
        clashing = (np.abs(np.diff(rows.values, axis=0)) > 0).any(axis=1) | (intervals > 0)
        if clashing.sum() < 2:
            return
        if not (typical := float(np.median(intervals[clashing]))):
            raise self._coarse_clock(int(rows.line[-1]))
        if typical > longest:
            raise self._other_rate(typical)

    def _refusal(self, intervals: Array, seen: Array, line: int) -> InputError:
        """Another sample time is advised only if it would do for all that has been `seen`."""
        if not _fits(latest := intervals[-_FIRST_WINDOW:]):
            intervals = latest
        if np.median(intervals) == 0:
            return self._coarse_clock(line)
        typical = float(np.median(intervals))
        near = intervals[np.abs(intervals / typical - 1) < 0.5]
        typical = float(near.mean()) if len(near) else typical
        seen = seen / typical
        windows = np.array_split(seen, max(len(seen) // _WINDOW, 1))
        is_even = all(map(_fits, [*windows, seen[:_FIRST_WINDOW], seen[-_FIRST_WINDOW:]]))
        if len(self._judged) or not is_even or np.mean(np.abs(seen - np.round(seen)) < 0.25) < 0.9:
            return self._findings.error(
                f"the spacing of the rows changes, to about {_tidy(typical * self._period)} s by"
                f" this one, but the spec's sample_time is {self._period:g} s",
                self._unit_advice(typical) + f"Pass {self._real_clock(typical <= 1)}.",
                line,
            )
        return self._other_rate(typical * float(_regular(seen).mean()))

    def _coarse_clock(self, line: int) -> InputError:
        return self._findings.error(
            "most rows repeat the time stamp before them, with other values, and the spec's"
            f" sample_time is {self._period:g} s",
            "Export the time with more digits, or pass --ignore-time if each row is a sample.",
            line,
        )

    def _other_rate(self, typical: float) -> InputError:
        seconds, cures = _tidy(typical * self._period), []
        may_retime = not (self._model.discrete or self.lacks_inputs)
        if may_retime and self._can_run(with_sample_time(self._model, float(seconds))):
            cures.append(f"--sample-time {seconds} to design the observer for this log")
        if typical <= LONGEST_INTERVAL and not self._model.variable_step:
            cures.append("--resample to bring the log onto the sample time")
        cure = (
            f"Pass {', or '.join(cures)}." if cures else f"Pass --sample-time {seconds} --resample."
        )
        if self._model.discrete and not cures:
            cure = "A discrete model holds at its own rate only: log the plant more often."
        return self._findings.error(
            f"the rows are {seconds} s apart, but the spec's sample_time is {self._period:g} s",
            self._unit_advice(typical) + cure,
        )

    def _unit_advice(self, typical: float) -> str:
        off = {unit: abs(np.log(typical * float(length))) for unit, length in SECONDS_IN.items()}
        unit = min(off, key=off.__getitem__)
        fits = off[unit] < _REFUSED_DRIFT
        if (
            not self.unit_assumed
            or unit == "s"
            or not (fits or typical < 1 / _FAR or typical > _FAR)
        ):
            return ""
        return (
            f"If the log's time is in {unit}, pass --time-unit {unit}{' --resample' * (not fits)}. "
        )

    def _real_clock(self, is_dense: bool = True) -> str:
        model = self._model
        steps = is_dense and not variable_step_obstacle(model)
        return "--resample" + " or --variable-step" * (
            steps and self._can_run(with_variable_step(model))
        )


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
