"""The signals of a replay, kept for plotting in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from modelspec.numeric import Array

MOST_BUCKETS = 4096


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each sample. In a long log, each `bucket` samples become two rows instead: their
    least values at their first time, then their greatest at their last, so no peak is lost.
    """

    time: Array
    measurements: Array
    residuals: Array
    levels: Array  # each test's statistic over its threshold
    predictions: Array  # of the measurements, by the observer
    labels: Mapping[str, tuple[str, ...]]  # the columns of each of those four
    bucket: int


class Recorder:
    def __init__(self, labels: Mapping[str, tuple[str, ...]]) -> None:
        self._labels = labels
        self._widths = [1, *map(len, labels.values())]
        self._low = self._high = np.empty((0, sum(self._widths)))
        self._bucket, self._samples = 1, 0

    def add(self, time: Array, *signals: Array) -> None:
        """In the order of the labels."""
        rows = np.column_stack([time, *signals])
        firsts = np.concatenate(
            [np.arange(len(self._low)) * self._bucket, self._samples + np.arange(len(rows))]
        )
        self._samples += len(rows)
        while self._samples > MOST_BUCKETS * self._bucket:
            self._bucket *= 2
        starts = np.flatnonzero(np.diff(firsts // self._bucket, prepend=-1))
        self._low = np.fmin.reduceat(np.vstack([self._low, rows]), starts)
        self._high = np.fmax.reduceat(np.vstack([self._high, rows]), starts)

    def trace(self) -> Trace:
        rows = self._low
        if self._bucket > 1:
            rows = np.stack([self._low, self._high], axis=1).reshape(-1, rows.shape[1])
        time, *signals = np.hsplit(rows, np.cumsum(self._widths)[:-1])
        kinds = {"predictions": time[:, :0]} | dict(zip(self._labels, signals, strict=True))
        return Trace(time=time[:, 0], **kinds, labels=self._labels, bucket=self._bucket)
