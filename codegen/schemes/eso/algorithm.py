"""The paper's algorithm, by its sections and equation numbers. Nothing here keeps a memory.

The paper is "Intelligent Process Fault Diagnosis for Nonlinear Systems with Uncertain Plant Model
via Extended State Observer and Soft Computing". Of each output it knows an order and a gain:

    y⁽ⁿ⁾ = f + b0 u                                                           (1), (25)

The total disturbance f is everything else, faults included. It is made a further state, (2) and
(26), so that an observer estimates the plant's state as z1 and f as z2.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from codegen.program.operations import (
    clip,
    column_sums,
    exp,
    largest,
    maximum,
    minimum,
    sqrt,
    square,
    stack,
    where,
)
from codegen.program.values import Value
from codegen.schemes.eso.extended_system import ExtendedSystem
from modelspec.numeric import Array

Signal = Any  # a `Value` in the step program, and an array in the network's training runs

# Sections 2 and 3: the observer


def observe(
    system: ExtendedSystem, nominal: Signal, z2: Signal, error: Signal
) -> tuple[Signal, Signal]:
    """One sample of (28) and (29), where `error` is y − ŷ:

        z1⁺ = nominal + G z2 + L1 error,    z2⁺ = z2 + L2 error

    `nominal` is where the nominal model takes z1: A z1 + G b0 u in the paper. L puts every pole
    at the bandwidth ω, (6). For n = 1 and a short period T it is T·(2ω, ω²), (30).
    """
    correction, n = system.L @ error, len(nominal)
    return nominal + system.G @ z2 + correction[:n], z2 + correction[n:]


# Section 4: detection, by the change Δz2


def change_from_trend(now: Signal, recent: Signal, older: Signal, reach: Signal) -> Signal:
    """From `recent`, carried on by `reach` times the way that it came from `older`.

    The paper tests the rate of z2. A healthy f has a rate too while the plant moves.
    """
    return now - recent - reach * (recent - older)


def change_variance(reach: Signal) -> Signal:
    """Of the noise in that change, over the variance of z2, with some to spare for correlation."""
    return 2.4 + 2 * reach * (1 + reach)


def detection_ratios(change: Value, noise: Value, model_error: Value, scale: Array) -> Value:
    """A fault is detected where this exceeds 1. The paper's threshold is a given constant."""
    return abs(change) / ((noise + model_error) * scale)


# Section 5.1: the degree of fault, where the model says how a fault enters f


def degree_of_fault(signatures: Value, change: Value, allowance: Value) -> Value:
    """(34), by weighted least squares. A column of `signatures` is Δz2 for a fault of size one."""
    weighted = signatures / square(allowance)
    information = column_sums(weighted * signatures)
    return where(information > 0, weighted.T @ change / information, 0)


# Section 5.2: isolation by fuzzy inference

# Where each fuzzy set holds fully, for a change normalised to [−1, 1]. The sets overlap around
# zero, since the sign of a channel that a fault does not touch is an accident.
_FUZZY_SETS = {
    "positive": (-0.1, 1.0),  # POS
    "small_positive": (-0.1, 0.45),
    "large_positive": (0.55, 1.0),
    "negative": (-1.0, 0.1),
    "small_negative": (-0.45, 0.1),  # SNG
    "large_negative": (-1.0, -0.55),  # LNG
    "zero": (-0.2, 0.2),
}
_FLANK = 0.25  # over which a membership falls to zero
_AT_THE_ALLOWANCE = 0.8  # the membership of a change that misses a derived rule by all it may


def rule_confidence(
    rules: Sequence[Mapping[str, str]], outputs: Sequence[str], change: Value, noise: Value
) -> Value:
    """From one fault's rules, such as Rules 1 to 3: "and" is the minimum, "or" the maximum.

    `change` and `noise` are normalised. Noise counts in the fault's favour.
    """

    def membership(output: str, fuzzy_set: str) -> Value:
        (low, high), at = _FUZZY_SETS[fuzzy_set], outputs.index(output)
        outside = maximum(low - change[at], change[at] - high) - noise[at]
        return clip(1 - outside / _FLANK, 0, 1)

    return reduce(
        maximum, (reduce(minimum, map(membership, rule, rule.values())) for rule in rules)
    )


def normalised(change: Value, noise: Value, sizes: Array) -> tuple[Value, Value]:
    """Both over the channels' typical `sizes`, and then scaled so that the largest is ±1."""
    unit = sizes * maximum(largest(abs(change) / sizes), largest(noise / sizes))
    return change / unit, noise / unit


def derived_confidence(expected: Value, change: Value, allowance: Value, tolerance: float) -> Value:
    """From the rule that (33) gives each fault: every channel is near its column of `expected`.

    That may itself be wrong by the fraction `tolerance`.
    """
    misfit = square((change - expected) / (allowance + tolerance * abs(expected)))
    worst = reduce(maximum, (misfit[row] for row in range(len(misfit))))
    return exp(math.log(_AT_THE_ALLOWANCE) * worst.T)


# Section 5.3: the degree of fault from a neural network


@dataclass(frozen=True)
class Network:
    """One hidden layer, from Δz2 and z1 to one fault's size."""

    middle: Array  # of the training data
    half_width: Array
    hidden: Array
    output: Array
    bias: float

    def scaled(self, change: Value, z1: Value) -> Value:
        return (stack([change, z1]) - self.middle) / self.half_width

    def degree_of_fault(self, scaled: Value) -> Value:
        a = (self.hidden @ stack([scaled, 1])).named("activation")
        return self.output[None, :] @ (a / sqrt(1 + a * a)) + self.bias
