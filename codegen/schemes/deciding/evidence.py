"""Whether a residual has stopped looking healthy."""

from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    clip,
    largest,
    maximum,
    minimum,
    some,
    square,
    stack,
    total,
    where,
)
from codegen.program.values import Operand, Value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.health import Health, Test
from codegen.schemes.deciding.spikes import Screened
from modelspec.numeric import Array

_MOST_REMEMBERED = 4.0  # in thresholds, so that even a huge fault is soon forgotten once gone
_CALM = 0.7  # of the threshold: over the levels that calibration leaves to healthy logs
HUGE = 1e8  # standard deviations; keeps squares finite in single precision


@dataclass(frozen=True)
class Evidence:
    level: Value  # the largest statistic over its threshold
    failed: Value  # over the threshold, and persistently so
    calm: Value  # well under it


def weigh(
    builder: Builder,
    name: str,
    screened: Screened,
    fed: Value,
    health: Health,
    options: NoiseOptions,
    restart: Operand,
) -> Evidence:
    """An entry that is not `fed` in this sample leaves its evidence as it was."""
    residual = clip(screened.clipped, -HUGE, HUGE).named("whitened")

    def mean(test: Test, newest: Value, counts: Value, reach: Array | float) -> Value:
        last = builder.memory(f"{name}.{test.scale}", np.zeros(len(newest)))
        kept = where(restart, 0, last)
        blended = where(counts, kept + test.weight * (newest - kept), kept).named(test.scale)
        builder.store(last, clip(blended, -reach, reach))
        return blended

    def level_of(test: Test) -> Value:
        most = 1.0 if test.scale == "slow" else _MOST_REMEMBERED  # it would forget last
        if test.scale == "energy":
            energy = total(square(residual) * (1 / test.spread**2))
            return mean(test, energy, some(fed), most * test.threshold) * (1 / test.threshold)
        means = mean(test, residual, fed, np.sqrt(most) * test.limits)
        if not test.bias.any():
            return total(square(means) * (1 / test.limits**2))
        beyond = maximum(abs(means) - test.bias, 0) * (1 / (test.limits - test.bias))
        return maximum(total(square(beyond)), largest(square(means) * (1 / test.limits**2)))

    level = largest(stack([level_of(test) for test in health.tests])).named("level")
    usual = health.dimension / min(test.threshold for test in health.tests)
    # Samples that were held back count toward persistence, so waiting for them delays nothing.
    lasted = persists(
        builder, f"{name}.over", (level > 1) | screened.held_back, options.persistence
    )
    return Evidence(
        level, (lasted & (level > 1)).named("failed"), level < np.clip((1 + usual) / 2, _CALM, 0.9)
    )


def streak(builder: Builder, name: str, truth: Value, most: int) -> Value:
    """For how many samples in a row each truth has held, counted up to `most`."""
    last = builder.memory(name, np.zeros(truth.shape))
    count = where(truth, minimum(last + 1, most), 0).named("streak")
    builder.store(last, count)
    return count


def persists(builder: Builder, name: str, truth: Value, samples: int) -> Value:
    return truth if samples == 1 else streak(builder, name, truth, samples) >= samples
