"""The errors of linearising and of uncertain parameters, which are counted as noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.equations import evaluate
from codegen.program.operations import beside, column_sums, diagonal_matrix, finite, square, where
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.plant import Plant
from modelspec.derivatives import derivatives, is_affine, jacobian
from modelspec.model import symbols
from modelspec.substitution import with_clamped_roots


@dataclass(frozen=True)
class Errors:
    """What the model may have wrong in one sample, in scaled units."""

    dynamics: Value  # columns: independent errors of the step that led to this sample
    outputs: Value  # variances

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(beside([self.dynamics, other.dynamics]), self.outputs + other.outputs)

    def with_columns(self, *more: Value) -> "Errors":
        return Errors(beside([self.dynamics, *more]), self.outputs)


@dataclass(frozen=True)
class Point:
    """Where the plant is thought to be. The state is scaled, and `u` is as given."""

    x: Value
    d: Value
    u: Value
    v: Value


class ErrorModel:
    """Gives the errors at a point, for a filter that ignores these signals."""

    def __init__(self, plant: Plant, signals: Sequence[str]) -> None:
        model = plant.model
        self._plant, self._n = plant, len(plant.x0)
        unknown_inputs = plant.unknown_inputs(signals)
        self._signals = tuple(sp.Dummy(real=True) for _ in unknown_inputs.T)
        equations = derivatives(model).f.col_join(derivatives(model).h)
        variables = set(symbols((*model.states, *model.inputs)))
        self.nonlinear_rows = [k for k, e in enumerate(equations) if not is_affine(e, variables)]
        self._equations = equations

        # An uncertain parameter may also turn the direction of what is ignored.
        ignored = [plant.distributions[signal] for signal in signals]
        constant = [(d.slope, d.column) for d in ignored if d.column is not None]
        if constant and self._signals:
            columns = np.column_stack([column for _, column in constant])
            sizes = np.linalg.pinv(np.linalg.pinv(unknown_inputs) @ columns)
            for (slope, _), row in zip(constant, sizes, strict=True):
                equations = equations + slope * sp.Matrix(row).dot(self._signals)
        uncertain = [
            p for p in model.parameters if p.uncertainty and p.symbol in equations.free_symbols
        ]
        self._slopes = jacobian(equations, symbols(uncertain))
        self._sizes = np.array([[p.uncertainty * abs(float(p.value)) for p in uncertain]])
        self.depends_on_state = bool(self.nonlinear_rows or uncertain)

    def of_parameters(self, last: Point, now: Point) -> Errors:
        """What each uncertain parameter may have done to the last step, and to the outputs."""
        n = self._n
        return Errors(
            (SAFETY * self._plant.hold) @ self._parameter_errors(last)[:n],
            SAFETY**2 * column_sums(square(self._parameter_errors(now)[n:]).T),
        )

    def of_linearising(self, last: Point, now: Point) -> Errors:
        plant, original, n = self._plant, self._plant.original, self._n
        dynamics, outputs = as_value(np.zeros((n, 0))), as_value(np.zeros(len(original.C)))
        if rows := [row for row in self.nonlinear_rows if row < n]:
            linear = original.A @ last.x + original.B @ last.v
            if plant.model.discrete:
                linear = linear + plant.x0 / plant.state_unit
            remainder = self._exact(rows, last) - linear[rows]
            dynamics = (SAFETY * plant.hold[:, rows]) @ diagonal_matrix(remainder)
        if rows := [row - n for row in self.nonlinear_rows if row >= n]:
            linear = original.C @ now.x + original.D @ now.v + plant.y0 / plant.output_unit
            remainder = self._exact([n + row for row in rows], now) - linear[rows]
            outputs = SAFETY**2 * np.eye(len(linear))[:, rows] @ square(remainder)
        return Errors(dynamics, outputs)

    def of_estimate(self, last: Point, deviation: Value) -> Value:
        """Columns: how the error of linearising differs if each state is off by its deviation."""
        plant, n = self._plant, self._n
        if not (rows := [row for row in self.nonlinear_rows if row < n]):
            return as_value(np.zeros((n, 0)))
        slopes = jacobian(self._equations[rows, :], symbols(plant.model.states))
        slopes = self._at(slopes, last) * (plant.row_scale[rows, None] * plant.state_unit)
        turned = where(finite(slopes), slopes - plant.original.A[rows], 0)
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
