"""Whether a nonlinear plant is so far from its nominal point that `healthy` would mean nothing.

The allowance for the error of linearising grows with the distance, until it hides any fault.
"""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    beside,
    column_sums,
    factor,
    forward,
    largest,
    maximum,
    some,
    square,
    symmetric,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.bases import upright
from codegen.schemes.deciding.thresholds import drift_threshold
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.fault_sizes import effects
from codegen.schemes.linear.generator import ResidualGenerator
from codegen.schemes.linear.model_error import Errors
from codegen.schemes.linear.plant import Plant
from modelspec.model import Fault
from modelspec.numeric import Array
from modelspec.scales import scales

_GROSS = 0.5  # of a fault's range, or of its parameter
_GROSS_EFFECT = 0.1  # of a state's or output's size, for any other fault
_SWAMPED = 3.0  # times weaker than against the noise alone
_PACE = 0.1  # of the newest sample, in the share of recent ones that would hide a fault
_TOO_FAR_FROM, _TOO_FAR_UNTIL = 0.5, 0.25  # of that share


def gross_faults(plant: Plant, x: Value, u: Value) -> Value:
    """A column for each fault at a gross size: its effect on the next state, over the outputs'.

    A plant that declares no fault is given a bias on each output.
    """
    sizes, n = scales(plant.model), len(plant.x0)
    typical = np.concatenate([sizes.states / plant.state_unit, sizes.outputs / plant.output_unit])
    if not plant.model.faults:
        return as_value(_GROSS_EFFECT * np.diag(typical)[:, n:])
    sampling = np.eye(len(typical))
    sampling[:n, :n] = plant.hold

    def gross(fault: Fault) -> Value:
        effect = sampling @ effects(plant, [fault.name], x, u)
        if fault.range:
            return effect * (_GROSS * max(abs(float(end)) for end in fault.range))
        if fault.is_relative:
            return effect * _GROSS
        return effect * (_GROSS_EFFECT / maximum(largest(abs(effect) / typical), 1e-30))

    return beside([gross(fault) for fault in plant.model.faults])


def may_hide(
    detector: ResidualGenerator, faults: Value, errors: Errors, options: NoiseOptions
) -> Value:
    """Whether a fault that the running mean would find against the noise alone is much weaker
    against these errors, and may then stay under the threshold.

    The threshold is the one before any `threshold_scale`. The errors are those of linearising
    alone, since an `uncertainty` does not vanish at the nominal point either.
    """
    n, weight = len(detector.system.A), 1 / options.averaging
    response = _mean_response(detector, options.averaging)
    threshold = (weight / (2 - weight)) * drift_threshold(
        len(response), weight, options.persistence, options.false_alarm_rate
    )
    pushed, seen = response[:, :n] @ errors.dynamics, response[:, n:]
    covariance = np.eye(len(response)) + pushed @ pushed.T + (seen * errors.outputs.T) @ seen.T
    triangle, weights = factor(symmetric(covariance), 1.0)
    shown = response @ faults
    plain = column_sums(square(shown))
    widened = column_sums(weights * square(forward(triangle, shown)))
    # The true error is a part of its allowance, and may work against the fault.
    needed = (np.sqrt(threshold) + 1 / SAFETY) ** 2
    stands_out = (widened > needed) | (_SWAMPED**2 * widened > plain)
    return some((plain > threshold) & ~stands_out).named("hides")


def is_too_far(builder: Builder, hiding: Value, informed: Value) -> Value:
    """Whether most recent samples would hide a fault. One that is not `informed` does not count."""
    last = builder.memory("detection.hiding", _TOO_FAR_FROM)  # so that the first sample decides
    was_too_far = builder.memory("detection.blind")  # saved states are filed under this name
    share = where(informed, last + _PACE * (hiding - last), last)
    too_far = (share > where(was_too_far > 0, _TOO_FAR_UNTIL, _TOO_FAR_FROM)).named("too_far")
    builder.store(last, share)
    builder.store(was_too_far, too_far)
    return too_far


def _mean_response(detector: ResidualGenerator, samples: int) -> Array:
    """Of the residual over so many samples, to each state's equation and each output.

    Its rows are combined so that the plant's noise gives them unit covariance.
    """
    (response,) = detector.noise_response(np.array([1 + 1 / samples]))
    return upright(np.linalg.qr(response.T)[0].T) / detector.system.noise
