"""The estimators that learn once an alarm has begun: (9) and (10). No threshold rests on what
they learn, but for a fault without a range, whose bound follows its estimate."""

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import clip, every, maximum, sqrt, square, total, where
from codegen.program.values import Operand, Value
from codegen.schemes.adaptive.enclosure import Tested
from codegen.schemes.adaptive.hypothesis import Hypothesis, declared_sizes
from codegen.schemes.adaptive.premises import FIRST_ERROR, Premises
from codegen.schemes.adaptive.spans import Span
from codegen.schemes.filtering.prediction import distributions, equations_at, predict
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import derivatives

_HEADROOM = 4.0  # a fault without a range is allowed so many times the size that it shows
_FADING = 0.9  # of that allowance, each sample
_FAINT = 0.05  # of a fault's usual signature: it is not learnt from where it is fainter


class Estimator:
    """x̂⁺ = f(x̂, u) + L (y − ŷ) + φ̂, on the nominal model."""

    def __init__(
        self,
        builder: Builder,
        premises: Premises,
        hypothesis: Hypothesis,
        sample: Sample,
        detector: Tested,
    ) -> None:
        self._builder, self._hypothesis, self._sample = builder, hypothesis, sample
        self._memory = builder.memory(f"{hypothesis.name}.x", premises.initial)
        sound = every(abs(self._memory - premises.initial) < 1e6 * FIRST_ERROR * premises.size)
        self.started = (detector.fresh | ~sound).named("started")
        box = detector.box
        first = clip(where(sound, self._memory, premises.initial), box.low, box.high)
        self.x = where(self.started, first, self._memory).named("x")
        (expected,) = equations_at(builder.model, [derivatives(builder.model).h], self.x, sample.u)
        self.innovation = sample.y - expected

    def usable(self, residual: Value) -> Value:
        return where(abs(residual) < np.inf, residual, 0).named("residual")

    def advance(
        self, distribution: sp.Matrix, sizes: Operand, residual: Value, more: Operand
    ) -> Value:
        """Gives the effect on x̂⁺ of each column of the distribution."""
        (ahead,) = predict(self._builder, self.x, [self._sample.u], distribution)
        learnt = ahead.E @ sizes if distribution.cols else 0
        self._builder.store(self._memory, ahead.x + learnt + self._hypothesis.L @ residual + more)
        return ahead.E


def learn_size(
    builder: Builder,
    premises: Premises,
    hypothesis: Hypothesis,
    sample: Sample,
    detector: Tested,
    learning: Value,
) -> tuple[Value, Span]:
    """The fault's estimated size ϑ̂, and for a fault without a range the sizes to allow for.

    The regressor is g passed through A⁰, so a fault that takes several samples to reach an
    output is learnt too.
    """
    model, name, fault = builder.model, hypothesis.name, hypothesis.fault
    assert fault is not None
    C, weights = hypothesis.outputs.linear, sample.present / hypothesis.noise
    estimator = Estimator(builder, premises, hypothesis, sample, detector)
    in_dynamics, in_outputs = distributions(model, [fault.name])
    (direct,) = equations_at(model, [in_outputs], estimator.x, sample.u)
    zeros = np.zeros(len(model.states))
    kept, response = builder.memory(f"{name}.size"), builder.memory(f"{name}.response", zeros)
    push = builder.memory(f"{name}.push", zeros)

    last = where(learning, kept, 0)
    sensitivity = where(learning & ~estimator.started, response, 0)
    residual = estimator.usable(estimator.innovation - direct * last)
    regressor = (weights * (C @ sensitivity + direct)).named("regressor")
    floor = (_FAINT * hypothesis.signature) ** 2 + 1e-30
    rate = premises.options.learning_rate / (floor + total(square(regressor)))
    size = last + estimator.usable(learning * rate * (regressor.T @ (weights * residual)))
    if fault.range:
        size = clip(size, *declared_sizes(fault).ends)
    size.named("size")

    carried = hypothesis.A0 @ sensitivity - hypothesis.L @ (sample.present * direct)
    effect = estimator.advance(in_dynamics, size, residual, carried * (size - last))
    builder.store(kept, size)
    builder.store(response, estimator.usable(carried + effect))
    builder.store(push, estimator.usable(effect))

    at_once = sqrt(total(square(weights * (C @ push + direct))) + floor)
    shown = abs(last) + (sqrt(total(square(weights * residual))) + 1) / at_once
    allowed = builder.memory(f"{name}.allowed")
    largest = maximum(_HEADROOM * shown, where(estimator.started, 0, _FADING * allowed))
    builder.store(allowed, largest)
    return size, Span.around(0.0, largest.named("allowed"))
