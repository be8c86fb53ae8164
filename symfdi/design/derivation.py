"""The Jacobians and distribution functions of a model, to read, check or paste into a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives, jacobian
from modelspec.discretisation import Discretisation, discretise, sampled
from modelspec.graph import bottom_up, written_out, written_size
from modelspec.model import LARGEST_WRITTEN_OUT, Model, names, symbols
from modelspec.numeric import Array, lambdify, runge_kutta
from modelspec.substitution import with_clamped_roots


@dataclass(frozen=True, repr=False)
class Derivation:
    """The healthy plant, and how the unknown inputs enter it in the time domain of its spec:

        dx/dt or x(k+1) = f(x, u) + E d + Σ F^i θ_i,      y = h(x, u) + Ey d + Σ Fy^i θ_i

    Parameters stay symbols. F_k = ∂x(k+1)/∂x is symbolic for a discrete model and for Euler's
    method. It is in floating point for the exact method, and for the others at the nominal point.
    """

    model: Model = field(compare=False)
    discretisation: Discretisation
    f: sp.ImmutableMatrix
    h: sp.ImmutableMatrix
    A: sp.ImmutableMatrix  # ∂f/∂x
    B: sp.ImmutableMatrix  # ∂f/∂u
    H: sp.ImmutableMatrix  # ∂h/∂x
    D: sp.ImmutableMatrix  # ∂h/∂u
    F_k: sp.ImmutableMatrix
    hold: sp.ImmutableMatrix | None  # Γ of the exact method
    E: sp.ImmutableMatrix
    Ey: sp.ImmutableMatrix
    delta_E: sp.ImmutableMatrix  # ∂(E(x)d)/∂x
    F: Mapping[str, sp.ImmutableMatrix]  # F^i, by fault
    Fy: Mapping[str, sp.ImmutableMatrix]
    delta_F: Mapping[str, sp.ImmutableMatrix]  # the ΔE of an observer that ignores that fault
    by_name: "Derivation | None" = field(default=None, compare=False)  # shown in its place

    @cached_property
    def next_state(self) -> sp.ImmutableMatrix | None:
        """x(k+1), the discretised model. None for an integrator, which has no short form."""
        x = sp.ImmutableMatrix(symbols(self.model.states))
        if self.hold is not None:
            return self.F_k @ x + self.hold @ self.f.xreplace(dict.fromkeys(x, sp.S.Zero))
        if self.discretisation.method == "euler":
            return x + self.model.sample_time * self.f
        return self.f if self.model.discrete else None


def derive(model: Model) -> Derivation:
    """F_k, H, E(x), each F^i(x), ΔE and the discretised model, as SymPy matrices."""
    graph = _derived(model)
    matrices = [part for part in vars(graph).values() if isinstance(part, sp.MatrixBase)]
    matrices += [*graph.F.values(), *graph.Fy.values(), *graph.delta_F.values()]
    entries = sp.Tuple(*(x for matrix in matrices for x in matrix.values()))
    if not bottom_up(entries) or max(map(written_size, entries)) > 20 * LARGEST_WRITTEN_OUT:
        return graph
    plain: dict[str, Any] = {}
    for name, part in vars(graph).items():
        if isinstance(part, sp.MatrixBase):
            plain[name] = written_out(part)
        elif isinstance(part, dict):
            plain[name] = {fault: written_out(matrix) for fault, matrix in part.items()}
    return replace(graph, **plain, by_name=graph)


def _derived(model: Model) -> Derivation:
    plant, discretisation = derivatives(model), discretise(model)
    x, hold = symbols(model.states), None
    if discretisation.method == "discrete":
        F_k = plant.A
    elif discretisation.method == "euler":
        F_k = sp.eye(len(x)).as_immutable() + model.sample_time * plant.A
    elif discretisation.method == "exact":
        F_k, hold = _floats(sampled(model).A), _floats(sampled(model).hold)
    elif discretisation.method == "exponential":
        F_k = _floats(sampled(model).A)
    else:
        F_k = _floats(_runge_kutta_jacobian(model, discretisation.substeps))
    d = sp.ImmutableMatrix(len(model.disturbances), 1, symbols(model.disturbances))
    F = {name: plant.F[:, column] for column, name in enumerate(names(model.faults))}
    return Derivation(
        model=model,
        discretisation=discretisation,
        f=plant.f,
        h=plant.h,
        A=plant.A,
        B=plant.B,
        H=plant.C,
        D=plant.D,
        F_k=F_k,
        hold=hold,
        E=plant.E,
        Ey=plant.Ey,
        delta_E=jacobian(plant.E @ d, x),
        F=F,
        Fy={name: plant.Fy[:, column] for column, name in enumerate(F)},
        delta_F={fault.name: jacobian(F[fault.name] * fault.symbol, x) for fault in model.faults},
    )


def _floats(matrix: Array) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[sp.Float(v) if v else 0 for v in row] for row in matrix.tolist()])


def _runge_kutta_jacobian(model: Model, substeps: int) -> Array:
    """Stepping [x, F] together gives the exact derivative of the steps."""
    plant, point = derivatives(model), model.nominal_point
    fixed = symbols((*model.inputs, *model.parameters))
    entries = list(with_clamped_roots(plant.f.row_join(plant.A)))
    evaluate = lambdify([symbols(model.states), fixed], entries)
    values, n = np.array([float(point[symbol]) for symbol in fixed]), len(model.states)

    def slope(time: float, both: Array) -> Array:
        result = np.array(evaluate(both[:, 0], values), dtype=float).reshape(n, n + 1)
        return np.column_stack((result[:, 0], result[:, 1:] @ both[:, 1:]))

    both = np.column_stack(([float(state.initial) for state in model.states], np.eye(n)))
    with np.errstate(all="ignore"):
        return runge_kutta(slope, both, float(model.sample_time), substeps)[:, 1:]
