"""The design of the online approximator in (9): a network of radial basis functions."""

import math
from dataclasses import dataclass

import numpy as np

from codegen.program.operations import clip, exp, square, stack, total
from codegen.program.values import Value, as_value, gather
from codegen.schemes.adaptive.assumptions import Assumptions
from codegen.schemes.adaptive.bounds.envelope import powers
from codegen.schemes.adaptive.options import MOST_CENTRES
from codegen.schemes.adaptive.synthesis import EstimatorDesign
from codegen.schemes.base import option_error, per_signal
from modelspec.model import Input, ObserverSpec, State, names
from modelspec.numeric import Array
from modelspec.scales import scales, size_of

_DEFAULT_POINTS, _DEFAULT_SIGNALS = 3, 5
_WIDTH = 0.6  # of the spacing between centres


@dataclass(frozen=True)
class Network:
    """φ̂ = directions @ weights @ basis(x, u), with a row of weights for each output."""

    assumptions: Assumptions
    grid: list[int]  # the centres along each state, then each input. One leaves the signal out
    directions: Array
    output_sizes: Array
    rate: float  # μ

    def basis(self, x: Value, u: Value) -> Value:
        """Gaussians on a regular grid, scaled to sum to one, so that none fades between centres."""
        given, basis, point = self.assumptions, as_value(1.0), stack([x, u])
        signals: list[State | Input] = [*given.model.states, *given.model.inputs]
        for index, (signal, points) in enumerate(zip(signals, self.grid, strict=True)):
            if points == 1:
                continue
            nominal = given.nominal[signal.symbol]
            half = given.size[index] if index < len(x) else size_of(signal, nominal) or 1.0
            low, high = map(float, signal.range or (nominal - half, nominal + half))
            place = (point[index] - low) * ((points - 1) / ((high - low) or 1.0))
            bells = exp(square(clip(place, 0, points - 1) - np.arange(points)) * (-0.5 / _WIDTH**2))
            both = basis @ (bells / total(bells)).T
            basis = gather([both], np.arange(both.known.size)[:, None])
        return basis


def design_network(detector: EstimatorDesign, spec: ObserverSpec) -> Network:
    sizes = scales(detector.assumptions.model).outputs
    directions = _directions(detector, sizes)
    rate = _stable_rate(detector, directions / sizes)
    return Network(detector.assumptions, _grid(detector, spec), directions, sizes, rate)


def _grid(detector: EstimatorDesign, spec: ObserverSpec) -> list[int]:
    """By default, unmeasured states are the first to be left out."""
    model, given = detector.assumptions.model, detector.assumptions.options.grid
    labels = names((*model.states, *model.inputs))
    default = np.ones(len(labels))
    if given is None:
        hidden = np.append(~detector.C.any(axis=0), np.zeros(len(model.inputs), bool))
        default[np.argsort(hidden, kind="stable")[:_DEFAULT_SIGNALS]] = _DEFAULT_POINTS
    grid = [int(points) for points in per_signal(model, spec, "grid", given, labels, default)]
    if math.prod(grid) > MOST_CENTRES:
        shape = " × ".join(str(points) for points in grid if points > 1)
        cause = f"the grid has {shape} centres, and the limit is {MOST_CENTRES} in all"
        cure = f"Name only the signals that a fault may depend on: grid = {{ {labels[0]} = 5 }}."
        raise option_error(model, spec, "grid", cause, cure)
    return grid


def _directions(detector: EstimatorDesign, sizes: Array) -> Array:
    """For each output, the term in the equations that moves its residual alone, by its own size.

    The outputs cannot say more than that, so the measured states' equations are preferred.
    """
    C, horizon = detector.C, math.ceil(4 * detector.envelope.time_constant)
    steady = powers(detector.A0, C, horizon).sum(axis=0) @ detector.step.hold
    preference = detector.assumptions.size * np.where(C.any(axis=0), 1.0, 0.03)
    return preference[:, None] * np.linalg.pinv(steady * preference / sizes[:, None], rcond=1e-6)


def _stable_rate(detector: EstimatorDesign, directions: Array) -> float:
    """Halved until learning at twice the rate would leave no mode less stable than it was."""
    A0, C, rate = detector.A0, detector.C, detector.assumptions.options.learning_rate
    entry, limit = detector.step.hold @ directions, np.abs(np.linalg.eigvals(A0)).max()
    for _ in range(16):
        loop = np.block([[A0 - 2 * rate * entry @ C, -entry], [2 * rate * C, np.eye(len(C))]])
        if np.abs(np.linalg.eigvals(loop)).max() <= max(limit, 1) + 1e-9:
            break
        rate /= 2
    return rate
