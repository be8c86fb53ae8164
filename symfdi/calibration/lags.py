"""Whether an output follows its prediction late or early, as a logger or a filter may make it."""

from collections.abc import Sequence

import numpy as np

from modelspec.numeric import Array

_LONGEST = 20  # samples
_CLEARLY = 0.75  # of the energy that the changes' errors have with no shift
# A filter echoes the noise, which any shift uncouples: that alone can take off a third.
_CLEARLY_IF_FILTERED = 0.6


def lag(measured: Sequence[Array], predicted: Sequence[Array], simulated: bool) -> int:
    """In samples, for one output's stretches; 0 unless a shift clearly fits better.

    The changes are compared over as many samples as the shift, since the model's slow errors would
    swamp a short lag, and the noise a long one.
    """

    for span in (1, 4, 16):
        changes = [
            np.concatenate([np.r_[np.zeros(_LONGEST), part[span:] - part[:-span]] for part in side])
            for side in (measured, predicted)
        ]
        found, expected = (_tamed(np.where(np.isnan(changes[0]), 0, part)) for part in changes)
        if not (energy := np.square(found - expected).sum()):
            return 0
        # Σ (found − shifted expected)², for each shift.
        overlaps = np.correlate(np.pad(found, _LONGEST), expected)
        energies = found @ found + expected @ expected - 2 * overlaps
        if energies.min() < (_CLEARLY if simulated else _CLEARLY_IF_FILTERED) * min(
            energy, found @ found
        ):
            return int(energies.argmin()) - _LONGEST
    return 0


def _tamed(changes: Array) -> Array:
    return np.clip(np.nan_to_num(changes), -1e99, 1e99)
