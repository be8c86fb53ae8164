"""From the estimated unknown inputs to the sizes of the signals behind them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import beside, column_sums, finite, maximum, minimum, square, where
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.traits import saturations
from codegen.schemes.filtering.kalman import least_squares
from codegen.schemes.filtering.prediction import equations_at
from codegen.schemes.linear.plant import Plant
from codegen.schemes.linear.tracking import Track
from modelspec.model import names
from modelspec.numeric import Array

_SMOOTHING = 0.25  # of the newest sample
_TINY = 1e-12


@dataclass(frozen=True)
class Fit:
    """How well one steady value of each fault explains the unknown input since the alarm began."""

    estimates: dict[str, Estimate]
    sizes: Value
    misfits: Value  # the share of the unknown input's energy that is left over
    mature: Value  # the window has filled


def coordinates(plant: Plant, unknowns: Array, signals: Sequence[str], x: Value, u: Value) -> Value:
    """A column for each signal: the unknown input that one unit of it makes."""
    return np.linalg.pinv(unknowns) @ beside([column_at(plant, signal, x, u) for signal in signals])


def column_at(plant: Plant, signal: str, x: Value, u: Value) -> Value:
    """What one unit of the signal adds to the written system's equations, at this point."""
    direction = plant.directions[signal]
    if direction.column is not None:
        return as_value(direction.column)
    (slope,) = equations_at(plant.model, [direction.slope], plant.x0 + plant.state_unit * x, u)
    return plant.row_scale * where(finite(slope), slope, 0)


def disturbance_sizes(columns: Value, d: Value) -> Value:
    """Disturbances that act alike cannot be told apart, and get the least sizes that fit."""
    if np.isnan(columns.known).any():
        return least_squares(columns, 1.0, d, as_value(np.full(columns.shape[1], _TINY)))
    lengths = np.linalg.norm(columns.known, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.pinv(columns.known / lengths, rcond=1e-8) / lengths[:, None] @ d


def additive_size(column: Array, track: Track, rows: list[int]) -> Estimate:
    weights = column / (column @ column)
    return Estimate(weights[None] @ track.d[rows], weights[None] ** 2 @ track.d_variance[rows])


def fit(
    builder: Builder,
    name: str,
    plant: Plant,
    faults: Sequence[str],
    columns: Value,
    d: Value,
    variance: Value,
    alarmed: Value,
    window: int,
) -> Fit:
    """Least squares for d = column · size, with each fault's column in turn.

    The column of a parameter's fault moves with the state and passes through zero, so one sample
    does not tell the size. The sums forget quickly until an alarm, then cover up to `window`.
    """

    def mean(part: str, newest: Value, weight: Value | float) -> Value:
        last = builder.memory(f"{name}.fit.{part}", np.zeros(newest.shape))
        blended = last + weight * (newest - last)
        blended = where(finite(blended), blended, 0).named(part)
        builder.store(last, blended)
        return blended

    last_count = builder.memory(f"{name}.fit.count")
    count = where(alarmed, minimum(last_count + 1, window), 0)
    builder.store(last_count, count)
    weight = where(alarmed, 1 / maximum(count, 1), _SMOOTHING)

    g, d = mean("g", columns, _SMOOTHING), mean("d", d, _SMOOTHING)
    trust = 1 / maximum(variance, _TINY)
    gg = mean("gg", column_sums(trust * square(g)), weight) + _TINY
    gd = mean("gd", g.T @ (trust * d), weight)
    dd = mean("dd", column_sums(trust * square(d)), weight) + _TINY
    slopes = gd / gg
    bends = saturations(plant.model)[[names(plant.model.faults).index(f) for f in faults]]
    sizes = (slopes / maximum(1 - bends * slopes, 1e-3)).named("sizes")
    return Fit(
        estimates={f: Estimate(slopes[j], 1 / gg[j]) for j, f in enumerate(faults)},
        sizes=sizes,
        misfits=(1 - slopes * gd / dd).named("misfits"),
        mature=count >= window,
    )
