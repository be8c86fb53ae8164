"""The same plant, with the timing that the log's options ask for."""

import math
from dataclasses import replace

import sympy as sp

from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.timing import as_resampled, with_variable_step
from symfdi.logs.options import LogOptions


def retimed(model: Model, options: LogOptions) -> Model:
    """The very same model where nothing changes, because designs are cached by identity."""
    model = with_sample_time(model, options.sample_time)
    if options.variable_step:
        return with_variable_step(model)
    return as_resampled(model) if options.resample else model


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
            "Pass --resample in place of --sample-time, or write the plant in continuous time.",
        )
    growth = math.sqrt(seconds / float(model.sample_time))
    states = (replace(state, noise=state.noise and state.noise * growth) for state in model.states)
    return replace(model, sample_time=sp.Rational(str(seconds)), states=tuple(states))
