"""One test: whether a whitened residual has stopped looking like noise."""

from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import clip, maximum, minimum, some, square, total, where
from codegen.program.values import Operand, Value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.thresholds import ENERGY_WEIGHT, drift_threshold, energy_threshold

_MOST_REMEMBERED = 16.0  # in thresholds, so that even a huge fault is soon forgotten once gone
_HUGE = 1e8  # standard deviations; keeps squares finite in single precision


@dataclass(frozen=True)
class Evidence:
    level: Value  # the statistic over its threshold
    failed: Value  # over the threshold, and persistently so
    calm: Value  # well under it


def weigh(
    builder: Builder,
    name: str,
    whitened: Value,
    fed: Value,
    *,
    dimension: int,
    options: NoiseOptions,
    rate: float,
    drift_scale: float,
    energy_scale: float,
    restart: Operand,
) -> Evidence:
    """Watch the residual's running mean, for small lasting faults, and its energy, for the rest.

    `whitened` has independent entries of unit variance within a subspace of the given dimension.
    An entry that is not `fed` in this sample leaves its evidence as it was.
    """
    weight = 1 / options.averaging
    variance = weight / (2 - weight)
    most_drift = drift_scale * drift_threshold(dimension, weight, options.persistence, rate)
    most_energy = energy_scale * energy_threshold(dimension, rate)

    last_drift = builder.memory(f"{name}.drift", np.zeros(len(whitened)))
    last_energy = builder.memory(f"{name}.energy")
    residual = clip(whitened, -_HUGE, _HUGE).named("whitened")
    drift = where(restart, 0, last_drift)
    drift = where(fed, drift + weight * (residual - drift), drift).named("new_drift")
    energy = where(restart, 0, last_energy)
    energy = where(some(fed), energy + ENERGY_WEIGHT * (total(square(residual)) - energy), energy)
    level = maximum(
        total(square(drift)) * (1 / (variance * most_drift)),
        energy.named("new_energy") * (1 / most_energy),
    ).named("level")

    reach = np.sqrt(_MOST_REMEMBERED * variance * most_drift)
    builder.store(last_drift, clip(drift, -reach, reach))
    builder.store(last_energy, minimum(energy, _MOST_REMEMBERED * most_energy))
    usual = dimension * max(drift_scale / most_drift, energy_scale / most_energy)
    return Evidence(
        level,
        failed=persists(builder, f"{name}.over", level > 1, options.persistence).named("failed"),
        calm=level < (1 + usual) / 2,
    )


def streak(builder: Builder, name: str, truth: Value, most: int) -> Value:
    """For how many samples in a row each truth has held, counted up to `most`."""
    last = builder.memory(name, np.zeros(truth.shape))
    count = where(truth, minimum(last + 1, most), 0).named("streak")
    builder.store(last, count)
    return count


def persists(builder: Builder, name: str, truth: Value, samples: int) -> Value:
    return truth if samples == 1 else streak(builder, name, truth, samples) >= samples
