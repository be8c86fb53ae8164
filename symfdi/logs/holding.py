"""Where an empty cell of an input means that it has not changed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from modelspec.numeric import Array
from symfdi.logs.findings import Findings
from symfdi.logs.numbers import BAD

_SPARSE = 1 / 3  # an input with this share of empty cells is one that is logged when it changes
_MOVES, _LONGEST_STRIDE = 12, 20  # so many new values at one stride show a sampled signal


class Holder:
    """Takes the cells of one input in order, and makes each empty one its last value or BAD.

    Holding a signal that moves between its entries would raise false alarms. Such a one is refused,
    or left as it is if the log `is_resampled`, which allows for that.
    """

    def __init__(
        self, name: str, always: bool, findings: Findings, is_resampled: bool = False
    ) -> None:
        self._is_resampled, self._is_sampled = is_resampled, False
        self._name, self._always, self._findings = name, always, findings
        self._seen, self._empty = 0, 0
        self._held, self._was_empty = np.nan, False
        self._recent = np.empty((0, 2))  # the place and value of the last few that were logged

    def fill(self, column: Array, lines: NDArray[np.int64]) -> None:
        empty = np.isnan(column)
        if not (self._always or self._is_sampled):
            self._look_for_moves(column, lines)
        if self._is_sampled:
            return
        if empty.any():
            # A run of empty cells is judged at its start, so an outage never turns into a hold.
            share = (self._empty + np.cumsum(empty)) / (self._seen + 1 + np.arange(len(column)))
            starts = empty & ~np.concatenate([[self._was_empty], empty[:-1]])
            column[starts & (share < _SPARSE) & (not self._always)] = BAD
            known = np.concatenate([[self._held], column])
            column[:] = known[latest(~np.isnan(known))][1:]
            if (held := empty & np.isfinite(column)).any():
                what = f"empty cells in which input {self._name} is taken to be unchanged"
                self._findings.count(what, held.sum(), lines[held][0])
        self._seen, self._empty = self._seen + len(column), self._empty + empty.sum()
        self._held, self._was_empty = column[-1], empty[-1]

    def _look_for_moves(self, column: Array, lines: NDArray[np.int64]) -> None:
        where = np.flatnonzero(np.isfinite(column))
        logged = np.vstack([self._recent, np.column_stack([self._seen + where, column[where]])])
        self._recent = logged[-_MOVES - 1 :]
        places, values = logged.T
        strides = np.diff(places)
        moves = (strides[1:] == strides[:-1]) & (strides[1:] > 1) & (strides[1:] <= _LONGEST_STRIDE)
        moves &= (values[2:] != values[1:-1]) & (values[2:] != values[:-2])
        if moves.sum() < _MOVES:
            return
        runs = np.flatnonzero(sliding_window_view(moves, _MOVES).all(axis=1))
        self._is_sampled = len(runs) > 0
        if self._is_sampled and not self._is_resampled:
            raise self._findings.error(
                f"input {self._name} is logged only every {strides[runs[0]]:g} samples, with a new "
                "value each time, so what it did in between is unknown",
                "Log it in every sample, or pass --resample, or --hold-inputs if it really is"
                " held in between.",
                lines[int(places[runs[0] + _MOVES + 1]) - self._seen],
            )


def latest(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each place, the last marked one up to it, or else the first place."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
