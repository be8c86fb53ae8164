"""A linearisation in floating point, in units in which every state and output has size one."""

from dataclasses import dataclass, replace

import numpy as np

from modelspec.analysis.decoupling import Decoupling
from modelspec.analysis.points import linearised
from modelspec.errors import SpecError
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import Scales, scales


@dataclass(frozen=True)
class ScaledPlant:
    """dx/dt = A x + E d, y = C x + G d, with [E; G] of full column rank."""

    A: Array
    E: Array
    C: Array
    G: Array

    def without_feedthrough(self) -> "ScaledPlant":
        """The same zeros, with the inputs in G solved for and the outputs so spent left out."""
        if not self.G.any():
            return self
        left, _, right = np.linalg.svd(self.G)
        rank = np.linalg.matrix_rank(self.G)
        C, E = left[:, rank:].T @ self.C, self.E @ right[rank:].T
        A = self.A - self.E @ np.linalg.pinv(self.G) @ self.C
        return replace(self, A=A, E=E, C=C, G=np.zeros((len(C), E.shape[1])))


def known_scales(model: Model) -> Scales | None:
    """None where floating point cannot hold the plant; the exact verdicts stand without it."""
    try:
        with np.errstate(all="ignore"):
            found = scales(model)
    except (SpecError, np.linalg.LinAlgError):
        return None
    return found if np.isfinite([*found.states, *found.output_noise]).all() else None


def scaled_plant(model: Model, answer: Decoupling) -> ScaledPlant | None:
    """The plant that a verdict is about."""
    sizes = known_scales(model)
    if sizes is None or answer.verdict == "undecided":
        return None
    n = len(model.states)
    with linearised(model, answer.point).system(answer.signals) as system:
        matrix = np.zeros((n + len(model.outputs), n + len(answer.signals)))
        for index, row in enumerate(system.dynamics + system.outputs):
            matrix[index, list(row)] = [float(entry) for entry in row.values()]
        matrix = matrix[:, [*range(n), *system.independent_inputs]]
    with np.errstate(all="ignore"):
        matrix[:, :n] *= sizes.states
        matrix[:n] /= sizes.states[:, None]
        lengths = np.linalg.norm(matrix[n:, :n], axis=1, keepdims=True)
        matrix[n:] /= np.where(lengths > 0, lengths, sizes.outputs[:, None])
        matrix[:, n:] /= np.linalg.norm(matrix[:, n:], axis=0)
    if not np.isfinite(matrix).all():
        return None
    return ScaledPlant(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])
