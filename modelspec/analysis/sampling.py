"""What sampling does to the observer of a continuous plant. These figures are floating point."""

from dataclasses import dataclass, replace

import numpy as np

from modelspec.analysis.scaled import ScaledPlant
from modelspec.model import Model
from modelspec.numeric import Array

_UNSEEN = 1e-10  # the share of a mode that reaches the outputs, below which it is hidden


@dataclass(frozen=True)
class Sampling:
    """The sampled observer cancels unknown inputs that are constant within each sample.

    `leak` is the state error that is left when one instead ramps by some amount within a sample,
    as a share of that amount's whole effect. `unstable_zeros` are those of the sampled model.
    """

    leak: float
    unstable_zeros: tuple[complex, ...]


def sampling(model: Model, plant: ScaledPlant) -> Sampling | None:
    """For a verdict of `ok`. None if a mode grows past the range of floating point."""
    period, (n, q) = float(model.sample_time), plant.E.shape
    generator = np.zeros((n + 2 * q, n + 2 * q))
    generator[:n, :n], generator[:n, n : n + q] = plant.A * period, plant.E
    generator[n : n + q, n + q :] = np.eye(q)
    with np.errstate(all="ignore"):
        A, held, ramped = np.split(_exponential(generator)[:n], [n, n + q], axis=1)
    if not np.abs(np.hstack([A, held, ramped])).max() < 1e100:
        return None
    leak = 0.0
    if held.any():
        # An input that the outputs show is known, and so can make up for nothing.
        free = held @ (np.eye(q) - np.linalg.pinv(plant.G) @ plant.G).round(12)
        missed = ramped - free @ np.linalg.lstsq(free, ramped, rcond=1e-9)[0]
        leak = float(np.linalg.norm(missed, 2) / np.linalg.norm(held, 2))
    if model.integrator == "euler":
        A, held = np.eye(n) + period * plant.A, plant.E
    return Sampling(leak, _unstable_zeros(replace(plant, A=A, E=held * period)))


def _exponential(matrix: Array) -> Array:
    """By scaling and squaring. Importing SciPy's would take longer than a whole check."""
    halvings = max(0, int(np.frexp(np.linalg.norm(matrix, 1))[1]))
    small, identity = np.ldexp(matrix, -halvings), np.eye(len(matrix))
    change = np.zeros_like(matrix)  # the exponential less the identity, which keeps slow modes
    for order in range(18, 0, -1):
        change = small @ (identity + change) / order
    for _ in range(halvings):
        change = 2 * change + change @ change
    return identity + change


def _unstable_zeros(sampled: ScaledPlant) -> tuple[complex, ...]:
    plant = _evenly_seen(sampled.without_feedthrough())
    A1 = plant.A - plant.E @ np.linalg.pinv(plant.C @ plant.E) @ plant.C @ plant.A
    modes = np.linalg.eigvals(A1)
    return tuple(complex(z) for z in modes if abs(z) > 1 - 1e-12 and _is_hidden(A1, plant.C, z))


def _evenly_seen(plant: ScaledPlant) -> ScaledPlant:
    """In units in which the outputs see each state alike, so that none is hidden by its unit."""
    n = len(plant.A)
    change = plant.A - np.eye(n)
    change /= np.abs(np.linalg.eigvals(change)).max() or 1.0
    seen, response = np.zeros(n), plant.C
    for _ in range(n):
        seen = np.maximum(seen, np.abs(response).max(axis=0, initial=0.0))
        response = response @ change
    seen[~(seen > 1e-100)] = 1.0
    C = plant.C / seen
    C /= np.abs(C).max(axis=1, keepdims=True, initial=1e-300)
    return replace(plant, A=seen[:, None] * plant.A / seen, E=seen[:, None] * plant.E, C=C)


def _is_hidden(A: Array, C: Array, mode: complex) -> bool:
    """The Popov–Belevitch–Hautus test."""
    pencil = np.vstack([A - mode * np.eye(len(A)), C])
    return bool(np.linalg.svd(pencil, compute_uv=False)[-1] < _UNSEEN * abs(mode))


def aliased_frequency(model: Model, plant: ScaledPlant) -> float | None:
    """In rad/s, the fastest oscillation that outlasts a sample and is past the Nyquist rate."""
    period = float(model.sample_time)
    poles = np.linalg.eigvals(plant.A) * period
    aliased = poles[(poles.imag >= np.pi) & (poles.real > -3)]
    return float(aliased.imag.max()) / period if len(aliased) else None
