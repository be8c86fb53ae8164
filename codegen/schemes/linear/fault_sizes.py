"""From the estimated unknown inputs to the sizes of the signals behind them."""

from collections.abc import Sequence

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import beside, column_sums, finite, maximum, minimum, square, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.traits import saturations
from codegen.schemes.filtering.kalman import least_squares
from codegen.schemes.filtering.prediction import equations_at
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.plant import Plant
from modelspec.model import names

_SMOOTHING = 0.25  # of the newest sample
_TINY = 1e-12


def effects(plant: Plant, signals: Sequence[str], x: Value, u: Value) -> Value:
    """A column for each signal: what one unit of it adds to the scaled equations at this point."""

    def effect(signal: str) -> Value:
        enters = plant.distributions[signal]
        if enters.column is not None:
            return as_value(enters.column)
        (slope,) = equations_at(plant.model, [enters.slope], plant.x0 + plant.state_unit * x, u)
        return plant.row_scale * where(finite(slope), slope, 0)

    return beside(list(map(effect, signals)))


def disturbance_sizes(columns: Value, d: Value) -> Value:
    """Disturbances that act alike cannot be told apart, and get the least sizes that fit."""
    if np.isnan(columns.known).any():
        return least_squares(columns, 1.0, d, as_value(np.full(columns.shape[1], _TINY)))
    lengths = np.linalg.norm(columns.known, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.pinv(columns.known / lengths, rcond=1e-8) / lengths[:, None] @ d


class Fit:
    """Least squares for d = column · size, with each fault's column in turn.

    The column of a parameter's fault moves with the state and passes through zero, so one sample
    does not tell the size. The sums forget quickly until an alarm, then cover up to `window`.
    """

    def __init__(
        self, builder: Builder, name: str, faults: Faults, alarmed: Value, window: int
    ) -> None:
        self._builder, self._name, self.faults = builder, name, faults
        last_count = builder.memory(f"{name}.fit.count")
        count = where(alarmed, minimum(last_count + 1, window), 0)
        builder.store(last_count, count)
        self._weight = where(alarmed, 1 / maximum(count, 1), _SMOOTHING)
        self.is_full = count >= window

    def step(self, columns: Value, d: Value, variance: Value) -> dict[str, Estimate]:
        """Also sets `sizes`, and `misfits`: the share of the energy of d that each leaves over."""
        model, weight, trust = self._builder.model, self._weight, 1 / maximum(variance, _TINY)
        g, d = self._mean("g", columns, _SMOOTHING), self._mean("d", d, _SMOOTHING)
        gg = self._mean("gg", column_sums(trust * square(g)), weight) + _TINY
        gd = self._mean("gd", g.T @ (trust * d), weight)
        dd = self._mean("dd", column_sums(trust * square(d)), weight) + _TINY
        slopes = gd / gg
        bends = saturations(model)[[names(model.faults).index(f) for f in self.faults]]
        self.sizes = (slopes / maximum(1 - bends * slopes, 1e-3)).named("sizes")
        self.misfits = (1 - slopes * gd / dd).named("misfits")
        return {fault: Estimate(slopes[j], 1 / gg[j]) for j, fault in enumerate(self.faults)}

    def _mean(self, part: str, newest: Value, weight: Operand) -> Value:
        last = self._builder.memory(f"{self._name}.fit.{part}", np.zeros(newest.shape))
        mean = last + weight * (newest - last)
        mean = where(finite(mean), mean, 0).named(part)
        self._builder.store(last, mean)
        return mean
