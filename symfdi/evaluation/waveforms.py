"""The courses that drawn disturbances and faults take, as a few numbers for each sample."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from modelspec.numeric import Array
from modelspec.scenario import TIME

Span = tuple[float, float]

JUMPS = 4  # of a disturbance in a run
SHORTEST_PERIOD = 30  # samples
# What each signal's formula takes. It moves within a sample only if one of `MOVING` is not zero.
DISTURBANCE_PARTS = ("level", "swing", "pace", "phase", "own")
FAULT_PARTS = ("level", "rate")
MOVING = ("swing", "own", "rate")


def disturbance_formula(parts: Sequence[sp.Expr], own: sp.Expr | None) -> sp.Expr:
    level, swing, pace, phase, share = parts
    return level + swing * sp.sin(pace * TIME + phase) + (0 if own is None else share * own)


def fault_formula(parts: Sequence[sp.Expr]) -> sp.Expr:
    return parts[0] + parts[1] * TIME


def draw_disturbance(
    random: np.random.Generator, number: int, span: Span, time: Array, has_own: bool
) -> Array:
    """In turn by the run's number: jumps, a sine and, if there is one, the scenario's own."""
    samples, parts = len(time), np.zeros((len(time), len(DISTURBANCE_PARTS)))
    kind = number % (2 + has_own)
    if kind == 0:
        jumps = np.sort(random.integers(samples, size=JUMPS))
        parts[:, 0] = random.uniform(*span, JUMPS + 1)[jumps.searchsorted(np.arange(samples))]
    elif kind == 1:
        low, high = np.sort(random.uniform(*span, 2))
        period = SHORTEST_PERIOD * max(samples / SHORTEST_PERIOD, 1) ** random.random()
        pace = 2 * math.pi / period / (time[1] if samples > 1 else 1)
        parts[:, :4] = (low + high) / 2, (high - low) / 2, pace, random.uniform(0, 2 * math.pi)
    else:
        parts[:, 4] = 1
    return parts


def fault_course(time: Array, onset: int, size: float, rise: int) -> Array:
    """It grows evenly to its size in `rise` samples."""
    parts = np.zeros((len(time), len(FAULT_PARTS)))
    parts[onset:, 0] = size
    if rise and 0 <= onset < len(time) > 1:
        rate = size / (rise * time[1])
        parts[onset : onset + rise] = -rate * time[onset], rate
    return parts
