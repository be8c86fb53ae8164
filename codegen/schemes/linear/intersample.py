"""Unknown inputs that change between two samples, which a zero-order hold does not describe."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.subspaces import pseudo_inverse
from modelspec.numeric import Array


def with_ramps(plant: Plant, signals: Sequence[str]) -> System:
    """The sampled plant, in which the signals that the outputs show move evenly between samples.

    A zero-order hold would make them half a sample late. The state is x less their share of it.
    """
    system = plant.system(signals)
    if plant.model.discrete:
        return system
    E, G = plant.entering(signals, sampled=False)
    share = (plant.hold / 2 + _moments(plant)[0]) @ E @ pseudo_inverse(G) @ G
    return replace(
        system, E=system.E + system.A @ share - share, G=G + system.C @ share, share=share
    )


def leaks(plant: Plant, signals: Sequence[str]) -> list[Array]:
    """What a zero-order hold misses of the next state, if a signal changes by 1 in a sample.

    One matrix for a ramp, one for a bend, and one for a signal that the outputs also show: they
    tell how far it has moved, but not when. Those that are zero are left out.
    """
    if plant.model.discrete:
        return []
    E, G = plant.entering(signals, sampled=False)
    ramp, bend = _moments(plant)
    mistimed = plant.hold @ E * (G.any(axis=0) / 2)
    return [leak for leak in (ramp @ E, bend @ E, mistimed) if leak.any()]


@lru_cache(maxsize=16)
def _moments(plant: Plant) -> tuple[Array, Array]:
    """∫₀¹ exp(A (1 − τ)) p(τ) dτ for the first two Legendre polynomials, of unit swing."""
    from scipy.linalg import expm

    n = len(plant.x0)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = plant.original.A
    _, constant, linear, half_square = np.split(expm(chain)[:n], 4, axis=1)
    return linear - constant / 2, 4 * (2 * half_square - linear + constant / 6)
