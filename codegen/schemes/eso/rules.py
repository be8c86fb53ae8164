"""Fuzzy isolation: the confidence that each fault is what changed the extended states.

A rule's parts are joined by their minimum, and a fault's rules by their maximum.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from codegen.program.operations import (
    clip,
    column_sums,
    exp,
    largest,
    maximum,
    minimum,
    square,
    where,
)
from codegen.program.values import Operand, Value
from codegen.schemes.base import option_error
from codegen.schemes.eso.options import SchemeOptions
from modelspec.errors import suggest
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array

# Where each word holds fully, for a change normalised to [−1, 1]. The words overlap around zero,
# since the sign of a channel that a fault does not touch is an accident.
_WORDS = {
    "positive": (-0.1, 1.0),
    "small_positive": (-0.1, 0.45),
    "large_positive": (0.55, 1.0),
    "negative": (-1.0, 0.1),
    "small_negative": (-0.45, 0.1),
    "large_negative": (-1.0, -0.55),
    "zero": (-0.2, 0.2),
}
_FLANK = 0.25  # over which a word's membership falls to zero
_AT_THE_SLACK = 0.8  # the membership of a change that misses a derived rule by all its slack


@dataclass(frozen=True)
class Fit:
    """An entry for each fault."""

    size: Value
    confidence: Value


def fit(
    signatures: Value, change: Value, slack: Value, play: float, low: Operand, high: Operand
) -> Fit:
    """The derived rules: every channel is near what the fault, at its best size, would make it."""
    weighted = signatures / square(slack)
    strength = column_sums(weighted * signatures)
    size = clip(where(strength > 0, weighted.T @ change / strength, 0), low, high).named(
        "best_size"
    )
    confidence = nearness(signatures * size.T, change, slack, play)
    return Fit(size, where(abs(size) > 0, confidence, 0))


def nearness(expected: Value, change: Value, slack: Value, play: float) -> Value:
    """For each column of `expected`, which may be wrong by the fraction `play`."""
    misfit = square((change - expected) / (slack + play * abs(expected)))
    worst = reduce(maximum, (misfit[row] for row in range(len(misfit))))
    return exp(math.log(_AT_THE_SLACK) * worst.T)


def written(
    rules: Sequence[Mapping[str, str]],
    outputs: Sequence[str],
    change: Value,
    noise: Value,
    sizes: Array,
) -> Value:
    """The confidence from one fault's rules in the spec. Noise counts in the fault's favour."""
    unit = sizes * maximum(largest(abs(change) / sizes), largest(noise / sizes))
    normalised, blur = change / unit, noise / unit

    def membership(output: str, word: str) -> Value:
        (low, high), at = _WORDS[word], outputs.index(output)
        outside = maximum(low - normalised[at], normalised[at] - high) - blur[at]
        return clip(1 - outside / _FLANK, 0, 1)

    return reduce(
        maximum, (reduce(minimum, map(membership, rule, rule.values())) for rule in rules)
    )


def check_rules(model: Model, spec: ObserverSpec, options: SchemeOptions) -> None:
    for fault, rules in options.rules.items():
        named = [(fault, "a fault", names(model.faults))]
        named += [(output, "an output", names(model.outputs)) for rule in rules for output in rule]
        for name, kind, known in named:
            if name not in known:
                cause = f"'{name}' is not {kind}"
                raise option_error(model, spec, "rules", cause, suggest(name, known))
