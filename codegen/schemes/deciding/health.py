"""What a healthy residual looks like: its spread in each direction, at a few time scales.

A filter whitens its residual by the declared noise and uncertainty, so a spread of 1 is what those
give. A rough model's errors are slow, and show as a larger spread of the means. Each direction is
then allowed a bias of its own, and only what goes beyond it is tested as noise. So the errors in
one direction neither deafen the others nor add up with theirs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.schemes.base import NoiseOptions, TimeScale, option_error, per_signal
from codegen.schemes.deciding.thresholds import (
    ENERGY_WEIGHT,
    EXCLUSION_RATE,
    drift_threshold,
    energy_threshold,
)
from codegen.schemes.filtering.margins import SAFETY
from modelspec.errors import suggest
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array

_RATIO = 4  # between neighbouring time scales: a fault that lasts in between loses under a tenth
_SLIVER = 0.025  # of the false-alarm rate, for each mean beside the main one


@dataclass(frozen=True)
class Test:
    """A running mean of a whitened residual; for the time scale `energy`, of its squares."""

    scale: TimeScale
    weight: float  # of the newest sample
    threshold: float  # for the sum of squares over the directions, in units of their variance
    spread: Array
    rate: float  # at which it starts to fail, on white noise of that spread

    @property
    def variance(self) -> float:
        """The mean square of each direction on white noise."""
        return 1.0 if self.scale == "energy" else self.weight / (2 - self.weight)

    @property
    def reach(self) -> float:
        """How far white noise may take a mean, or the root of the energy."""
        return float(np.sqrt(self.threshold * self.variance))

    @property
    def limits(self) -> Array:
        """At which each direction would fail the test on its own."""
        return self.reach * self.spread

    @property
    def bias(self) -> Array:
        """The part of each limit that is the model's slow error. The rest is noise."""
        return self.reach * np.maximum(self.spread - 1, 0)


@dataclass(frozen=True)
class Health:
    tests: tuple[Test, ...]
    dimension: int  # of the subspace that the residual moves in
    spread: Array  # of each direction: white noise of this size would move its means as far

    @property
    def roughness(self) -> float:
        """The model's share of the healthy variance, where that is largest: 0 for an exact one."""
        widest = max(self.spread.max(initial=1), self.tests[0].spread.max(initial=1))
        return float(1 - 1 / widest**2)

    @property
    def longest(self) -> float:
        """The longest time scale, in samples."""
        return 1 / min(test.weight for test in self.tests)


def describe(
    model: Model, spec: ObserverSpec, options: NoiseOptions, residuals: Mapping[str, "Directions"]
) -> dict[str, Health]:
    """For each member, the detector first. Only it has a fast and a slow mean: sharper tests of
    the others would rule out the true fault on a smaller error of the model.
    """
    members = list(residuals)
    _check_names(model, spec, options, residuals)
    both, drift, energy = (
        per_signal(model, spec, key, getattr(options, key), members, 1.0)
        for key in ("threshold_scale", "drift_scale", "energy_scale")
    )
    detector = options.spread.get(members[0], {})
    described = {}
    for index, (name, directions) in enumerate(residuals.items()):
        # The member of a fault that was declared after calibrating is no quieter than the detector.
        stated = options.spread.get(name) or dict.fromkeys(directions.names, _widest(detector))
        rows = [stated.get(direction, {}) for direction in directions.names]
        factors = both[index] * drift[index], both[index] * energy[index]
        described[name] = _health(options, rows, max(directions.dimension, 1), *factors, not index)
    return described


@dataclass(frozen=True)
class Directions:
    names: Sequence[str]
    dimension: int

    @staticmethod
    def numbered(count: int) -> "Directions":
        return Directions([f"r{row + 1}" for row in range(count)], count)


def _health(
    options: NoiseOptions,
    stated: Sequence[Mapping[TimeScale, float]],
    dimension: int,
    drift_scale: float,
    energy_scale: float,
    detects: bool,
) -> Health:
    rate = options.false_alarm_rate if detects else min(options.false_alarm_rate, EXCLUSION_RATE)

    def spread(scale: TimeScale, default: float = 1.0) -> Array:
        return np.array([row.get(scale, default) for row in stated])

    def mean(scale: TimeScale, samples: float, share: float, default: float = 1.0) -> Test:
        threshold = drift_threshold(dimension, 1 / samples, options.persistence, share * rate)
        return Test(
            scale, 1 / samples, drift_scale * threshold, spread(scale, default), share * rate
        )

    threshold = energy_scale * energy_threshold(dimension, rate)
    tests = [
        Test("energy", ENERGY_WEIGHT, threshold, spread("energy"), _SLIVER * rate),
        mean("drift", options.averaging, 1 - 2 * _SLIVER * detects),
    ]
    if detects:
        slow = mean("slow", _RATIO * options.averaging, _SLIVER)
        tests += [
            mean("fast", max(options.averaging / _RATIO, 1.25), _SLIVER),
            mean(
                "slow", _RATIO * options.averaging, _SLIVER, _slow_spread(options, tests[1], slow)
            ),
        ]
    widest = np.max([spread(test.scale) for test in tests[1:]], axis=0)
    return Health(tuple(tests), dimension, widest * np.sqrt(max(drift_scale, energy_scale, 1)))


def _slow_spread(options: NoiseOptions, drift: Test, slow: Test) -> float:
    """With room for a bias that no averaging removes, where no log has told how large it is.

    The filter's margins may leave one. A `drift_scale` says that the model leaves more: for all
    that is known, as much as the main test puts up with.
    """
    if {"drift_scale", "threshold_scale"} & options.model_fields_set:
        return drift.reach / slow.reach
    return 1 + 1 / (SAFETY * slow.reach)


def _widest(stated: Mapping[str, Mapping[TimeScale, float]]) -> dict[TimeScale, float]:
    rows = stated.values()
    return {scale: max(other.get(scale, 1.0) for other in rows) for row in rows for scale in row}


def _check_names(
    model: Model, spec: ObserverSpec, options: NoiseOptions, residuals: Mapping[str, Directions]
) -> None:
    for member, stated in options.spread.items():
        known = residuals[member].names if member in residuals else list(residuals)
        for name in stated if member in residuals else [member]:
            if name not in known:
                cure = f"{suggest(name, known)} If the spec has changed, calibrate it again."
                raise option_error(model, spec, "spread", f"'{name}' does not belong here", cure)
