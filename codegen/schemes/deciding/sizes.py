"""How large each fault is, if it is the one that occurred, and whether it is still there.

A member that ignores a fault follows it exactly, but noisily, and not at all where it hides in the
state. The steady fit is sharp and has a memory, but is only right to first order.
"""

from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import clip, finite, maximum, sqrt, square, stack, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.health import Health
from codegen.schemes.deciding.steady import Steady
from codegen.schemes.deciding.traits import Traits, constancies, saturations, typical_sizes
from modelspec.branches import switches
from modelspec.model import Model
from modelspec.numeric import Array

_WEIGHT = 0.25  # of a member's newest estimate
_FIRST_ORDER = 0.1  # the steady fit's own error, as a share of the largest size so far
_STANDS_OUT, _BEYOND_DOUBT = 3.0, 4.5  # standard deviations
_UNMISTAKABLE = 2.5  # more, which an error of the model would not take off a change
_GONE = 0.25  # of the largest size
_ABSURD = 1e9  # typical sizes
_LEAST_SOFTENING = 1e-3


@dataclass(frozen=True)
class Estimate:
    """A member's view of a fault in this sample, to first order."""

    size: Operand
    variance: Operand
    measured: Operand = 1  # whether this sample tells of it
    averages_out: bool = False  # its errors do, unlike those that a state's error causes


UNTOLD = Estimate(0, 1, measured=0)


@dataclass(frozen=True)
class Sizes:
    """Of one fault, or with a row for each."""

    scores: Value
    sizes: Value
    deviations: Value
    present: Value  # it stands out, and did so beyond doubt
    gone: Value  # it stood out, and plainly no longer does
    peaks: Value  # the first-order size that stood out beyond doubt; else zero
    wrong_sign: Value  # beyond doubt and by its member too, and never the right one in this alarm


def size_up(
    builder: Builder,
    fault: Traits,
    estimate: Estimate,
    steady: Steady,
    stirred: Value,
    refuted: Value,
    health: Health,
) -> Sizes:
    """The mean of both views, each weighted by its precision. A `refuted` member has no say."""
    model, unit, per_unit = builder.model, fault.unit, fault.per_unit
    followed = where(refuted, 0, _followed(builder, fault, estimate))
    free_weight, free_sum = followed[0], followed[1]
    last_peak = builder.memory(f"sizes.{fault.name}.peak")
    peak, fitted = last_peak * per_unit, steady.size * per_unit
    fitted = where(abs(fitted) < _ABSURD, fitted, 0)
    noise = square(steady.deviation * per_unit)
    bias = square(_FIRST_ORDER * maximum(abs(fitted), abs(peak)))
    # The fit's bias lasts, and the member's noise does not: so for the size it counts double.
    weight, precision = (where(stirred & (noise > 0), 1 / (noise + k * bias), 0) for k in (2, 1))
    least = where(stirred, _ABSURD**-2, 1)  # at rest, a fault is taken to be of a typical size
    size = ((free_sum + weight * fitted) / maximum(free_weight + weight, least)).named("size")
    deviation = (1 / sqrt(maximum(free_weight + precision, least))).named("deviation")

    present = (abs(size) > _STANDS_OUT * deviation).named("present")
    # A size that stands out lower down draws its peak after it, which may have been an overshoot.
    grown = abs(size) - deviation > abs(peak)
    peak = where(present, where(grown, size, peak + (size - peak) * (1 / health.longest)), peak)
    peak = where(stirred, peak, 0).named("peak")
    builder.store(last_peak, peak * unit)

    bend, units = saturations(model), typical_sizes(model)
    low, high = _ranges(model, bend) / units
    # On another branch of the equations, a fault's effect may have the other sign.
    one_branch = np.array([not switches(model, other.symbol) for other in model.faults])
    forbidden = fault.of(np.select([low >= 0, high <= 0], [-1.0, 1.0]) * one_branch)
    # An absorbed fault holds its alarm from memory, so a rough model must be sure to see its end.
    needed = fault.of(_BEYOND_DOUBT + _UNMISTAKABLE * health.roughness * constancies(model))
    right = (abs(size) > needed * deviation) & ~(forbidden * size > 0)
    wrong = (1 - health.roughness) * (forbidden * size) > _BEYOND_DOUBT * deviation
    wrong = wrong & ~(forbidden * free_sum < sqrt(free_weight))
    last_sign = builder.memory(f"sizes.{fault.name}.sign")  # 1 once right, else -1 once wrong
    sign = where(right, 1, where(wrong & (last_sign < 1), -1, last_sign))
    builder.store(last_sign, where(stirred, sign, 0))

    typical = where(abs(peak) > 0, peak, size)
    excess = typical - clip(typical, fault.of(low), fault.of(high))
    # The share of its score that a size within its range would keep.
    plausibility = where(abs(excess) > 0, maximum(1 - square(excess / typical), 0), 1)
    softening = maximum(1 - size * fault.of(bend * units), _LEAST_SOFTENING)
    found = Sizes(
        scores=where(steady.score > 0, plausibility, 1) * steady.score,
        sizes=size * unit / softening,
        deviations=deviation * unit / square(softening),
        present=present & (sign > 0),
        gone=~present & (abs(size) + deviation < _GONE * abs(peak)),
        peaks=where(sign > 0, peak * unit, 0),
        wrong_sign=sign < 0,
    )
    return Sizes(*(value.named(name) for name, value in vars(found).items()))


def share_left(estimate: Estimate) -> float:
    """Of its variance, in its running mean."""
    return _WEIGHT / (2 - _WEIGHT) if estimate.averages_out else 1.0


def _followed(builder: Builder, fault: Traits, estimate: Estimate) -> Value:
    """Running means of the member's precision, and of its estimate times that."""
    if not as_value(estimate.measured).known.any():
        return as_value(np.zeros(2))
    variance = maximum(estimate.variance * square(fault.per_unit), _ABSURD**-2)
    newest = stack([1, estimate.size * fault.per_unit]) / variance
    told = finite(newest[1]) & (abs(newest[1]) < _ABSURD * newest[0]) & estimate.measured
    last = builder.memory(f"sizes.{fault.name}.followed", np.zeros(2))
    builder.store(last, means := last + _WEIGHT * (where(told, newest, 0) - last))
    return means


def _ranges(model: Model, bend: Array) -> Array:
    """Of the faults' first-order sizes."""
    ends = np.array([[*map(float, f.range or (-np.inf, np.inf))] for f in model.faults]).T
    return ends / np.maximum(1 + bend * np.nan_to_num(ends, posinf=0, neginf=0), _LEAST_SOFTENING)
