"""Sensor and process noise, by maximum likelihood on the detector's innovations.

On its own, that would explain a rough model's smooth errors by perfect sensors and a plant that
wanders freely, and such a filter follows any fault. So what the spec declares is given up only
where the logs clearly disagree, and no sensor is taken as better than its log shows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.targets.runtime import Run
from modelspec.model import Model, Output, State
from modelspec.numeric import Array
from modelspec.scales import scales
from symfdi.calibration.stretches import Stretch, resolution, split

_LEAST_NOISE = 1e-6  # of an output's size, for logs that have none
_MOST_FREE_STATES = 12  # beyond this, the states' noise keeps its proportions
_USED_UP = 0.25  # a sensor's share of the residual, against the largest
_LOST_SAMPLE = 100.0  # in the cost, for a sample on which the filter has lost the plant
_STRIDES = (2.0, 1.0, 0.5, 0.25, 0.12, 0.06, 0.03)  # in the logarithm of a noise
_NO_GAIN = 1e-4  # in the cost of a sample
_PIECES, _PIECE = 16, 1000  # of long logs, and the samples in each
_TAIL = 25.0  # a square, past which an innovation counts by its logarithm
_CLEARLY = 0.1  # in the cost of a sample: what a sensor's noise that is off by a quarter adds
_FAR_BETTER = 0.6  # and one that is off by half
_CHANCE = 10.0  # in the whole cost: more than chance gives once in 600 times


@dataclass(frozen=True)
class Noise:
    """Standard deviations."""

    states: Array
    outputs: Array


def with_rough_noise(model: Model, parts: Sequence[Stretch]) -> Model:
    """An output that declares no noise gets that of its second differences, which need no model."""
    least, outputs = _LEAST_NOISE * scales(model).outputs, []
    for index, output in enumerate(model.outputs):
        readings = [part.y[np.isfinite(part.y[:, index]), index] for part in parts]
        bends = np.abs(np.concatenate([np.diff(values, 2) for values in readings]))
        if len(bends) and not output.noise:
            # The mean, for a median is zero on a sensor of coarse resolution.
            noise = np.minimum(bends, np.quantile(bends, 0.99)).mean() * np.sqrt(np.pi / 12)
            output = replace(output, noise=max(float(noise), least[index]))
        outputs.append(output)
    return replace(model, outputs=tuple(outputs))


def noisy_signals(model: Model) -> list[Output | State]:
    return [*model.outputs, *model.states]


def quantisation(parts: Sequence[Stretch]) -> Array:
    """The noise that each output's resolution alone makes."""
    return np.array([resolution(y) for y in np.vstack([p.y for p in parts]).T]) / np.sqrt(12)


def estimate_noise(
    declared: Model,
    rough: Model,
    run: Callable[..., Run],
    parts: Sequence[Stretch],
    pinned: Sequence[str],
) -> Noise:
    """`run` takes a stretch, and the noise of the `states` and `outputs`."""
    sample = _sample(rough, run, parts)
    found = _Likelihood(declared, rough, run, sample, pinned).most_likely()
    sizes, stated = scales(rough), np.array([x.noise is not None for x in rough.states], bool)
    at_least = ~stated & (found.states < 2 * sizes.state_noise)
    if not at_least.any() or (np.abs(np.log(found.outputs / sizes.output_noise)) < np.log(2)).all():
        return found
    # The least process noise follows the sensors' noise, which has turned out otherwise.
    outputs = zip(rough.outputs, found.outputs.tolist(), strict=True)
    rough = replace(rough, outputs=tuple(replace(output, noise=size) for output, size in outputs))
    return _Likelihood(declared, rough, run, sample, pinned).most_likely()


def _sample(
    model: Model, run: Callable[..., Run], parts: Sequence[Stretch]
) -> dict[Stretch, float]:
    """Pieces of long logs, each with the number of pieces that it stands for.

    The few in which the model does worst decide the process noise, so they are drawn more often.
    """
    if sum(map(len, parts)) <= _PIECES * _PIECE and len(parts) <= _PIECES:
        return dict.fromkeys(parts, 1.0)
    pieces, sizes = split(parts, _PIECE), scales(model)
    runs = (
        run(piece, states=20 * sizes.state_noise, outputs=sizes.output_noise) for piece in pieces
    )
    costs = np.array([_tempered(np.square(r.residuals[r.fed > 0])) for r in runs]) + 1
    order = np.argsort(costs, kind="stable")
    chances = costs[order] / costs.sum()
    drawn = np.searchsorted(np.cumsum(chances), (np.arange(_PIECES) + 0.5) / _PIECES)
    return {
        pieces[order[k]]: count / (_PIECES * chances[k])
        for k, count in zip(*np.unique(drawn, return_counts=True), strict=True)
    }


def _tempered(squares: Array) -> float:
    """Their sum, in which the very large count by their logarithms."""
    tail = np.log(squares[squares > _TAIL] / _TAIL)
    return float(np.minimum(squares, _TAIL).sum() + _TAIL / 2 * tail.sum())


class _Likelihood:
    """Of the logarithms of the noise, the outputs' and then the states'."""

    def __init__(
        self,
        declared: Model,
        rough: Model,
        run: Callable[..., Run],
        sample: Mapping[Stretch, float],
        pinned: Sequence[str],
    ) -> None:
        parts, self._weights = list(sample), np.array(list(sample.values()))
        self._run, self._parts, self._m = run, parts, len(rough.outputs)
        sizes, signals = scales(rough), noisy_signals(declared)
        default = scales(replace(rough, states=tuple(replace(x, noise=None) for x in rough.states)))
        self._usual = np.log(np.concatenate([sizes.output_noise, default.state_noise]))
        self._of_output = np.arange(len(signals)) < self._m
        self._declared = np.array([signal.noise is not None for signal in signals])
        stated = np.concatenate([scales(declared).output_noise, scales(declared).state_noise])
        self._stated = np.log(np.maximum(stated, 1e-150))
        self._pinned = np.array([signal.name in pinned for signal in signals]) & self._declared

        self._start = self._usual + 3.0 * ~self._of_output
        first = self._runs(self._start)
        self._counted = [found.fed.any(axis=1) for found in first]
        self._samples = max(1, sum(map(np.sum, self._counted)))
        self._weights /= max(1, self._weights @ [counted.sum() for counted in self._counted])
        least = np.maximum(_LEAST_NOISE * sizes.outputs, quantisation(parts))
        # The residual cannot tell the noise of a sensor that a disturbance uses up, or never moves.
        power = sum(np.square(r.residuals[r.fed.any(axis=1)]).sum(axis=0) for r in first)
        untold = bool(rough.disturbances) & (power < _USED_UP * np.max(power))
        y = np.vstack([part.y for part in parts])
        untold |= ~(np.fmax.reduce(y) > np.fmin.reduce(y))
        least = np.maximum(least, np.where(untold, 1, 1e-3) * sizes.output_noise)
        self._lowest = np.concatenate([np.log(least), self._usual[self._m :]])
        self._lowest = np.where(
            self._declared & ~self._of_output, np.minimum(self._lowest, self._stated), self._lowest
        )
        self._highest = np.maximum(self._usual, self._lowest) + np.where(self._of_output, 7, 16)

    def most_likely(self) -> Noise:
        starts = (self._usual + size * ~self._of_output for size in (3.0, 1.0, 6.0))
        keepable = self._pinned | (self._declared & (self._stated >= self._lowest - 1e-9))
        as_declared = self._fitted(min(starts, key=self._cost), kept := keepable)
        # A sensor is no better than the declared filter predicts it, for all that a log can show.
        shown = np.minimum(self._stated[: self._m], np.log(self._surprises(as_declared)))
        shown = np.where(self._declared[: self._m], shown, -np.inf)
        self._lowest[: self._m] = np.maximum(self._lowest[: self._m], shown)

        best, margin = as_declared, _CLEARLY + _CHANCE / self._samples
        # An exact equation is the last to be given up: a fault would hide in its noise.
        for fewer, gain in (
            (self._pinned | (keepable & ~self._of_output), margin),
            (self._pinned, margin + _FAR_BETTER),
        ):
            if (kept & ~fewer).any():
                # From a tiny noise, no slope leads up.
                start = np.where(self._of_output | fewer, best, np.maximum(best, self._usual))
                if self._cost(trial := self._fitted(start, fewer)) < self._cost(best) - gain:
                    best, kept = trial, fewer
        for index in np.flatnonzero(keepable & ~kept):
            trial = np.where(np.arange(len(best)) == index, self._stated, best)
            if self._cost(trial) < self._cost(best) + margin:
                best = trial
        return Noise(np.exp(best[self._m :]), np.exp(best[: self._m]))

    def _fitted(self, start: Array, kept: np.ndarray) -> Array:
        start = np.where(kept, self._stated, np.clip(start, self._lowest, self._highest))
        states = ~kept & ~self._of_output
        together = states.sum() > _MOST_FREE_STATES
        moves = np.eye(len(start))[:, ~kept & (self._of_output | (not together))]
        if together:
            moves = np.column_stack([moves, states])
        # A compass search: the cost has kinks, and its steps are the same on every processor.
        best, least = start, self._cost(start)
        for stride in _STRIDES:
            moving = list(moves.T)
            while moving:
                moving, tried = [], moving
                for move in tried:
                    for step in (stride * move, -stride * move):
                        trial = np.clip(best + step, self._lowest, self._highest)
                        trial = np.where(move > 0, trial, best)
                        if (trial != best).any() and (cost := self._cost(trial)) < least - _NO_GAIN:
                            best, least = trial, cost
                            moving.append(move)
                            break
        return best

    def _runs(self, logarithms: Array) -> list[Run]:
        outputs, states = np.split(np.exp(logarithms), [self._m])
        return [self._run(part, states=states, outputs=outputs) for part in self._parts]

    def _cost(self, logarithms: Array) -> float:
        """Twice the negative logarithm of the likelihood, for each sample."""
        costs = []
        for expected, run in zip(self._counted, self._runs(logarithms), strict=True):
            rows = np.flatnonzero(expected & (run.fed @ np.ones(self._m) > 0))
            precisions = run.levels.take(rows, axis=0)
            costs.append(
                _tempered(np.square(run.residuals.take(rows, axis=0)))
                - np.log(precisions[precisions > 0]).sum()
                + _LOST_SAMPLE * (np.count_nonzero(expected) - len(rows))
            )
        return float(self._weights @ costs)

    def _surprises(self, logarithms: Array) -> Array:
        errors = [
            (part.y - run.predictions)[counted]
            for part, run, counted in zip(
                self._parts, self._runs(logarithms), self._counted, strict=True
            )
        ]
        squares = np.square(np.vstack(errors))
        return np.sqrt(
            np.nansum(squares, axis=0) / np.isfinite(squares).sum(axis=0).clip(1) + 1e-300
        )
