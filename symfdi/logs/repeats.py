"""Slow sensors whose last reading a logger repeats in every row."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modelspec.errors import InputError, suggest
from modelspec.model import Model, names
from modelspec.numeric import Array
from symfdi.logs.findings import Findings

_CHANGES = 12  # so many at one stride show a slow sensor


def require_sensors(model: Model, held: Sequence[str]) -> None:
    for name in held:
        if name not in (sensors := names(model.outputs)):
            is_input = name in names(model.inputs)
            cure = (
                "An input is held from row to row anyway." if is_input else suggest(name, sensors)
            )
            raise InputError(
                f"--held names {name!r}, which is no output", cure, model.source.place()
            )


class Repeats:
    """Empties the repeated cells of a sensor that `is_held`, and looks for them in any other."""

    def __init__(self, name: str, is_held: bool, findings: Findings) -> None:
        self._name, self._is_held, self._findings = name, is_held, findings
        self._last, self._seen, self._warned = np.nan, 0, False
        self._recent = np.zeros((0, 2))  # the place and size of the last few changes

    def clear(self, column: Array) -> None:
        read = np.flatnonzero(np.isfinite(column))
        if self._warned or not len(read):
            return
        changes, self._last = np.diff(column[read], prepend=self._last), column[read[-1]]
        if self._is_held:
            column[read[changes == 0]] = np.nan
        elif changes.all():
            self._recent = self._recent[:0]
        else:
            places = np.flatnonzero(np.abs(changes) > 0)
            self._look(np.column_stack([self._seen + places, np.abs(changes[places])]))
        self._seen += len(read)

    def _look(self, changes: Array) -> None:
        """A coarse sensor on a ramp changes at one stride too, but always by its resolution."""
        changes = np.vstack([self._recent, changes])
        self._recent = changes[-_CHANGES:]
        if (np.diff(changes[:, 0]) > 1).sum() < _CHANGES:
            return
        strides, sizes = (
            sliding_window_view(x, _CHANGES) for x in (np.diff(changes[:, 0]), changes[1:, 1])
        )
        least = strides.min(axis=1)
        regular = (least > 1) & (strides.max(axis=1) <= least + 1)
        if len(found := np.flatnonzero(regular & (np.ptp(sizes, axis=1) > 0.1 * sizes[:, 0]))):
            self._warned = True
            self._findings.warn(
                f"{self._name} changes only every {strides[found[0]].mean():.2g} rows. If it is"
                f" repeated in between, that looks like a fault: pass --held {self._name}."
            )
