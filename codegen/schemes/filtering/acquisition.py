"""Starting a filter from a poor first estimate, and starting it again when it is lost."""

import math

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import maximum, minimum, some, square, total, where
from codegen.program.values import Operand, Value
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import is_linear
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import scales

_LONGEST_WARM_UP = 10


def first_deviation(model: Model) -> Array:
    """How wrong each state's first estimate is taken to be.

    A linear filter loses nothing by assuming the worst. A nonlinear one would jump too far.
    """
    sizes = scales(model)
    if is_linear(model):
        return np.maximum(sizes.states, 1e3 * sizes.resolution)
    ranged = [state.range is not None for state in model.states]
    declared = np.where(ranged, sizes.states / 2, np.maximum(sizes.states, sizes.swing))
    return np.maximum(declared, 30 * sizes.resolution)


class Acquisition:
    """The first samples after a start locate the state, and are not held against the plant."""

    def __init__(self, builder: Builder, name: str, sample: Sample, restart: Operand) -> None:
        model = builder.model
        self._builder, self._sample = builder, sample
        self._length = min(math.ceil(len(model.states) / len(model.outputs)) + 2, _LONGEST_WARM_UP)
        self._last_age = builder.memory(f"{name}.age")
        self._shaken = builder.memory(f"{name}.shaken")
        self._age = where(restart, 0, self._last_age)
        self.running = (self._age > 0).named("running").usually(True)  # it has an estimate
        self.settled = (self._age >= self._length).named("settled").usually(True)

    def boost(self, whitened: Value) -> Value:
        """A factor on the covariance, where the first estimate proves worse than was assumed."""
        return maximum(total(square(whitened)) * (0.25 / len(whitened)), 1)

    def advance(self, lost: Value) -> Value:
        """Whether the filter can be trusted now. After a mishap, not until it has settled."""
        upset = lost | ~self._sample.inputs_known
        older = minimum(self._age + some(self._sample.present), self._length)
        shaken = upset | ((self._shaken > 0).usually(False) & ~self.settled)
        self._builder.store(self._last_age, where(upset, 0, older))
        self._builder.store(self._shaken, shaken)
        return ~shaken
