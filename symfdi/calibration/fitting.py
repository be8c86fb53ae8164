"""Robust least squares, weighed against what was known of the parameters beforehand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from modelspec.numeric import Array
from symfdi.calibration.unknowns import Unknowns

# From the parameters' steps, and a row of further unknowns for each stretch, to the errors at some
# rows of the stretches, taken end to end. They are NaN where nothing was measured.
Rows = np.ndarray | slice
Errors = Callable[[Array, Array, Rows], Array]

_HOPELESS = 1e6  # what an error counts for at most, so that a diverging trial is merely bad
_OUTLYING = 3.0  # usual errors, past which one counts by its size and not by its square
_ALIKE = 3.0  # outputs whose errors differ by less keep the weights that their sizes give them
_MOST_ROWS = 10_000
_ROUNDS, _SETTLED = 8, 0.8  # until no output's errors shrink below this share
_FEWEST_ERRORS = 10  # that a log is worth, or the guess would hold back a fit that is still far off
_STEP = 1e-5


@dataclass(frozen=True)
class Solution:
    steps: Array
    starts: Array
    errors: Array  # of the rows that were used; zero where nothing was measured
    slopes: Array  # of those errors, for the parameters and then the starts
    rows: np.ndarray  # their places among all the samples
    weights: Array  # of each output's errors, which leave a cost of about one for each that counts
    looser: "Solution | None" = None  # with free starts, where these were fixed

    @property
    def cost(self) -> float:
        return float(np.square(self.errors).sum())

    @property
    def independent_errors(self) -> float:
        """Neighbouring errors that are alike say less than their number."""
        worst = max(map(correlation_length, self.errors.T))
        return max(2.0, np.count_nonzero(self.errors) / worst)


def usual_size(errors: Array) -> float:
    """The root mean square, with the outliers counted as no more than large."""
    sizes = np.abs(errors[np.isfinite(errors)])
    if not sizes.any():
        return 0.0
    return float(np.sqrt(np.mean(np.minimum(sizes, 2 * np.quantile(sizes[sizes > 0], 0.9)) ** 2)))


def correlation_length(errors: Array) -> float:
    """One plus twice the autocorrelations, up to the first that is not positive."""
    errors = errors[errors != 0]
    if len(errors) < 2:
        return 1.0
    covariances = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2)[: len(errors)]
    positive = np.logical_and.accumulate(covariances > 0)
    return float(2 * covariances[positive].sum() / covariances[0] - 1)


def badness(errors: Sequence[Array]) -> float:
    """For comparing fits in any units: the sum of the logarithms of the outputs' errors."""
    sizes = [usual_size(column) for column in _bounded(np.vstack(errors)).T]
    return float(np.log(np.maximum(sizes, 1e-12)).sum())


def solve(
    errors: Errors,
    lengths: Sequence[int],
    unknowns: Unknowns,
    steps: Array,
    starts: Array,
    weights: Array | None = None,
    alike: bool = False,
) -> Solution:
    """Unless the `weights` are given, each round takes them from the errors that the last left.

    If the outputs' errors are `alike`, they share one weight.
    """
    total = sum(lengths)
    # Evenly spread, but out of step with any period of the signals.
    rows = np.unique(
        np.arange(total)
        if total <= _MOST_ROWS
        else (np.arange(_MOST_ROWS) * (np.sqrt(5) - 1) / 2 % 1 * total).astype(int)
    )
    found, last = None, np.zeros(0)
    for _ in range(_ROUNDS):
        left = _bounded(errors(steps, starts, rows))
        usual = np.maximum([usual_size(column) for column in left.T], 1e-12)
        if found and (usual > _SETTLED * last).all():
            break
        wanted = _weights(left, usual, alike) if weights is None else weights
        found = _solve_once(errors, lengths, unknowns, steps, starts, rows, usual, wanted)
        steps, starts, last = found.steps, found.starts, usual
    assert found
    return found


def _weights(errors: Array, usual: Array, alike: bool) -> Array:
    lengths = np.array([correlation_length(column) for column in _softened(errors, usual).T])
    worth = usual * np.sqrt(np.minimum(lengths, max(len(errors) / _FEWEST_ERRORS, 1)))
    if alike or worth.max() < _ALIKE * worth.min():
        worth = np.full(len(usual), np.sqrt(np.mean(worth**2)))
    return 1 / worth


def _solve_once(
    errors: Errors,
    lengths: Sequence[int],
    unknowns: Unknowns,
    steps: Array,
    starts: Array,
    rows: np.ndarray,
    usual: Array,
    weights: Array,
) -> Solution:
    count = len(unknowns)
    owner = np.repeat(np.repeat(np.arange(len(lengths)), lengths)[rows], len(usual))

    def weighed(x: Array) -> Array:
        found = errors(x[:count], x[count:].reshape(starts.shape), rows)
        return (_softened(_bounded(found), usual) * weights).ravel()

    @lru_cache(maxsize=1)  # the slopes are wanted where the residuals just were
    def weighed_at(*x: float) -> Array:
        return weighed(np.array(x))

    def residuals(x: Array) -> Array:
        return np.concatenate([weighed_at(*x), unknowns.prior(x[:count]), 1e-3 * x[count:]])

    def slopes(x: Array) -> Array:
        """A stretch's start moves only its own errors, so one trial serves all the stretches."""
        here, result = weighed_at(*x), np.zeros((len(owner) + len(x), len(x)))
        for first in range(count + starts.shape[1]):
            moved = [first] if first < count else np.arange(first, len(x), starts.shape[1])
            trial = x.copy()
            trial[moved] += _STEP
            columns = first + (first >= count) * owner * starts.shape[1]
            result[np.arange(len(owner)), columns] = (weighed(trial) - here) / _STEP
        pull = (unknowns.prior(x[:count] + _STEP) - unknowns.prior(x[:count])) / _STEP
        result[len(owner) :] = np.diag(np.concatenate([pull, np.full(starts.size, 1e-3)]))
        return result

    bounds = np.hstack([unknowns.bounds, np.tile([[-np.inf], [np.inf]], starts.size)])
    # From zero, the first step would be as small as the start is.
    start = np.concatenate([steps, starts.ravel()])
    found = least_squares(
        lambda x: residuals(x - 1),
        start + 1,
        lambda x: slopes(x - 1),
        bounds + 1,
        max_nfev=40,
        ftol=1e-5,
    )
    x = np.where(np.abs(found.x - 1) < 1e-9, 0, found.x - 1)
    return Solution(
        x[:count],
        x[count:].reshape(starts.shape),
        found.fun[: len(owner)].reshape(len(rows), -1),
        found.jac[: len(owner)],
        rows,
        weights,
    )


def _bounded(errors: Array) -> Array:
    return np.clip(errors, -_HOPELESS, _HOPELESS)


def _softened(errors: Array, usual: Array) -> Array:
    """Their squares are Huber's loss."""
    sizes, knee = np.abs(np.nan_to_num(errors)), _OUTLYING * usual
    over = np.maximum(sizes - knee, 0)
    return np.asarray(np.copysign(np.sqrt(np.maximum(sizes**2 - over**2, 0)), errors))


def leaving_out(solution: Solution, unknowns: Unknowns, first: int, stop: int) -> Array:
    """The parameters' steps if those samples had not been logged, by one Gauss-Newton step."""
    kept = np.repeat((solution.rows < first) | (solution.rows >= stop), solution.errors.shape[1])
    count, size = len(unknowns), solution.slopes.shape[1]
    prior = unknowns.prior(solution.steps)
    pull = (unknowns.prior(solution.steps + _STEP) - prior) / _STEP
    slopes = np.vstack([solution.slopes[kept], np.diag(np.r_[pull, np.full(size - count, 1e-3)])])
    errors = np.concatenate([solution.errors.ravel()[kept], prior, np.zeros(size - count)])
    step = np.linalg.lstsq(slopes, -errors)[0][:count]
    return np.clip(solution.steps + step, *unknowns.bounds)
