"""What the equations say of each fault before any data."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.values import Operand, Value, opaque
from modelspec.derivatives import jacobian
from modelspec.model import Fault, Model
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.scales import declared_size, telling_size


class Traits:
    """Of one fault, as settings of a function that all the faults share."""

    def __init__(self, model: Model, index: int) -> None:
        self.name, self._index = model.faults[index].name, index
        unit = typical_sizes(model)
        self.typical_size = float(unit[index])
        self.unit, self.per_unit = self.of(unit).named("unit"), self.of(1 / unit).named("per_unit")

    def of(self, every_fault: Sequence[Operand] | Array) -> Value:
        return opaque(every_fault[self._index], list(every_fault))


@lru_cache(maxsize=16)
def typical_sizes(model: Model) -> Array:
    """How large each fault is taken to be before any evidence, as a standard deviation."""
    return np.array([declared_size(f) or telling_size(model, f.name) for f in model.faults])


@lru_cache(maxsize=16)
def saturations(model: Model) -> Array:
    """c, if a fault's effect goes as θ / (1 + c θ): 0 for a stiffness and 1 for a mass."""
    effects = [_effect(model, fault) for fault in model.faults]
    return np.array([-(a * b).sum() / (2 * (a**2).sum()) if a.any() else 0 for a, b in effects])


@lru_cache(maxsize=16)
def constancies(model: Model) -> Array:
    """The share of a fault's effect that is the same everywhere: 1 for an offset.

    A filter can absorb that share for good. The rest shows again whenever the plant moves.
    """
    slopes = [_effect(model, fault)[0] for fault in model.faults]
    return np.array([np.mean(a.mean(0) ** 2) / np.mean(a**2) if a.any() else 1 for a in slopes])


@lru_cache(maxsize=256)
def _effect(model: Model, fault: Fault) -> tuple[Array, Array]:
    """First and second derivatives of each equation, with a row for each operating point."""
    first = jacobian(model.dynamics.col_join(model.measurements), [fault.symbol])
    both = sp.Matrix(first.row_join(jacobian(first, [fault.symbol])).xreplace(model.healthy))
    values = np.nan_to_num(evaluate_at(model, both, operating_points(model, 32)), False, 0, 0, 0)
    # Each equation counts alike, whatever its units.
    largest = np.abs(values[..., 0]).max(axis=0)
    slope, bend = np.moveaxis(values, 2, 0) / np.where(largest > 0, largest, np.inf)
    return slope, bend
