"""Rows of numbers, on their way from a table to samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modelspec.numeric import Array
from symfdi.logs.findings import Findings


@dataclass(frozen=True)
class Rows:
    line: NDArray[np.int64]
    time: Array
    values: Array  # the inputs, the outputs, and once resampled their timing
    steps: Array  # samples since the row before; all ones until the rows have been placed

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Rows":
        return Rows(*(array[which] for array in vars(self).values()))

    def __add__(self, later: "Rows") -> "Rows":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Rows(*(np.concatenate(pair) for pair in pairs))


def require_order(rows: Rows, before: float, period: float, findings: Findings) -> None:
    """Jitter may take a stamp back by less than half a sample."""
    intervals = np.diff(rows.time, prepend=before)
    if len(back := np.flatnonzero(intervals < -period / 2)):
        raise findings.error(
            f"time goes back by {-intervals[back[0]]:g} s",
            "Sort the log with its oldest row first, or split it where the clock was reset. "
            "Date-times that cross a change of summer time need their UTC offset.",
            int(rows.line[back[0]]),
        )


def one_for_each_stamp(rows: Rows) -> Rows:
    """Rows of the same time become one, with the last value of each column."""
    starts = np.flatnonzero(np.diff(rows.time, prepend=-np.inf))
    if len(starts) == len(rows):
        return rows
    places = np.where(np.isnan(rows.values), -1, np.arange(len(rows))[:, None])
    last = np.maximum(np.maximum.reduceat(places, starts), starts[:, None])
    values = np.take_along_axis(rows.values, last, axis=0)
    return Rows(rows.line[starts], rows.time[starts], values, rows.steps[starts])
