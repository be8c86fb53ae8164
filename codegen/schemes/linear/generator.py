"""A residual generator with constant gains, and the check that every design must pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from codegen.schemes.base import cannot_build
from codegen.schemes.linear.plant import System
from codegen.schemes.linear.subspaces import is_stable, norm
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array

_LEAK = 1e-7  # of the terms that must cancel
USE_PARITY = (
    "An observer must exist both for the plant's equations and for the sampled plant. Leave"
    ' `poles` out, sample faster, or use the scheme "parity", which needs no observer.'
)


class Infeasible(Exception):
    """The design does not exist, for the reason given."""


@contextmanager
def required(model: Model, spec: ObserverSpec, what: str, cure: str) -> Iterator[None]:
    """Around a design that the observer cannot do without."""
    try:
        yield
    except Infeasible as reason:
        raise cannot_build(model, spec, f"{what} cannot be built: {reason}", cure) from None


@dataclass(frozen=True)
class ResidualGenerator:
    """An observer of z = T x. With w = y − D v:

    dz/dt or z⁺ = F z + K w + T B v,      r = W w − L z,      x̂ = M z + H w
    """

    system: System
    T: Array
    F: Array
    K: Array
    W: Array
    L: Array
    M: Array
    H: Array

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from the inputs (v, y) to the outputs (r, x̂)."""
        B, D = self.system.B, self.system.D
        through = np.vstack([self.W, self.H])
        return (
            self.F,
            np.hstack([self.T @ B - self.K @ D, self.K]),
            np.vstack([-self.L, self.M]),
            np.hstack([-through @ D, through]),
        )

    @property
    def frequencies(self) -> Array:
        """Points z around the unit circle, with those nearest to the poles."""
        resonances = np.abs(np.angle(np.linalg.eigvals(self.F)))
        angles = np.r_[np.geomspace(1e-5, 0.2, 30), np.linspace(0.25, np.pi, 30), resonances]
        return np.exp(1j * np.maximum(angles, 1e-5))

    def response(self, E: Array, G: Array, points: Array | None = None) -> Array:
        """Of a sampled residual to what enters the plant by E and G: a matrix for each point z."""
        points = self.frequencies if points is None else points
        shifted = points[:, None, None] * np.eye(len(self.F)) - self.F
        errors = np.linalg.solve(shifted, (self.K @ G - self.T @ E)[None])
        return np.asarray(self.W @ G - self.L @ errors)

    def noise_response(self, points: Array | None = None) -> Array:
        """The same for the noise of each state's equation and each output, at its declared size."""
        E, G = np.split(np.diag(self.system.noise), [len(self.system.A)])
        return self.response(E, G, points)

    def verified(self) -> "ResidualGenerator":
        """Itself, if it is stable and neither the state nor d reaches its error or its residual."""
        plant = self.system
        if not is_stable(self.F, plant.discrete):
            raise Infeasible("its estimation error does not die out")
        for terms in (
            [(self.T, plant.A), (-self.F, self.T), (-self.K, plant.C)],
            [(self.T, plant.E), (-self.K, plant.G)],
            [(self.W, plant.C), (-self.L, self.T)],
            [(self.W, plant.G)],
        ):
            size = max(max(norm(a), 1.0) * max(norm(b), 1.0) for a, b in terms)
            if not norm(np.sum([a @ b for a, b in terms], axis=0)) <= _LEAK * size:
                raise Infeasible("rounding errors let the unknown inputs into its residual")
        return self
