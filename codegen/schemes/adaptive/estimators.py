"""The algorithm of Ferrari, Parisini and Polycarpou, with their equation numbers. The plant is

    x⁺ = A x + f(x, u) + φ + η_x,        y = C x + η_y                                    (1)

where φ is a fault. One estimator assumes that φ = 0, and one for each fault that φ = g ϑ, for some
ϑ in Θ. A residual that crosses its adaptive threshold rejects that estimator's hypothesis.

The paper's estimators both test and learn. Here a `ResidualGenerator` tests, and allows for all of
Θ from the first sample, so that no guarantee rests on what the adaptive estimators learn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import clip, every, maximum, sqrt, square, stack, total, where
from codegen.program.values import Operand, Value
from codegen.schemes.adaptive.approximator import Network
from codegen.schemes.adaptive.bounds.intervals import Interval, rounding
from codegen.schemes.adaptive.decomposition import Remainder
from codegen.schemes.adaptive.synthesis import EstimatorDesign
from codegen.schemes.filtering.prediction import distributions, equations_at, predict
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import derivatives

_RADIUS = 10.0  # of the ball Θ⁰ of weights: so many output sizes a centre
_FAINT = 0.05  # of a fault's usual visibility: it is not learnt from where it is fainter

Resume = Callable[[Value], tuple[Value, Value]]  # from the stored x̂: x̂, and whether it restarts


@dataclass(frozen=True)
class Estimate:
    x: Value  # x̂
    sums: Value  # Σ δᵏ⁻¹⁻ʰ [η̄x; Δf̄; η̄y](h), for each δ
    errors: Value  # α times those: what x − x̂ can add to each residual


class ResidualGenerator:
    """(5) with its threshold (7), or for a fault (10) with (11):

        x̂⁺ = A x̂ + f + L (y − ŷ),        ε̄(k) = Σ α δᵏ⁻¹⁻ʰ [η̄x + Δf̄ + L η̄y](h) + η̄y(k)

    f and Δf̄ are the middle and the radius of the nonlinear terms, the fault's included, over a
    `region` that holds the state. The paper takes them over all of Rˣ, and has no L η̄y.
    """

    def __init__(self, builder: Builder, design: EstimatorDesign) -> None:
        self._builder, self._design = builder, design
        name, first, alpha = design.name, design.assumptions.initial, design.envelope.alpha
        self._carried = builder.memory(f"{name}.carried", first)  # A x̂ + L (y − ŷ)
        self.region = Interval(*(builder.memory(f"{name}.{end}", first) for end in ("low", "high")))
        self._sums = builder.memory(f"{name}.sums", np.zeros(alpha[:, 0].size))
        self._noise = builder.memory(f"{name}.v", np.zeros(design.V.shape[1]))

    def start(self, region: Interval) -> Estimate:
        """From the middle of a region, whose radius is ε̄x(0)."""
        design, x = self._design, region.middle
        rates, _, columns = design.envelope.alpha.shape
        error = region.radius + rounding() * abs(x)
        sums = stack([np.eye(columns, len(x)) @ error] * rates)
        return Estimate(x, sums, np.abs(design.tests @ design.C) @ error)

    def predict(self, f: Remainder) -> tuple[Estimate, Value, Value]:
        """The estimate, the bound on its error x − x̂, and whether that bound is a number."""
        design, delta = self._design, self._design.envelope.delta
        x = self._carried + design.B @ f.terms.middle
        unmodelled, delta_f = design.state_bounds(f)
        unmodelled += rounding() * (abs(self._carried) + np.abs(design.B) @ abs(f.terms.middle))
        newest = stack([unmodelled, delta_f, self._noise]).named("uncertainty")
        sums = np.repeat(delta, len(newest)) * self._sums + stack([newest] * len(delta))
        bounds = (np.hstack([*design.envelope.alpha]) @ sums.named("sums")).named("error_bounds")
        return Estimate(x, sums, bounds[len(x) :]), bounds[: len(x)], every(newest >= 0)

    def test(self, estimate: Estimate, residual: Value, noise: Value) -> tuple[Value, Value]:
        """Each residual ε, and its adaptive threshold ε̄. `noise` is η̄y."""
        tests = self._design.tests
        thresholds = estimate.errors + np.abs(tests @ self._design.V) @ noise
        return (tests @ residual).named("residuals"), thresholds.named("thresholds")

    def correct(self, estimate: Estimate, residual: Value, noise: Value, region: Interval) -> None:
        design, store = self._design, self._builder.store
        store(self._carried, design.A @ estimate.x + design.L @ residual)
        store(self.region.low, region.low)
        store(self.region.high, region.high)
        store(self._sums, estimate.sums)
        store(self._noise, noise)


class AdaptiveEstimator:
    """x̂⁺ = A x̂ + f(x̂, u) + L (y − ŷ) + φ̂ on the nominal model: the form of (9) and (10)."""

    def __init__(
        self, builder: Builder, design: EstimatorDesign, sample: Sample, resume: Resume
    ) -> None:
        self.design, self._builder, self._sample = design, builder, sample
        self._memory = builder.memory(f"{design.name}.x", design.assumptions.initial)
        self.x, self.restarted = resume(self._memory)
        (expected,) = equations_at(builder.model, [derivatives(builder.model).h], self.x, sample.u)
        self._innovation = sample.y - expected

    def _advance(self, g: sp.Matrix, size: Operand, residual: Value, more: Operand) -> Value:
        """With φ̂ = g·size + more. Gives g as it acts over one sample."""
        (ahead,) = predict(self._builder, self.x, [self._sample.u], g)
        fault = ahead.E @ size if g.cols else 0
        self._builder.store(self._memory, ahead.x + fault + self.design.L @ residual + more)
        return ahead.E


class DetectionApproximationEstimator(AdaptiveEstimator):
    """The fault detection and approximation estimator (9), whose network learns any fault."""

    def learn(self, network: Network, detected: Value) -> Value:
        """ϑ̂⁺ = P(ϑ̂ + γ Zᵀ ε), with γ = μ / ‖Z‖². Gives φ̂, as a term of each state's equation."""
        residual = finite_or_zero(self._innovation).named("residual")
        Z = network.basis(self.x, self._sample.u).named("basis")
        last = self._builder.memory("approximator.weights", np.zeros((len(residual), len(Z))))
        error = clip(residual / network.output_sizes, -_RADIUS, _RADIUS)
        weights = detected * (last + network.rate / total(square(Z)) * error @ Z.T)
        weights = _project(weights, _RADIUS * math.sqrt(len(Z))).named("weights")
        self._builder.store(last, weights)

        approximation = (network.directions @ (weights @ Z)).named("approximation")
        self._advance(sp.zeros(len(self.x), 0), 0, residual, self.design.step.hold @ approximation)
        return approximation


class IsolationEstimator(AdaptiveEstimator):
    """The fault isolation estimator (10), which learns the size ϑ of one fault."""

    def learn(self, detected: Value) -> Value:
        """ϑ̂⁺ = P(ϑ̂ + γ Zᵀ ε), with γ = μ / (floor + ‖Z‖²). Gives ϑ̂⁺.

        The regressor Z is g filtered through A⁰, so a fault that takes several samples to reach an
        output is learnt too. Z and ε are weighted by each output's noise.
        """
        builder, design, present = self._builder, self.design, self._sample.present
        assert design.fault is not None
        g, in_outputs = distributions(builder.model, [design.fault.name])
        (self.g_y,) = equations_at(builder.model, [in_outputs], self.x, self._sample.u)
        kept = builder.memory(f"{design.name}.size")
        response = builder.memory(f"{design.name}.response", np.zeros(len(self.x)))  # ∂x̂/∂ϑ̂

        self.last_size = last = where(detected, kept, 0)
        sensitivity = where(detected & ~self.restarted, response, 0)
        self.residual = finite_or_zero(self._innovation - self.g_y * last).named("residual")
        self.weights, self.floor = present / design.noise, (_FAINT * design.visibility) ** 2 + 1e-30
        Z = (self.weights * (design.C @ sensitivity + self.g_y)).named("regressor")
        gamma = design.assumptions.options.learning_rate / (self.floor + total(square(Z)))
        size = last + finite_or_zero(detected * gamma * (Z.T @ (self.weights * self.residual)))
        if design.fault.range:
            size = clip(size, design.sizes.low, design.sizes.high)  # the projection onto Θ

        filtered = design.A0 @ sensitivity - design.L @ (present * self.g_y)
        self.g_x = self._advance(g, size, self.residual, filtered * (size - last))
        builder.store(kept, size)
        builder.store(response, finite_or_zero(filtered + self.g_x))
        return size.named("size")


def _project(weights: Value, radius: float) -> Value:
    """The projection operator P, onto a ball about the origin."""
    return weights / maximum(sqrt(total(square(weights))) / radius, 1)


def finite_or_zero(value: Value) -> Value:
    return where(abs(value) < np.inf, value, 0)
