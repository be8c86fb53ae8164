"""The parts of healthy logs that a model can be run over without a break."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from modelspec.numeric import Array
from symfdi.logs.reader import Log

SHORTEST = 20  # samples
_MOST_FITTED, _FITTED_PIECES = 20_000, 10


@dataclass(frozen=True)
class Stretch:
    u: Array
    y: Array

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Stretch":
        return Stretch(self.u[part], self.y[part])


def stretches(log: Log) -> list[Stretch]:
    """Cut where an input is unknown and at long gaps. Each begins with a measurement."""
    usable = np.asarray(np.isfinite(log.u).all(axis=1))
    cuts = sorted({0, len(usable), *log.restarts, *(np.flatnonzero(np.diff(usable)) + 1).tolist()})
    whole, found = Stretch(log.u, log.y), []
    for start, stop in pairwise(cuts):
        measured = start + np.flatnonzero(np.isfinite(log.y[start:stop]).any(axis=1))
        if usable[start] and len(measured) and stop - measured[0] >= SHORTEST:
            found.append(whole[measured[0] : stop])
    return found


def for_fitting(parts: Sequence[Stretch]) -> list[Stretch]:
    """Long logs are cut into pieces. Of too many, the longest are taken, spread evenly."""
    if sum(map(len, parts)) > _MOST_FITTED:
        length = _MOST_FITTED // _FITTED_PIECES
        pieces = (part[at : at + length] for part in parts for at in range(0, len(part), length))
        parts = [piece for piece in pieces if len(piece) >= SHORTEST and np.isfinite(piece.y).any()]
    if len(parts) <= _FITTED_PIECES:
        return list(parts)
    lengths = np.array([len(part) for part in parts])
    least = np.sort(lengths)[-_FITTED_PIECES]
    longer, tied = np.flatnonzero(lengths > least), np.flatnonzero(lengths == least)
    spread = np.linspace(0, len(tied) - 1, _FITTED_PIECES - len(longer)).round().astype(int)
    return [parts[index] for index in sorted([*longer, *tied[spread]])]
