"""The parameters to fit, and what their guesses and ranges say of them beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modelspec.model import Model, Parameter, names
from modelspec.numeric import Array, rounded
from modelspec.reading import with_parameters
from modelspec.wording import figure

_UNDETERMINED = 0.5  # a standard error, over the value
_FARTHEST = 14.0  # a logarithm: a million times the guess
# A guess is taken to be right within a factor of three or so, and seldom off by thirty.
_NEAR, _BEYOND, _PULL = np.log(3), np.log(3), 2.0
_FAR = np.log(2)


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
        error = figure(self.error, 2) if np.isfinite(self.error) else "anything"
        return f"{self.value:.5g} ± {error}" + ("" if self.determined else ", not determined")


def allowed(parameter: Parameter) -> tuple[float, float]:
    """Its range. Without one it keeps its sign, as a mass or a conductance must."""
    if parameter.range:
        return float(parameter.range[0]), float(parameter.range[1])
    guess = float(parameter.value)
    return (0.0 if guess > 0 else -np.inf), (0.0 if guess < 0 else np.inf)


class Unknowns:
    """As steps from the guesses: the logarithm of a factor, or a share of the range's width."""

    def __init__(self, model: Model, fit: Sequence[str]) -> None:
        self._model, self.names = model, tuple(fit)
        chosen = [model.parameters[names(model.parameters).index(name)] for name in fit]
        low, high = np.reshape([allowed(parameter) for parameter in chosen], (-1, 2)).T
        self.guess = np.clip([float(parameter.value) for parameter in chosen], low, high)
        ranged = np.array([parameter.range is not None for parameter in chosen], bool)
        self._by_factor = (self.guess != 0) & (~ranged | (low * np.sign(high) > 0))
        self._width = np.where(ranged, high - low, 1.0)
        self._guessed = self._by_factor & ~ranged
        with np.errstate(all="ignore"):
            factors = np.sort(np.log(np.abs([low, high] / self.guess)), axis=0)
        self.bounds = np.where(
            self._by_factor,
            np.clip(factors, -_FARTHEST, _FARTHEST),
            ([low, high] - self.guess) / self._width,
        )
        # A range is taken to span three standard deviations. A bare zero says nothing of a size.
        spans = np.where(ranged, np.ptp(self.bounds, axis=0) / 3, np.inf)
        self._deviation = np.where(ranged | self._by_factor, np.minimum(spans, _PULL), 1e6)
        self.held = np.zeros(len(fit), bool)

    def __len__(self) -> int:
        return len(self.names)

    def at(self, steps: Array) -> Array:
        steps = np.where(self.held & (np.abs(steps) < 1e-7), 0, steps)
        factors = np.exp(np.where(self._by_factor, steps, 0))
        return np.where(self._by_factor, self.guess * factors, self.guess + self._width * steps)

    def values(self, steps: Array) -> dict[str, float]:
        return dict(zip(self.names, self.at(steps).tolist(), strict=True))

    def model(self, steps: Array) -> Model:
        return with_parameters(self._model, self.values(steps))

    def prior(self, steps: Array) -> Array:
        """How surprising each step is, in standard deviations."""
        beyond = self._guessed * np.maximum(np.abs(steps) - _NEAR, 0) / _BEYOND
        return steps / self._deviation + np.sign(steps) * beyond

    def strayed(self, steps: Array, errors: Array) -> int | None:
        """Of those that are not determined, the one that has moved furthest, if that is far."""
        moved = np.abs(steps) * (self._by_factor & (errors >= _UNDETERMINED))
        return int(moved.argmax()) if moved.max(initial=0) > _FAR else None

    def hold(self, index: int) -> None:
        """At its guess. It stays an unknown, so that the others' errors allow for it."""
        self._deviation[index], self.held[index] = 1e-6, True

    def fitted(self, steps: Array, errors: Array) -> dict[str, FittedParameter]:
        values = self.at(steps)
        errors = errors * np.where(self._by_factor, np.abs(values), self._width)
        rows = np.column_stack([self.guess, values, errors]).tolist()
        return {name: FittedParameter(*row) for name, row in zip(self.names, rows, strict=True)}
