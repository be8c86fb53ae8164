"""The errors of a linear, sampled model, which are counted as noise so that they raise no alarm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.equations import evaluate
from codegen.program.operations import (
    column_sums,
    diagonal_matrix,
    epsilon,
    finite,
    square,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.subspaces import pseudo_inverse
from codegen.schemes.linear.whitening import Errors
from modelspec.derivatives import derivatives, is_affine, jacobian
from modelspec.model import symbols
from modelspec.numeric import Array
from modelspec.substitution import with_clamped_roots

_DESIGN_ERROR = 1e-9  # of a signal: what a rank decision may have left of it in a residual


@dataclass(frozen=True)
class Point:
    """Where the plant is thought to be. The state is scaled, and `u` is as given."""

    x: Value
    d: Value
    u: Value
    v: Value


class Margins:
    """For a member that ignores these signals."""

    def __init__(self, plant: Plant, signals: Sequence[str]) -> None:
        model = plant.model
        self._plant, self._n = plant, len(plant.x0)
        self._signals = tuple(sp.Dummy(real=True) for _ in plant.unknowns(signals).T)
        equations = derivatives(model).f.col_join(derivatives(model).h)
        variables = set(symbols((*model.states, *model.inputs)))
        self.curved = [row for row, e in enumerate(equations) if not is_affine(e, variables)]
        self._equations = equations

        # An uncertain parameter may also turn the direction of what is ignored.
        directions = [plant.directions[signal] for signal in signals]
        constant = [(d.slope, d.column) for d in directions if d.column is not None]
        if constant and self._signals:
            columns = np.column_stack([column for _, column in constant])
            sizes = np.linalg.pinv(np.linalg.pinv(plant.unknowns(signals)) @ columns)
            for (slope, _), row in zip(constant, sizes, strict=True):
                equations = equations + slope * sp.Matrix(row).dot(self._signals)
        uncertain = [
            p for p in model.parameters if p.uncertainty and p.symbol in equations.free_symbols
        ]
        self._slopes = jacobian(equations, symbols(uncertain))
        self._sizes = np.array([[p.uncertainty * abs(float(p.value)) for p in uncertain]])

    @property
    def needs_state(self) -> bool:
        return bool(self.curved) or self._slopes.cols > 0

    def of_parameters(self, last: Point, now: Point) -> Errors:
        """What each uncertain parameter may have done to the last step, and to the outputs."""
        n = self._n
        return Errors(
            (SAFETY * self._plant.hold) @ self._parameter_errors(last)[:n],
            SAFETY**2 * column_sums(square(self._parameter_errors(now)[n:]).T),
        )

    def of_linearising(self, last: Point, now: Point) -> Errors:
        plant, written, n = self._plant, self._plant.written, self._n
        dynamics, outputs = as_value(np.zeros((n, 0))), as_value(np.zeros(len(written.C)))
        if rows := [row for row in self.curved if row < n]:
            linear = written.A @ last.x + written.B @ last.v
            if plant.model.discrete:
                linear = linear + plant.x0 / plant.state_unit
            remainder = self._exact(rows, last) - linear[rows]
            dynamics = (SAFETY * plant.hold[:, rows]) @ diagonal_matrix(remainder)
        if rows := [row - n for row in self.curved if row >= n]:
            linear = written.C @ now.x + written.D @ now.v + plant.y0 / plant.output_unit
            remainder = self._exact([n + row for row in rows], now) - linear[rows]
            outputs = SAFETY**2 * np.eye(len(linear))[:, rows] @ square(remainder)
        return Errors(dynamics, outputs)

    def doubts(self, last: Point, deviation: Value) -> Value:
        """Columns: how the error of linearising differs if each state is off by its deviation."""
        plant, n = self._plant, self._n
        if not (rows := [row for row in self.curved if row < n]):
            return as_value(np.zeros((n, 0)))
        slopes = jacobian(self._equations[rows, :], symbols(plant.model.states))
        slopes = self._at(slopes, last) * (plant.row_scale[rows, None] * plant.state_unit)
        turned = where(finite(slopes), slopes - plant.written.A[rows], 0)
        return (SAFETY * plant.hold[:, rows]) @ (turned * deviation.T)

    def _parameter_errors(self, point: Point) -> Value:
        if not self._slopes.cols:
            return as_value(np.zeros(self._slopes.shape))
        return self._at(self._slopes, point) * (self._plant.row_scale[:, None] * self._sizes)

    def _exact(self, rows: list[int], point: Point) -> Value:
        return self._at(self._equations[rows, :], point) * self._plant.row_scale[rows]

    def _at(self, matrix: sp.Matrix, point: Point) -> Value:
        plant, states = self._plant, symbols(self._plant.model.states)
        values = {
            states: plant.x0 + plant.state_unit * point.x,
            symbols(plant.model.inputs): point.u,
            self._signals: point.d,
        }
        return evaluate([with_clamped_roots(matrix, states)], values)[0]


def rounding(plant: Plant, y: Value) -> Value:
    """Variances for arithmetic on large signals, from the scaled outputs."""
    return square(
        30 * epsilon() * (abs(y) + np.abs(plant.y0) / plant.output_unit) + _DESIGN_ERROR * y
    )


def with_ramps(plant: Plant, system: System, unknowns: Array) -> System:
    """What the outputs show of the unknown inputs is taken to move evenly between two samples.

    Held, it would be half a sample late. The state is then x less that input's share of it.
    """
    if plant.model.discrete:
        return system
    E, G = np.split(unknowns, [len(plant.x0)])
    share = (plant.hold / 2 + _moments(plant)[0]) @ E @ pseudo_inverse(G) @ G
    return replace(
        system, E=system.E + system.A @ share - share, G=G + system.C @ share, share=share
    )


def leaks(plant: Plant, unknowns: Array) -> list[Array]:
    """What holding an unknown input misses of the next state, if it changes by 1 in a sample.

    One matrix for a ramp, one for a bend, and one for an input that the outputs also show: they
    tell how far it has moved, but not when.
    """
    if plant.model.discrete:
        return []
    E, G = np.split(unknowns, [len(plant.x0)])
    ramp, bend = _moments(plant)
    return [ramp @ E, bend @ E, plant.hold @ E * (G.any(axis=0) / 2)]


@lru_cache(maxsize=16)
def _moments(plant: Plant) -> tuple[Array, Array]:
    """∫₀¹ exp(A (1 − τ)) p(τ) dτ for the first two Legendre polynomials, of unit swing."""
    from scipy.linalg import expm

    n = len(plant.x0)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = plant.written.A
    _, constant, linear, half_square = np.split(expm(chain)[:n], 4, axis=1)
    return linear - constant / 2, 4 * (2 * half_square - linear + constant / 6)
