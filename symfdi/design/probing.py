"""What a bank's tests are given, and what each fault would add to it, without any decision."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import minimum_filter1d

from codegen.schemes.deciding.health import Test
from codegen.schemes.deciding.probe import BankDesign, Part
from codegen.schemes.deciding.spikes import HUGE
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.reading import with_parameters
from modelspec.timeline import beside_readings
from symfdi.design.observers import designed, effort
from symfdi.design.programs import Runner

_ROWS_WORTH_COMPILING = {"detector": 10_000, "faults": 5_000, "bank": 3_000, "pairs": 3_000}


@dataclass(frozen=True)
class Probed:
    """A row for each sample. A residual is NaN where it has nothing to say."""

    residuals: Mapping[str, Array]  # whitened, by member
    held_back: Mapping[str, np.ndarray]
    predictions: Array
    steps: Mapping[str, Array]  # sample × direction × fault: the answer to a unit step at the onset
    ramps: Array  # the detector's to a drift of one unit a sample


class Probe:
    """Each of its programs is made when it is first run, for about so many `rows` in all."""

    def __init__(self, model: Model, observer: str, rows: int) -> None:
        self._model, self._observer, self._rows = model, observer, rows
        design = designed(model, observer)
        assert isinstance(design, BankDesign)
        probes = design.probes
        self._probes, self.directions = probes, probes.directions
        self.ignores = probes.ignores
        self._runners: dict[Part, Runner] = {}
        self._parameters: Mapping[str, float] = {}

    def with_parameters(self, values: Mapping[str, float], rows: int) -> "Probe":
        """Designed anew only if its gains depend on them."""
        if self._probes.frozen.intersection(values):
            return Probe(with_parameters(self._model, values), self._observer, rows)
        other = copy(self)
        other._parameters = values
        return other

    def compiles(self, part: Part) -> bool:
        return self._rows * effort(self._model) >= _ROWS_WORTH_COMPILING[part]

    def run(
        self, u: Array, y: Array, *elapsed: Array, onset: int = 0, part: Part = "bank"
    ) -> Probed:
        if part not in self._runners:
            self._runners[part] = Runner(self._probes.program(part), self.compiles(part))
        run = self._runners[part].run(
            self._parameters, {"probe.wait": np.array([onset])}, u, y, *elapsed
        )
        names = list(self.directions)[: run.held_back.shape[1]]
        sizes = [len(self.directions[name].names) for name in names]
        parts = np.split(
            np.where(run.fed > 0, run.residuals, np.nan), np.cumsum(sizes)[:-1], axis=1
        )
        faults, answering = len(self._model.faults), self._probes.answering(part)
        widths = [faults * len(self.directions[name].names) for name in answering]

        def table(columns: Array) -> Array:
            return columns.reshape(len(y), faults, columns.shape[1] // (faults or 1)).swapaxes(1, 2)

        steps = np.split(run.steps, np.cumsum(widths)[:-1], axis=1)
        return Probed(
            dict(zip(names, parts, strict=True)),
            dict(zip(names, run.held_back.T > 0, strict=True)),
            beside_readings(self._model, run.predictions, y),
            dict(zip(answering, map(table, steps), strict=False)),
            table(run.ramps),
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
