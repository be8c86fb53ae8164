"""Which equation gives which unknown, and in what order, from where the unknowns appear."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

Incidence = Sequence[Collection[int]]  # for each equation, its unknowns


@dataclass(frozen=True)
class Part:
    equations: tuple[int, ...]
    unknowns: tuple[int, ...]


class Structure:
    """The Dulmage-Mendelsohn decomposition, which is the same for any maximum matching."""

    def __init__(self, incidence: Incidence, unknowns: int) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        self._appears = np.zeros((len(incidence), unknowns), bool)
        for row, columns in enumerate(incidence):
            self._appears[row, list(columns)] = True
        self._gives = np.full(len(incidence), -1)
        if self._appears.any():
            self._gives = maximum_bipartite_matching(csr_array(self._appears), "column")
        self._given_by = np.full(unknowns, -1)
        self._given_by[self._gives[self._gives >= 0]] = np.flatnonzero(self._gives >= 0)

    @property
    def overdetermined(self) -> Part:
        return Part(*_reached(self._appears, self._gives < 0, self._given_by))

    @property
    def underdetermined(self) -> Part:
        return Part(*_reached(self._appears.T, self._given_by < 0, self._gives)[::-1])

    def blocks(self) -> list[Part]:
        """Where all is matched: the least sets to solve together, each after those it needs."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        needs = self._appears[:, self._gives]
        labels = connected_components(csr_array(needs), connection="strong")[1]
        first = np.array([np.argmax(labels == label) for label in labels])
        order = TopologicalSorter(
            {k: sorted({*first[needs[first == k].any(axis=0)]} - {k}) for k in sorted({*first})}
        )
        rows = (np.flatnonzero(first == k) for k in order.static_order())
        return [Part(tuple(r.tolist()), tuple(sorted(self._gives[r].tolist()))) for r in rows]


def _reached(
    appears: np.ndarray, rows: np.ndarray, partner: np.ndarray
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The rows and columns on alternating paths from the rows that are not matched."""
    while not rows[partner[columns := appears[rows].any(axis=0)]].all():
        rows[partner[columns]] = True
    return tuple(np.flatnonzero(rows).tolist()), tuple(np.flatnonzero(columns).tolist())
