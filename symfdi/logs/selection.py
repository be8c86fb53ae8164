"""The parts of a log that the user chose by their times."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelspec.errors import InputError
from symfdi.logs.gaps import Samples

_SPAN = "Write two times in seconds, the earlier first, as in --exclude 120:180."


@dataclass(frozen=True)
class Selection:
    """In the log's seconds. Every end belongs to its stretch."""

    start: float
    end: float
    excluded: tuple[tuple[float, float], ...]

    @staticmethod
    def of(start: Any, end: Any, exclude: Any) -> "Selection":
        first = -math.inf if start is None else _seconds(start, "--from")
        last = math.inf if end is None else _seconds(end, "--to")
        if first >= last:
            raise InputError(f"--from {first:g} is not before --to {last:g}", "Swap them.")
        spans = [] if exclude is None else exclude
        alone = isinstance(spans, str) or not isinstance(spans, Iterable)
        if alone or (len(spans) == 2 and all(isinstance(time, int | float) for time in spans)):
            spans = [spans]
        return Selection(first, last, tuple(map(_span, spans)))

    def apply(self, pieces: Iterable[Samples], log: str) -> Iterator[Samples]:
        """Excluded samples stay, as ones of which nothing is known."""
        if self == Selection(-math.inf, math.inf, ()):
            yield from pieces
            return
        times, any_left, was_excluded = [], False, False
        for piece in pieces:
            times += [piece.time[0], piece.time[-1]]
            kept = np.flatnonzero((piece.time >= self.start) & (piece.time <= self.end))
            if not len(kept):
                continue
            time, excluded = piece.time[kept], np.zeros(len(kept), bool)
            for start, end in self.excluded:
                excluded |= (time >= start) & (time <= end)
            resumed = np.r_[was_excluded, excluded[:-1]] & ~excluded
            restarts = np.flatnonzero(resumed | np.isin(kept, piece.restarts))
            u, y = (np.where(excluded[:, None], np.nan, part[kept]) for part in (piece.u, piece.y))
            any_left, was_excluded = any_left or not excluded.all(), excluded[-1]
            timing = None if piece.timing is None else piece.timing[kept]
            yield Samples(time, u, y, tuple(restarts.tolist()), timing=timing)
        if times and not any_left:
            raise InputError(
                "--from, --to and --exclude leave no sample",
                f"The log runs from {times[0]:.15g} to {times[-1]:.15g} s.",
                log,
            )


def _seconds(value: Any, flag: str, cure: str = "Give a time in the log's seconds.") -> float:
    try:
        seconds = float(value)
    except (TypeError, ValueError):
        seconds = math.nan
    if math.isnan(seconds):
        raise InputError(f"{flag} has {value!r} where a time should be", cure)
    return seconds


def _span(given: Any) -> tuple[float, float]:
    ends = given.split(":") if isinstance(given, str) else np.ravel(given).tolist()
    if len(ends) != 2:
        raise InputError(f"--exclude {given} is not a stretch of time", _SPAN)
    start, end = (_seconds(time, "--exclude", _SPAN) for time in ends)
    if start > end:
        raise InputError(f"--exclude {start:g}:{end:g} ends before it begins", _SPAN)
    return start, end
