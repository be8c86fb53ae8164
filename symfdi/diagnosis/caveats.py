"""What a replay could not do with its log, and why."""

import numpy as np

from codegen.program.program import Program
from modelspec.analysis.decoupling import decoupling
from modelspec.discretisation import sampled
from modelspec.model import names
from modelspec.scales import scales
from modelspec.schemes import SCHEMES
from modelspec.wording import counted, listed
from symfdi.logs.gaps import Samples

_MOSTLY = 0.5  # of the samples
_WARM_UP = 12  # samples in a row, within which any filter has found the state
_OFTEN = 0.01  # of the samples


class Caveats:
    def __init__(self, program: Program) -> None:
        self._model, self._scheme = program.model, program.scheme
        self._samples, self._rough = 0, 0
        self._unknown = np.zeros(len(self._model.inputs))
        self._read = np.zeros(len(self._model.outputs))
        self._known_for, self._longest_known = 0, 0

    def add(self, piece: Samples) -> None:
        unknown = np.isnan(piece.u)
        for column, signal, logged in zip(unknown.T, self._model.inputs, piece.u.T, strict=True):
            column |= signal.at_limit(logged) | signal.strays(logged)
        self._samples += len(piece.time)
        self._unknown += unknown.sum(axis=0)
        self._read += np.isfinite(piece.y).sum(axis=0)
        breaks = [-1 - self._known_for, *np.flatnonzero(unknown.any(axis=1)), len(unknown)]
        runs = np.diff(breaks) - 1
        self._known_for, self._longest_known = runs[-1], max(self._longest_known, runs.max())
        if piece.timing is not None and not SCHEMES[self._scheme].weighs_samples:
            self._rough += int(self._is_rough(piece.timing).sum())

    def of_resampling(self) -> str | None:
        if self._rough <= _OFTEN * self._samples:
            return None
        return (
            f"in {counted(self._rough, 'sample')}, resampling errs by more than the noise, which"
            f" can look like a fault to the scheme {self._scheme}. The scheme uieko allows for"
            " that; or use a --sample-time nearer to the log's."
        )

    def nothing_judged(self) -> str:
        return f"Nothing in this log could be judged: {self._why()}"

    def _why(self) -> str:
        model, samples = self._model, self._samples
        disturbances = names(model.disturbances)
        if not decoupling(model, disturbances, generic=True).redundancy:
            return "the plant has no redundancy. `symfdi check` says which sensor to add."
        if self._unknown.any() and self._longest_known < _WARM_UP:
            worst = int(self._unknown.argmax())
            return (
                f"input {model.inputs[worst].name} is unknown in {self._unknown[worst]:.0f} of"
                f" {counted(samples, 'sample')}. Check its column and its `values` or `limits`,"
                " or pass --hold-inputs if it is logged only when it changes."
            )
        if samples < _WARM_UP:
            return f"it has only {counted(samples, 'sample')}. Record a longer run."
        usual = tuple(np.flatnonzero(self._read > _MOSTLY * samples).tolist())
        if len(usual) < len(model.outputs) and not (
            usual and decoupling(model, disturbances, generic=True, sensors=usual).redundancy
        ):
            rare = listed(y.name for k, y in enumerate(model.outputs) if k not in usual)
            return (
                f"the observer needs {rare} in the same samples, and most have no reading. Check"
                " the columns, or use a longer --sample-time."
            )
        return (
            "the observer never found a state within the spec's ranges that fits the readings."
            " Check that the columns are the right ones, and in the spec's units."
        )

    def _is_rough(self, timing: np.ndarray) -> np.ndarray:
        plant, noise, p = sampled(self._model), scales(self._model).output_noise, len(self._read)
        _, excess, spread, doubt = np.hsplit(timing, np.cumsum([p, p, len(self._unknown)]))
        mistimed = plant.C @ (plant.A - np.eye(len(plant.A))) @ plant.B
        errors = excess + spread**2 @ mistimed.T**2 + doubt**2 @ (plant.C @ plant.B).T ** 2
        return np.asarray((errors > noise**2).any(axis=1))
