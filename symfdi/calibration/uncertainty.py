"""How far fitted parameters may be from the truth, when the model itself is not quite right."""

from collections.abc import Sequence

import numpy as np

from modelspec.numeric import Array
from symfdi.calibration.fitting import Solution, correlation_length
from symfdi.design.probing import smoothed

_LAGS = (3, 30, 300)  # samples
_ABSORBED = 2.0  # times the energy that is left: a gain takes up more of a curve than it leaves
_BLOCKS = 16
_RIDGES = (1e-4, 1e-2, 1.0)  # of a regressor's energy


def standard_errors(solution: Solution, signals: Sequence[Array]) -> Array:
    """Of the parameters' steps. `signals` has each stretch's inputs and states.

    Noise averages out over a long log, but a wrong structure does not. The part of its error that
    the parameters have absorbed cannot be seen, and is taken to be of the order of the rest.
    """
    slopes, count = solution.slopes, len(solution.steps)
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths <= 1e-9 * lengths.max()] = np.inf
    effects, strengths, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    blind = strengths <= 1e-4 * strengths.max()  # as far as finite differences can tell
    # How each error moves each unknown.
    influence = effects[:, ~blind] / strengths[~blind] @ directions[~blind] / lengths
    reach = np.square(influence).reshape(*solution.errors.shape, -1).sum(axis=0)
    terms = np.vstack([_terms(part) for part in signals])[solution.rows]
    terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    energies = [
        _noise(errors) + _ABSORBED * _structural(errors, terms) for errors in solution.errors.T
    ]
    errors = np.sqrt(energies @ reach)
    return np.where(np.square(directions[blind]).sum(axis=0) > 1e-4, np.inf, errors)[:count]


def _noise(errors: Array) -> float:
    """The energy of one stretch of errors that are alike."""
    independent = max(np.count_nonzero(errors) / correlation_length(errors), 2)
    return float(np.square(errors).sum() / independent)


def _structural(errors: Array, terms: Array) -> float:
    """The energy of the errors that the plant's own signals predict, on rows not used to learn."""
    odd, left = np.arange(len(terms)) * _BLOCKS // len(terms) % 2 > 0, np.zeros(len(_RIDGES))
    for half in (odd, ~odd):
        known, unseen = (errors != 0) & half, (errors != 0) & ~half
        gram, target = terms[known].T @ terms[known], terms[known].T @ errors[known]
        for index, ridge in enumerate(_RIDGES):
            weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), target)
            left[index] += np.square(errors[unseen] - terms[unseen] @ weights).sum()
    return max(float(np.square(errors).sum() - left.min()), 0.0)


def _terms(signals: Array) -> Array:
    """What a model commonly lacks: an offset, a curve, a lead and a lag."""
    signals = np.clip(np.nan_to_num(signals), -1e50, 1e50)
    moved = signals - signals[0]
    lagged = [moved - smoothed(moved, 1 / lag) for lag in _LAGS]
    curved = [signals * np.abs(signals), signals**2, np.sign(signals)]
    changes = np.diff(signals, axis=0, prepend=signals[:1])
    return np.hstack([np.ones((len(signals), 1)), signals, *curved, changes, *lagged])
