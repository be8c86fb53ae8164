"""The detection estimator's network of radial basis functions, which learns any fault: (9)."""

import math

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import clip, exp, maximum, sqrt, square, total, where
from codegen.program.values import Value, as_value, gather
from codegen.schemes.adaptive.decay import powers
from codegen.schemes.adaptive.enclosure import Tested
from codegen.schemes.adaptive.hypothesis import Hypothesis
from codegen.schemes.adaptive.learning import Estimator
from codegen.schemes.adaptive.options import MOST_CENTRES
from codegen.schemes.adaptive.premises import Premises
from codegen.schemes.base import option_error, per_signal
from codegen.schemes.filtering.sample import Sample
from modelspec.model import Input, ObserverSpec, State, names
from modelspec.numeric import Array
from modelspec.scales import scales, size_of

_DEFAULT_POINTS, _DEFAULT_SIGNALS = 3, 5
_WIDTH = 0.6  # of the spacing between centres
_RADIUS = 10.0  # of the ball of weights: so many output sizes a centre


def read_grid(premises: Premises, spec: ObserverSpec, detector: Hypothesis) -> list[int]:
    """The number of centres along each state, then each input. One leaves the signal out."""
    model, given = premises.model, premises.options.grid
    labels, n = names((*model.states, *model.inputs)), len(model.states)
    default = np.ones(len(labels))
    if given is None:
        hidden = np.append(~detector.outputs.linear.any(axis=0), np.zeros(len(labels) - n, bool))
        default[np.argsort(hidden, kind="stable")[:_DEFAULT_SIGNALS]] = _DEFAULT_POINTS
    grid = [int(points) for points in per_signal(model, spec, "grid", given, labels, default)]
    if math.prod(grid) > MOST_CENTRES:
        raise option_error(
            model,
            spec,
            "grid",
            f"the grid has {' × '.join(str(points) for points in grid if points > 1)} centres,"
            f" and the limit is {MOST_CENTRES} in all",
            f"Name only the signals that a fault may depend on: grid = {{ {labels[0]} = 5 }}.",
        )
    return grid


def approximate(
    builder: Builder,
    premises: Premises,
    hypothesis: Hypothesis,
    sample: Sample,
    detector: Tested,
    learning: Value,
    grid: list[int],
) -> tuple[Value, Value]:
    """The estimated state, and φ̂ as a term of the model's own equations."""
    model = builder.model
    estimator = Estimator(builder, premises, hypothesis, sample, detector)
    residual, sizes = estimator.usable(estimator.innovation), scales(model).outputs
    directions = _directions(premises, hypothesis, sizes)
    rate = _stable_rate(hypothesis, directions / sizes, premises.options.learning_rate)

    basis = _basis(premises, grid, estimator.x, sample.u).named("basis")
    kept = builder.memory("approximator.weights", np.zeros((len(sizes), len(basis))))
    step = rate / total(square(basis)) * clip(residual / sizes, -_RADIUS, _RADIUS)
    weights = learning * (kept + step @ basis.T)
    excess = sqrt(total(square(weights))) / (_RADIUS * math.sqrt(len(basis)))
    weights = (weights / maximum(excess, 1)).named("weights")
    builder.store(kept, weights)

    approximation = (directions @ (weights @ basis)).named("approximation")
    nothing = sp.zeros(len(model.states), 0)
    estimator.advance(nothing, 0, residual, hypothesis.step.hold @ approximation)
    measured = hypothesis.outputs.linear.any(axis=0) * 1.0
    boxed = clip(estimator.x, detector.box.low, detector.box.high)
    return where(~learning | measured, boxed, estimator.x), approximation


def _basis(premises: Premises, grid: list[int], x: Value, u: Value) -> Value:
    """Gaussians on a regular grid, scaled to sum to one, so that none fades between centres."""
    model, basis = premises.model, as_value(1.0)
    signals: list[State | Input] = [*model.states, *model.inputs]
    for index, (signal, points) in enumerate(zip(signals, grid, strict=True)):
        if points == 1:
            continue
        is_state, nominal = index < len(x), premises.nominal[signal.symbol]
        half = premises.size[index] if is_state else size_of(signal, nominal) or 1.0
        low, high = map(float, signal.range or (nominal - half, nominal + half))
        value = x[index] if is_state else u[index - len(x)]
        place = clip((value - low) * ((points - 1) / ((high - low) or 1.0)), 0, points - 1)
        bells = exp(square(place - np.arange(points)) * (-0.5 / _WIDTH**2))
        both = basis @ (bells / total(bells)).T
        basis = gather([both], np.arange(both.known.size)[:, None])
    return basis


def _directions(premises: Premises, hypothesis: Hypothesis, sizes: Array) -> Array:
    """For each output, the term in the equations that moves its residual alone, by its own size.

    The outputs cannot say more than that, so the measured states' equations are preferred.
    """
    C, span = hypothesis.outputs.linear, math.ceil(4 * hypothesis.decay.memory)
    steady = powers(hypothesis.A0, C, span).sum(axis=0) @ hypothesis.step.hold
    preference = premises.size * np.where(C.any(axis=0), 1.0, 0.03)
    return preference[:, None] * np.linalg.pinv(steady * preference / sizes[:, None], rcond=1e-6)


def _stable_rate(hypothesis: Hypothesis, directions: Array, rate: float) -> float:
    """Halved until learning at twice the rate would leave no mode less stable than it was."""
    A0, C = hypothesis.A0, hypothesis.outputs.linear
    entry, limit = hypothesis.step.hold @ directions, np.abs(np.linalg.eigvals(A0)).max()
    for _ in range(16):
        loop = np.block([[A0 - 2 * rate * entry @ C, -entry], [2 * rate * C, np.eye(len(C))]])
        if np.abs(np.linalg.eigvals(loop)).max() <= max(limit, 1) + 1e-9:
            break
        rate /= 2
    return rate
