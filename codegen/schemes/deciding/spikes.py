"""Telling a spike from the start of a fault, by waiting to see whether it lasts."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import clip, every, minimum, some, sqrt, square, total, where
from codegen.program.values import Value, as_value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.thresholds import EXCLUSION_RATE

HUGE = 1e8  # standard deviations; keeps squares finite in single precision
_LARGE = 4.0  # standard deviations: one Gaussian sample in 16,000, so clipping there moves no rate
_FORGIVEN = 0.8  # at each ordinary reading, so that a third of the readings are no longer spikes


@dataclass(frozen=True)
class Screened:
    """A whitened residual, and what may be concluded from it."""

    raw: Value
    clipped: Value  # where it is large and has not lasted yet, and always to `HUGE`
    held_back: Value  # so wild that the filter goes by its prediction for now


def unscreened(whitened: Value) -> Screened:
    return Screened(whitened, clip(whitened, -HUGE, HUGE), as_value(0))


def screen(
    builder: Builder, name: str, whitened: Value, fed: Value, options: NoiseOptions
) -> Screened:
    """Large readings count in full from the `persistence`-th on. Each entry keeps its own count,
    so that a slow sensor is not excused by the others' readings in between.

    A filter that took in a wild reading would echo it for as long as its memory lasts.
    """
    # Noise alone must not cost a filter a sample: a disturbance could move unseen meanwhile.
    wild = -NormalDist().inv_cdf(min(options.false_alarm_rate, EXCLUSION_RATE) / 20)
    last = builder.memory(f"{name}.spikes", np.zeros(len(whitened)))
    large = fed & ~(abs(whitened) < _LARGE)
    forgiven = where(fed, _FORGIVEN * last, last)
    count = where(large, minimum(last + 1, options.persistence), forgiven)
    lasting = some(large & (count > options.persistence - 0.5)).named("lasting")
    held_back = some(fed & ~(abs(whitened) < wild)) & ~lasting
    limited = clip(whitened, -_LARGE, _LARGE)
    # Whitening spreads one wild reading over many entries, which together count as one.
    limited = limited * where(held_back, _LARGE / sqrt(total(square(limited))), 1)
    screened = [count, where(lasting, clip(whitened, -HUGE, HUGE), limited), held_back]
    is_unusual = ~every(abs(whitened) < _LARGE)
    count, clipped, held_back = when(is_unusual, screened, [forgiven, whitened, 0])
    builder.store(last, count.named("spikes"))
    return Screened(whitened, clipped.named("clipped"), (held_back > 0).named("held_back"))
