"""What a bank's tests are given, and what each fault would add to it, without any decision."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import minimum_filter1d

from codegen.schemes import design
from codegen.schemes.deciding.evidence import HUGE
from codegen.schemes.deciding.health import Test
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.reading import with_parameters
from symfdi.programs import Runner

_ROWS_WORTH_COMPILING = {True: 3_000, False: 10_000}  # for a whole bank, and for its detector


@dataclass(frozen=True)
class Probed:
    """A row for each sample. A residual is NaN where it has nothing to say."""

    residuals: Mapping[str, Array]  # whitened, by member
    held_back: Mapping[str, np.ndarray]
    predictions: Array
    steps: Array  # sample × direction × fault: the detector's answer to a unit step at the onset
    ramps: Array  # and to a drift of one unit a sample


class Probe:
    """Each of its two programs is made when it is first run, for about so many `rows` in all."""

    def __init__(self, model: Model, observer: str, rows: int) -> None:
        self._model, self._observer, self._rows = model, observer, rows
        probes = design(model, observer).probes
        assert probes is not None
        self._probes, self.directions = probes, probes.directions
        self._runners: dict[bool, Runner] = {}
        self._parameters: Mapping[str, float] = {}

    def with_parameters(self, values: Mapping[str, float], rows: int) -> "Probe":
        """Designed anew only if its gains depend on them."""
        if self._probes.frozen.intersection(values):
            return Probe(with_parameters(self._model, values), self._observer, rows)
        other = copy(self)
        other._parameters = values
        return other

    def run(self, u: Array, y: Array, onset: int = 0, *, whole: bool = True) -> Probed:
        """Unless it is `whole`, the detector alone runs, and no fault is added."""
        if whole not in self._runners:
            program = self._probes.of_bank() if whole else self._probes.of_detector()
            self._runners[whole] = Runner(program, self._rows >= _ROWS_WORTH_COMPILING[whole])
        run = self._runners[whole].run(self._parameters, {"probe.wait": np.array([onset])}, u, y)
        names = list(self.directions)[: run.held_back.shape[1]]
        sizes = [len(self.directions[name].names) for name in names]
        parts = np.split(
            np.where(run.fed > 0, run.residuals, np.nan), np.cumsum(sizes)[:-1], axis=1
        )
        shape = len(y), run.steps.shape[1] // max(sizes[0], 1), sizes[0]
        return Probed(
            dict(zip(names, parts, strict=True)),
            dict(zip(names, run.held_back.T > 0, strict=True)),
            run.predictions,
            *(part.reshape(shape).transpose(0, 2, 1) for part in (run.steps, run.ramps)),
        )


def smoothed(values: Array, weight: float) -> Array:
    """m[k] = m[k − 1] + weight·(values[k] − m[k − 1]), from zero.

    It is solved as a banded system, since importing scipy.signal would take longer than all of it.
    """
    if not len(values):
        return values
    bands = np.empty((len(values), 2))
    bands[:, 1] = weight - 1
    return np.asarray(dtbtrs(bands.T, weight * values, uplo="L", diag="U")[0])


def running_mean(test: Test, values: Array) -> Array:
    """As the step program takes it: where an entry is NaN, its mean stays as it was."""
    heard = ~np.isnan(values)
    if test.scale == "energy":
        heard, values = heard.any(axis=1, keepdims=True) | heard, np.nan_to_num(values)
    means = np.empty(values.shape)
    for column, rows in enumerate(heard.T):
        found = smoothed(values[rows, column], test.weight)
        means[:, column] = np.r_[0, found][np.cumsum(rows)]
    return means


def statistic(test: Test, residual: Array) -> Array:
    """Each direction's running mean without its sign, or the root of its energy."""
    residual = np.clip(residual, -HUGE, HUGE)
    if test.scale == "energy":
        return np.sqrt(running_mean(test, residual**2))
    return np.abs(running_mean(test, residual))


def level(test: Test, sizes: Array) -> Array:
    """At each sample, from the `statistic`. It is the step program's, but for forgetting sooner."""
    shares = np.square(sizes / test.limits)
    if test.scale == "energy" or not test.bias.any():
        return shares.sum(axis=1)
    beyond = np.maximum(sizes - test.bias, 0) / (test.limits - test.bias)
    return np.maximum(np.square(beyond).sum(axis=1), shares.max(axis=1))


def sustained(levels: Array, samples: int, before: float = 0.0) -> Array:
    """The least of the last so many samples."""
    return np.asarray(
        minimum_filter1d(
            levels, samples, 0, mode="constant", cval=before, origin=(samples - 1) // 2
        )
    )


def lasting(levels: Array, held_back: np.ndarray, samples: int) -> Array:
    """The level that has held for so many samples, counting those that were held back."""
    waived = np.where(held_back.reshape(-1, *[1] * (levels.ndim - 1)), np.inf, levels)
    return np.minimum(levels, sustained(waived, samples))
