"""The errors of a linear, sampled model, which are counted as noise so that they raise no alarm."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.equations import evaluate
from codegen.program.operations import (
    beside,
    diagonal_matrix,
    epsilon,
    finite,
    maximum,
    square,
    where,
)
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.plant import Plant
from modelspec.derivatives import derivatives, is_affine, jacobian
from modelspec.functions import with_clamped_roots
from modelspec.model import symbols
from modelspec.numeric import Array

_DESIGN_ERROR = 1e-9  # of a signal: what a rank decision may have left of it in a residual
_SMOOTHING = 0.05  # of the newest sample
_DULLED = 0.25  # of the weight that a residual had


class Margins:
    """For a member that ignores these signals. States and outputs are scaled; `u` is as given."""

    def __init__(self, plant: Plant, signals: Sequence[str]) -> None:
        model = plant.model
        self._plant, self._n = plant, len(plant.x0)
        self._signals = tuple(sp.Dummy(real=True) for _ in plant.unknowns(signals).T)
        equations = derivatives(model).f.col_join(derivatives(model).h)
        variables = set(symbols((*model.states, *model.inputs)))
        self._curved = [row for row, e in enumerate(equations) if not is_affine(e, variables)]
        self._equations = equations

        # An uncertain parameter may also turn the direction of what is ignored.
        directions = [plant.directions[signal] for signal in signals]
        constant = [(d.slope, d.column) for d in directions if d.column is not None]
        if constant and self._signals:
            columns = np.column_stack([column for _, column in constant])
            sizes = np.linalg.pinv(np.linalg.pinv(plant.unknowns(signals)) @ columns)
            for (slope, _), row in zip(constant, sizes, strict=True):
                equations = equations + slope * sp.Matrix(row).dot(self._signals)
        uncertain = [p for p in model.parameters if p.uncertainty and equations.has(p.symbol)]
        self._slopes = jacobian(equations, symbols(uncertain))
        self._sizes = np.array([[p.uncertainty * abs(float(p.value)) for p in uncertain]])

    @property
    def needs_state(self) -> bool:
        return bool(self._curved) or self._slopes.cols > 0

    def dynamics(self, x: Value, d: Value, u: Value, v: Value) -> Value:
        """Columns: what linearising, and each uncertain parameter, may do to the next state."""
        plant, n = self._plant, self._n
        errors = self._parameter_errors(x, d, u)[:n]
        if rows := [row for row in self._curved if row < n]:
            linear = plant.written.A @ x + plant.written.B @ v
            if plant.model.discrete:
                linear = linear + plant.x0 / plant.state_unit
            remainder = self._exact(rows, x, d, u) - linear[rows]
            errors = beside([errors, np.eye(n)[:, rows] @ diagonal_matrix(remainder)])
        return (SAFETY * plant.hold) @ errors

    def outputs(self, x: Value, d: Value, u: Value, v: Value) -> Value:
        """Variances of the same errors in the outputs."""
        plant, n = self._plant, self._n
        errors = self._parameter_errors(x, d, u)[n:]
        variances = square(errors) @ np.ones(errors.shape[1])
        if rows := [row - n for row in self._curved if row >= n]:
            linear = plant.written.C @ x + plant.written.D @ v + plant.y0 / plant.output_unit
            remainder = self._exact([n + row for row in rows], x, d, u) - linear[rows]
            variances = variances + np.eye(len(linear))[:, rows] @ square(remainder)
        return SAFETY**2 * variances

    def doubts(self, x: Value, deviation: Value, d: Value, u: Value) -> Value:
        """Columns: how the error of linearising differs if each state is off by its deviation."""
        plant, n = self._plant, self._n
        if not (rows := [row for row in self._curved if row < n]):
            return as_value(np.zeros((n, 0)))
        slopes = jacobian(self._equations[rows, :], symbols(plant.model.states))
        slopes = self._at(slopes, x, d, u) * (plant.row_scale[rows, None] * plant.state_unit)
        turned = where(finite(slopes), slopes - plant.written.A[rows], 0)
        return (SAFETY * plant.hold[:, rows]) @ (turned * deviation.T)

    def _parameter_errors(self, x: Value, d: Value, u: Value) -> Value:
        if not self._slopes.cols:
            return as_value(np.zeros(self._slopes.shape))
        scale = self._plant.row_scale[:, None] * self._sizes
        return self._at(self._slopes, x, d, u) * scale

    def _exact(self, rows: list[int], x: Value, d: Value, u: Value) -> Value:
        return self._at(self._equations[rows, :], x, d, u) * self._plant.row_scale[rows]

    def _at(self, matrix: sp.Matrix, x: Value, d: Value, u: Value) -> Value:
        plant, states = self._plant, symbols(self._plant.model.states)
        point = {states: plant.x0 + plant.state_unit * x, symbols(plant.model.inputs): u}
        return evaluate([with_clamped_roots(matrix, states)], point | {self._signals: d})[0]


def dulled(builder: Builder, sharpness: Value, alarmed: Value) -> Value:
    """Whether the margins have grown so much since an alarm began that they may hide its fault."""
    last, before = (builder.memory(f"detection.{part}") for part in ("sharpness", "as_it_was"))
    mean = (last + _SMOOTHING * (maximum(sharpness, 0) - last)).named("sharpness")
    builder.store(last, mean)
    builder.store(before, where(alarmed, before, mean))
    return (alarmed & (mean < _DULLED * before)).named("dulled")


def rounding(plant: Plant, y: Value) -> Value:
    """Variances for arithmetic on large signals, from the scaled outputs."""
    return square(
        30 * epsilon() * (abs(y) + np.abs(plant.y0) / plant.output_unit) + _DESIGN_ERROR * y
    )


def leaks(plant: Plant, unknowns: Array) -> list[Array]:
    """What holding an unknown input misses of the next state, if it changes by 1 in a sample.

    One matrix for a ramp, one for a bend, and one for an input that the outputs also show: they
    give its value at the start of the sample, and the state takes its mean.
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
