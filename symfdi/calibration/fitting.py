"""Parameters by least squares, and how well the logs pin each one down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from modelspec.model import Model, Parameter, names
from modelspec.numeric import Array, rounded
from modelspec.reading import with_parameters

Errors = Callable[[Array], Array]

_HOPELESS = 1e6  # what an error counts for at most, so that a diverging trial is merely bad
_ANCHOR = 1e-4  # holds a parameter at its guess where the logs say nothing of it
_UNDETERMINED = 0.5  # a standard error, over the value


@dataclass(frozen=True)
class FittedParameter:
    guess: float
    value: float
    error: float  # a standard error; infinite where the logs say nothing

    @property
    def determined(self) -> bool:
        return self.error < _UNDETERMINED * max(abs(self.value), 0.1 * abs(self.guess))

    @property
    def written(self) -> float:
        """With six digits, or more where the logs tell them: a pole of 0.9999987 needs them."""
        choices = (rounded(self.value, digits) for digits in range(6, 17))
        return next((c for c in choices if abs(c - self.value) <= self.error / 10), self.value)

    def text(self) -> str:
        error = f"{self.error:.2g}" if np.isfinite(self.error) else "anything"
        return f"{self.value:.5g} ± {error}" + ("" if self.determined else ", not determined")


def allowed(parameter: Parameter) -> tuple[float, float]:
    """Its range. Without one it keeps its sign, as a mass or a conductance must."""
    if parameter.range:
        return float(parameter.range[0]), float(parameter.range[1])
    guess = float(parameter.value)
    return (0.0 if guess > 0 else -np.inf), (0.0 if guess < 0 else np.inf)


class Unknowns:
    """The parameters to fit, as multiples of their guesses."""

    def __init__(self, model: Model, fit: Sequence[str]) -> None:
        self._model, self.names = model, tuple(fit)
        chosen = [model.parameters[names(model.parameters).index(name)] for name in fit]
        guess = np.array([float(parameter.value) for parameter in chosen])
        ranges = np.array([allowed(parameter) for parameter in chosen]).T
        widths = np.nan_to_num(ranges[1] - ranges[0], posinf=1.0)
        self.unit = np.where(guess != 0, np.abs(guess), widths)
        self.bounds = ranges / self.unit
        self.guess = np.clip(guess / self.unit, *self.bounds)

    def model(self, scaled: Array) -> Model:
        return with_parameters(self._model, self.values(scaled))

    def values(self, scaled: Array) -> dict[str, float]:
        return dict(zip(self.names, (scaled * self.unit).tolist(), strict=True))


@dataclass(frozen=True)
class Solution:
    x: Array  # the parameters, then whatever else was fitted
    errors: Array  # a row for each sample
    slopes: Array

    @property
    def cost(self) -> float:
        return float(np.square(self.errors).sum())

    @property
    def independent_errors(self) -> float:
        """Neighbouring errors that are alike say less than their number."""
        worst = max(map(_correlation_length, self.errors.T))
        return max(2.0, np.count_nonzero(self.errors) / worst)

    def standard_errors(self, count: int) -> Array:
        """Of the first `count` unknowns."""
        lengths = np.linalg.norm(self.slopes, axis=0)
        lengths[lengths == 0] = 1.0
        _, strengths, directions = np.linalg.svd(self.slopes / lengths, full_matrices=False)
        blind = strengths <= 1e-5 * strengths.max()  # as far as finite differences can tell
        variances = np.square(directions[~blind].T / strengths[~blind]).sum(axis=1)
        errors = np.sqrt(variances * self.cost / self.independent_errors) / lengths
        return np.where(np.square(directions[blind]).sum(axis=0) > 1e-4, np.inf, errors)[:count]


def _correlation_length(errors: Array) -> float:
    """One plus twice the autocorrelations, up to the first that is not positive."""
    errors = errors[errors != 0]
    if len(errors) < 2:
        return 1.0
    covariances = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2)[: len(errors)]
    positive = np.logical_and.accumulate(covariances > 0)
    return float(2 * covariances[positive].sum() / covariances[0] - 1)


def _bounded(errors: Array) -> Array:
    return np.clip(np.nan_to_num(errors, nan=_HOPELESS), -_HOPELESS, _HOPELESS)


def cost(errors: Errors, x: Array) -> float:
    return float(np.square(_bounded(errors(x))).sum())


def solve(errors: Errors, start: Array, unknowns: Unknowns) -> Solution:
    """`start` has the parameters first."""
    count, shape = len(unknowns.names), errors(start).shape
    size = np.sqrt(cost(errors, start) / shape[0]) or 1.0
    bounds = np.hstack([unknowns.bounds, np.tile([[-np.inf], [np.inf]], len(start) - count)])

    def residuals(x: Array) -> Array:
        anchor = _ANCHOR * (x[:count] - unknowns.guess)
        return np.concatenate([_bounded(errors(x)).ravel() / size, anchor])

    found = least_squares(residuals, start, "3-point", bounds, max_nfev=60, ftol=1e-7)
    return Solution(found.x, size * found.fun[:-count].reshape(shape), size * found.jac[:-count])


def approach(errors: Errors, unknowns: Unknowns) -> Array:
    """A first fit that changes the guesses by factors, so that no time constant crosses zero."""
    signed = unknowns.guess != 0

    def scaled(steps: Array) -> Array:
        moved = np.where(signed, unknowns.guess * np.exp(np.clip(steps, -7, 7)), steps)
        return np.clip(moved, *unknowns.bounds)

    size = np.sqrt(cost(errors, unknowns.guess)) or 1.0

    def residuals(steps: Array) -> Array:
        return np.concatenate([_bounded(errors(scaled(steps))).ravel() / size, 1e-3 * steps])

    found = least_squares(residuals, np.zeros(len(signed)), "3-point", max_nfev=40, ftol=1e-4)
    return scaled(found.x)
