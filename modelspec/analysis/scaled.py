"""A linearisation in floating point, in units in which every state and output has size one."""

from dataclasses import dataclass, replace

import numpy as np

from modelspec.analysis.decoupling import Decoupling
from modelspec.analysis.points import linearised
from modelspec.errors import SpecError
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import Scales, scales, size_of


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
    sizes = np.array([size_of(state) for state in model.states])
    if not sizes.all():
        if (inferred := known_scales(model)) is None:
            return None
        sizes = inferred.states
    if answer.verdict == "undecided":
        return None
    n = len(model.states)
    with linearised(model, answer.point).system(answer.signals) as system:
        matrix = system.in_floating_point()
    with np.errstate(all="ignore"):
        matrix[:, :n] *= sizes
        matrix[:n] /= sizes[:, None]
        for row, output in zip(matrix[n:], model.outputs, strict=True):
            row /= np.linalg.norm(row[:n]) or size_of(output) or 1.0
        matrix[:, n:] /= np.linalg.norm(matrix[:, n:], axis=0)
    if not np.isfinite(matrix).all():
        return None
    return ScaledPlant(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])
