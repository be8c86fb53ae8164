"""Thresholds from what the tests did on healthy data, whose residuals are coloured and biased."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from codegen.schemes import resolve
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.thresholds import drift_threshold, energy_threshold
from modelspec.analysis.decoupling import decoupling
from modelspec.model import Model, names
from modelspec.numeric import Array
from symfdi.calibration.stretches import Stretch
from symfdi.observers import build

Scales = dict[str, dict[str, float]]  # by option, then by test

ENOUGH_ALARMS = 10  # to count a rate, and not extrapolate it
_OUT_OF_REACH = 1e9  # a factor on a threshold under which no test fails, so levels show freely
_BOUND_OVER_QUANTILE = 1.4  # the energy threshold is a bound, this loose at rates that logs show
_RARER = 30  # than the detector's drift test: every other test, which adds to no rate


def threshold_scales(
    model: Model, observer: str, parts: Sequence[Stretch], cuts: Sequence[int]
) -> Scales:
    """The factors that give the observer's false-alarm rate, by its levels after the cuts."""
    own = resolve(model, observer)[1]
    options = NoiseOptions.model_validate(own.model_dump(include=set(NoiseOptions.model_fields)))
    rate = options.false_alarm_rate
    spare = decoupling(model, names(model.disturbances), generic=True).redundancy

    def drift(dimension: int, rate: float) -> float:
        return drift_threshold(dimension, 1 / options.averaging, options.persistence, rate)

    def scales(key: str, white: Callable[[int, float], float], leading: bool) -> dict[str, float]:
        found = {}
        for index, (test, levels) in enumerate(_levels(model, observer, key, parts, cuts).items()):
            first, dimension = leading and not index, max(1, spare - bool(index))
            wanted = rate if first else rate / _RARER
            scale = _scale(levels, wanted, partial(white, dimension), options)
            # Only counted alarms may lower a threshold, and only the detector's.
            counted = first and rate * sum(map(len, levels)) >= ENOUGH_ALARMS
            slack = _BOUND_OVER_QUANTILE if white is energy_threshold else 1.0
            found[test] = scale if counted else max(1, slack * scale)
        return found

    if not hasattr(own, "drift_scale"):
        return {"threshold_scale": scales("threshold_scale", drift, leading=False)}
    return {
        "drift_scale": scales("drift_scale", drift, leading=True),
        "energy_scale": scales("energy_scale", energy_threshold, leading=False),
    }


def _levels(
    model: Model, observer: str, key: str, parts: Sequence[Stretch], cuts: Sequence[int]
) -> dict[str, list[Array]]:
    """The levels of the one statistic whose threshold `key` scales, at a scale of 1."""
    spec, opened = model.observer(observer), {"threshold_scale": _OUT_OF_REACH}
    if key != "threshold_scale":
        opened |= {"drift_scale": _OUT_OF_REACH, "energy_scale": _OUT_OF_REACH, key: 1.0}
    model = replace(model, observers=(replace(spec, options={**spec.options, **opened}),))
    monitor, runs = build(model, backend="auto", rows=sum(map(len, parts))), []
    for part, cut in zip(parts, cuts, strict=True):
        monitor.reset()
        runs.append(_OUT_OF_REACH * monitor.run(part.u, part.y).levels[cut:])
    return {test: [run[:, k] for run in runs] for k, test in enumerate(monitor.labels["levels"])}


def _scale(
    levels: Sequence[Array], rate: float, white: Callable[[float], float], options: NoiseOptions
) -> float:
    """The level that a test exceeds at `rate`.

    Where the data are too few to show that rate, it is the level for the rarest that they do
    show, raised as much as the threshold for white noise rises between the two.
    """
    held = [
        sliding_window_view(level, options.persistence).min(axis=1)
        for level in levels
        if len(level) >= options.persistence
    ]
    samples = sum(map(len, held))
    if not samples:
        return 1.0
    if samples * rate >= ENOUGH_ALARMS:
        return _level_at(held, rate, options.clear_after)
    shown = min(1 / samples, 0.02)
    peak = max(float(level.max()) for level in held)
    return peak * max(1.0, white(max(rate, 1e-15)) / white(shown))


def _level_at(held: Sequence[Array], rate: float, clear_after: int) -> float:
    """The lowest level, going down, at which alarms still start no more often than `rate`."""
    level = max(float(part.max()) for part in held)
    for _ in range(1000):
        onsets = quiet = 0
        for part in held:
            over = np.flatnonzero(part > 0.99 * level)
            gaps = np.diff(over, prepend=-clear_after - 1)
            onsets += int((gaps > clear_after).sum())
            quiet += len(part) - int(np.minimum(gaps, clear_after).sum())
        if onsets > rate * quiet:
            break
        level *= 0.99
    return level
