"""The neural network that gives a fault's size: fitting its weights, and when it is trusted."""

from collections.abc import Mapping

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, stack, where
from codegen.program.values import Operand, Value
from codegen.schemes.eso.active_faults import ActiveFaults
from codegen.schemes.eso.algorithm import Network
from modelspec.numeric import Array

_NEURONS = 8
_DECAY = 3e-3  # on the weights, which keeps the fit smooth between its examples
_MOST_EVALUATIONS = 60
_FAMILIAR = 1.5  # half-widths of the training data from its middle


def fit_network(features: Array, sizes: Array, generator: np.random.Generator) -> Network:
    """Levenberg–Marquardt, with a row of features for each example."""
    from scipy.optimize import least_squares

    low, high = features.min(axis=0), features.max(axis=0)
    middle, half_width = (high + low) / 2, np.where(high > low, (high - low) / 2, 1.0)
    X = np.column_stack([(features - middle) / half_width, np.ones(len(features))])
    unit, split = np.abs(sizes).max(), _NEURONS * X.shape[1]

    def layer(weights: Array) -> tuple[Array, Array]:
        a = X @ weights[:split].reshape(_NEURONS, -1).T
        return a / np.sqrt(1 + a * a), (1 + a * a) ** -1.5

    def errors(weights: Array) -> Array:
        predicted = layer(weights)[0] @ weights[split:-1] + weights[-1]
        return np.concatenate([predicted - sizes / unit, _DECAY * weights])

    def jacobian(weights: Array) -> Array:
        squashed, slopes = layer(weights)
        inner = ((slopes * weights[split:-1])[:, :, None] * X[:, None, :]).reshape(len(X), -1)
        rows = np.column_stack([inner, squashed, np.ones(len(X))])
        return np.vstack([rows, _DECAY * np.eye(len(weights))])

    first = 0.3 * generator.standard_normal(split + _NEURONS + 1)
    weights = least_squares(
        errors, first, jacobian, method="lm", x_scale=1.0, max_nfev=_MOST_EVALUATIONS
    ).x
    hidden = weights[:split].reshape(_NEURONS, -1)
    return Network(middle, half_width, hidden, unit * weights[split:-1], unit * weights[-1])


def network_sizes(
    builder: Builder,
    networks: Mapping[int, Network],
    change: Value,
    z1: Value,
    active: ActiveFaults,
) -> Value:
    """The active faults' sizes, each scaled so that its onset is what the network makes of it.

    Far from what a network was trained on, the size from the distribution stands.
    """
    factors: list[Operand] = [1.0] * len(active.sizes)
    for fault, network in networks.items():
        scaled, size = network.scaled(change, z1), active.sizes[fault]
        familiar = every(abs(scaled) < _FAMILIAR) & (abs(size) > 0)
        factors[fault] = where(familiar, network.degree_of_fault(scaled) / size, 1)
    last = builder.memory("network.factors", np.ones(len(factors)))
    factor = where(active.began, stack(factors), last)
    builder.store(last, factor)
    return factor * active.sizes
