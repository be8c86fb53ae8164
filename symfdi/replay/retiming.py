"""The same continuous plant, sampled at another rate."""

import math
from dataclasses import replace

import sympy as sp

from modelspec.errors import InputError
from modelspec.model import Model


def with_sample_time(model: Model, seconds: float | None) -> Model:
    """Process noise is given for each sample, so it grows with the root of the sample time."""
    if seconds is None or seconds == float(model.sample_time):
        return model
    if not 0 < seconds < math.inf:
        raise InputError(f"the sample time {seconds:g} is not a positive number of seconds")
    if model.discrete:
        raise model.source.error(
            ("sample_time",),
            f"a discrete model holds at its own {float(model.sample_time):g} s only",
            "Export the log at that rate, or write the plant in continuous time.",
        )
    growth = math.sqrt(seconds / float(model.sample_time))
    states = (replace(state, noise=state.noise and state.noise * growth) for state in model.states)
    return replace(model, sample_time=sp.Rational(str(seconds)), states=tuple(states))
