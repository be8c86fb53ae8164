"""What one filter of a bank does with each signal that it ignores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.operations import where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.filtering.prediction import signal_slope
from modelspec.branches import branch_slopes, never_flat
from modelspec.curvature import tangent
from modelspec.derivatives import derivatives
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.scales import telling_size


@dataclass(frozen=True)
class Entrances:
    """How all the disturbances and faults enter: the distinct columns, and which is whose.

    `dynamics @ in_dynamics` has a column for each signal, which no limit makes vanish, and then
    each fault's plain slope. Likewise the outputs. With curved signals, the dynamics have a
    further column, picked by `remainder`: what the tangent in them adds to the healthy plant.
    """

    signals: tuple[str, ...]
    dynamics: sp.ImmutableMatrix
    in_dynamics: Array
    remainder: Array
    outputs: sp.ImmutableMatrix
    in_outputs: Array

    def of(self, signal: str) -> tuple[bool, bool]:
        """Whether it enters the dynamics, and the outputs."""
        column = self.signals.index(signal)
        return bool(self.in_dynamics[:, column].any()), bool(self.in_outputs[:, column].any())


@lru_cache(maxsize=16)
def entrances(model: Model) -> Entrances:
    signals, n = (*model.disturbances, *model.faults), len(model.states)
    slopes = [signal_slope(model, s.name) for s in signals]
    columns = [
        never_flat(x, branch_slopes(model, s.symbol)) for x, s in zip(slopes, signals, strict=True)
    ]
    columns += slopes[len(model.disturbances) :]
    remainder = tangent(model).f - derivatives(model).f
    dynamics, which = _distinct([*(column[:n, :] for column in columns), remainder], n)
    return Entrances(
        names(signals),
        dynamics,
        which[:, :-1],
        which[:, -1],
        *_distinct([column[n:, :] for column in columns], len(model.outputs)),
    )


def _distinct(columns: Sequence[sp.Matrix], rows: int) -> tuple[sp.ImmutableMatrix, Array]:
    given = [sp.ImmutableMatrix(column) for column in columns]
    kept = list(dict.fromkeys(column for column in given if any(column)))
    which = np.array([[a == b for b in given] for a in kept], float).reshape(len(kept), len(given))
    return sp.ImmutableMatrix(sp.Matrix.hstack(sp.zeros(rows, 0), *kept)), which


class Roles:
    """The `unknown` signals are d, and each `drifting` one is a random walk.

    A drifting signal is an extra state. So is an unknown one that acts on both the dynamics and
    the outputs: the outputs reveal it now, and the next prediction needs it. Then d is its jump.
    """

    def __init__(self, model: Model, unknown: Sequence[str], drifting: Mapping[str, float]) -> None:
        self._entering = entering = entrances(model)
        self.unknown = list(unknown)
        self.direct = [signal for signal in unknown if not all(entering.of(signal))]
        self.pushing = [signal for signal in self.direct if entering.of(signal)[0]]
        self.jumping = [signal for signal in unknown if all(entering.of(signal))]
        self.held = [*self.jumping, *drifting]
        self.shown = np.array([all(entering.of(signal)) for signal in self.held], float)
        free = np.array([telling_size(model, signal) for signal in self.jumping])
        drifts = np.array(list(drifting.values()))
        self.walks = np.concatenate([0 * free, drifts])  # of the extra states, in a sample
        self.deviations = np.concatenate([free, 4 * drifts])

    def of(self, setting: Callable[["Roles"], Operand]) -> Operand:
        return setting(self)

    @property
    def variants(self) -> Sequence["Roles"]:
        return [self]

    def is_like(self, other: "Roles") -> bool:
        """Whether one function can step both filters. A d that one lacks gets a zero column."""
        return (len(self.jumping), len(self.held)) == (len(other.jumping), len(other.held))

    def selection(self, directs: int) -> Array:
        """A row for each signal of the plant, and a column for each held and each direct one."""
        own = [*self.held, *self.direct, *[None] * (directs - len(self.direct))]
        signals = self._entering.signals
        return np.array([[a == b for b in own] for a in signals], float).reshape(
            len(signals), len(own)
        )


class ChangingRoles(Roles):
    """One of several that are alike, as the entries of `chosen` say at run time. It stands in for
    the first where only their shape matters, and takes that one's settings if none is chosen.
    """

    def __init__(self, variants: Sequence[Roles], chosen: Value) -> None:
        vars(self).update(vars(variants[0]))
        self._variants, self._chosen = variants, chosen

    @property
    def variants(self) -> Sequence[Roles]:
        return self._variants

    def of(self, setting: Callable[[Roles], Operand]) -> Operand:
        found = as_value(setting(self._variants[0]))
        for index, roles in enumerate(self._variants[1:], 1):
            found = where(self._chosen[index] > 0, setting(roles), found)
        return found
