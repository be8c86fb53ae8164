"""Whether a residual has stopped looking healthy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.control import when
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
from codegen.program.values import Operand, Value, as_value, function, opaque
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.health import Health, Test
from codegen.schemes.deciding.spikes import Screened
from modelspec.numeric import Array

_MOST_REMEMBERED = 4.0  # in thresholds, so that even a huge fault is soon forgotten once gone
_CALM = 0.7  # of the threshold: over the levels that calibration leaves to healthy logs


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
    fed, restart = opaque(fed).named("fed"), opaque(restart).named("restart")
    residual = opaque(screened.clipped).named("whitened")
    held_back, (energy, drift, *others) = (
        opaque(screened.held_back).named("held_back"),
        health.tests,
    )
    usual = health.dimension / min(test.threshold for test in health.tests)

    def mean(test: Test, newest: Value, counts: Value) -> tuple[Value, Value]:
        last = builder.memory(f"{name}.{test.scale}", np.zeros(len(newest)))
        kept, weight = last * ~restart, opaque(test.weight).named("weight")
        return last, (kept + (weight * counts) * (newest - kept)).named(test.scale)

    def remember(
        level: Value, means: Sequence[tuple[Value, Value]], reaches: Sequence[Operand]
    ) -> None:
        """None can be out of reach while its test passes."""
        usual = [value for _, value in means]
        limited = [clip(x, -y, y) for x, y in zip(usual, map(opaque, reaches), strict=True)]
        for (last, _), value in zip(means, when(level > 1, limited, usual), strict=True):
            builder.store(last, value)

    # Only the detector has these.
    sharper = as_value(0)
    if others:
        means = [mean(test, residual, fed) for test in others]
        sharper = largest(stack([_level(t, x) for t, (_, x) in zip(others, means, strict=True)]))
        remember(sharper, means, list(map(_reach, others)))
    sharper = opaque(sharper).named("sharper_level")
    with function("test", "Running means of a residual against their thresholds.", name):
        squares = total(square(residual) * opaque(1 / energy.spread**2))
        means = [mean(energy, squares, some(fed)), mean(drift, residual, fed)]
        levels = [means[0][1] * opaque(1 / energy.threshold), _level(drift, means[1][1]), sharper]
        level = largest(stack(levels)).named("level")
        remember(level, means, [_MOST_REMEMBERED * energy.threshold, _reach(drift)])
        # Samples that were held back count toward persistence, so waiting for them delays nothing.
        lasted = persists(builder, f"{name}.over", (level > 1) | held_back, options.persistence)
        calm = level < opaque(np.clip((1 + usual) / 2, _CALM, 0.9))
        return Evidence(level, (lasted & (level > 1)).named("failed"), calm.named("calm"))


def _level(test: Test, means: Value) -> Value:
    shares = square(means) * opaque(1 / test.limits**2)
    if not test.bias.any():
        return total(shares)
    beyond = maximum(abs(means) - opaque(test.bias), 0) * opaque(1 / (test.limits - test.bias))
    return maximum(total(square(beyond)), largest(shares))


def _reach(test: Test) -> Array:
    """The slow mean keeps less, for it would forget last."""
    return test.limits * (1.0 if test.scale == "slow" else math.sqrt(_MOST_REMEMBERED))


def streak(builder: Builder, name: str, truth: Value, most: int) -> Value:
    """For how many samples in a row each truth has held, counted up to `most`."""
    last = builder.memory(name, np.zeros(truth.shape))
    count = where(truth, minimum(last + 1, most), 0).named("streak")
    builder.store(last, count)
    return count


def persists(builder: Builder, name: str, truth: Value, samples: int) -> Value:
    return truth if samples == 1 else streak(builder, name, truth, samples) >= samples
