"""Sensor and process noise, by maximum likelihood on the detector's innovations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import scales
from symfdi.calibration.predictors import Filter
from symfdi.calibration.stretches import Stretch

_LEAST_NOISE = 1e-6  # of an output's size, for logs that have none
_MOST_FREE_STATES = 12  # beyond this, the states' noise keeps its proportions
_USED_UP = 0.25  # a sensor's share of the residual, against the largest
_LOST_SAMPLE = 100.0  # in the cost, for a sample on which the filter has lost the plant


@dataclass(frozen=True)
class Noise:
    """Standard deviations."""

    states: Array
    outputs: Array


def with_rough_noise(model: Model, parts: Sequence[Stretch]) -> Model:
    """The outputs' noise from their second differences, which needs no model."""
    least, outputs = _LEAST_NOISE * scales(model).outputs, []
    for index, output in enumerate(model.outputs):
        readings = [part.y[np.isfinite(part.y[:, index]), index] for part in parts]
        bends = np.abs(np.concatenate([np.diff(values, 2) for values in readings]))
        if len(bends):
            # The mean, for a median is zero on a sensor of coarse resolution.
            noise = np.minimum(bends, np.quantile(bends, 0.99)).mean() * np.sqrt(np.pi / 12)
            output = replace(output, noise=max(float(noise), least[index]))
        outputs.append(output)
    states = tuple(replace(state, noise=None) for state in model.states)
    return replace(model, outputs=tuple(outputs), states=states)


def estimate_noise(
    model: Model, detector: Filter, parts: Sequence[Stretch], parameters: Mapping[str, float]
) -> Noise:
    """The process noise takes up the model's errors, and is never less than the default."""
    found = _most_likely(model, detector, parts, parameters)
    if (found.outputs > scales(model).output_noise / 2).all():
        return found
    # That default follows the sensors' noise, which an output that jumps made look too large.
    outputs = zip(model.outputs, found.outputs.tolist(), strict=True)
    model = replace(model, outputs=tuple(replace(output, noise=size) for output, size in outputs))
    return _most_likely(model, detector, parts, parameters)


def _most_likely(
    model: Model, detector: Filter, parts: Sequence[Stretch], parameters: Mapping[str, float]
) -> Noise:
    sizes, m = scales(model), len(model.outputs)
    free = len(model.states) if len(model.states) <= _MOST_FREE_STATES else 1

    def noise(logarithms: Array) -> Noise:
        factors = np.exp(logarithms)
        return Noise(sizes.state_noise * factors[m:], sizes.output_noise * factors[:m])

    def judged(trial: Noise) -> list[tuple[Any, Array, Array]]:
        runs = [detector.run(part, parameters, trial.states, trial.outputs) for part in parts]
        return [(run.fed.any(axis=1), run.residuals, run.levels) for run in runs]

    starts = [np.concatenate([np.zeros(m), np.full(free, size)]) for size in (3.0, 1.0, 6.0)]
    first = judged(noise(starts[0]))
    counted = [fed for fed, _, _ in first]

    def cost(logarithms: Array) -> float:
        total = 0.0
        for expected, (fed, whitened, precisions) in zip(
            counted, judged(noise(logarithms)), strict=True
        ):
            weights = precisions[fed & expected]
            total += np.square(whitened[fed & expected]).sum() - np.log(weights[weights > 0]).sum()
            total += _LOST_SAMPLE * (expected & ~fed).sum()
        return total / max(1, sum(map(np.sum, counted)))

    lowest = np.log(np.maximum(_LEAST_NOISE * sizes.outputs / sizes.output_noise, 1e-3))
    if model.disturbances:
        # The residual cannot tell the noise of a sensor that a disturbance uses up.
        power = sum(np.square(whitened[fed]).sum(axis=0) for fed, whitened, _ in first)
        lowest = np.where(power < _USED_UP * np.max(power), 0.0, lowest)
    bounds = [*((low, 7.0) for low in lowest), *[(0.0, 16.0)] * free]
    best = minimize(
        cost, min(starts, key=cost), bounds=bounds, options={"eps": 1e-4, "maxiter": 60}
    )
    return noise(best.x)
