"""The discretised model and its Jacobians, as a piece of a step program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.control import repeat
from codegen.program.equations import evaluate
from codegen.program.operations import beside, finite, where
from codegen.program.values import Value, as_value
from modelspec.derivatives import derivatives, fault_slopes
from modelspec.discretisation import MOST_SUBSTEPS, discretise, sampled
from modelspec.errors import DesignError
from modelspec.functions import with_clamped_roots
from modelspec.model import Model, names, symbols


@dataclass(frozen=True)
class Prediction:
    x: Value  # (14)
    F: Value  # (23)
    E: Value  # (24): the effect on x of each chosen signal, held over the sample


def distributions(
    model: Model, signals: Sequence[str], disturbed: bool = False
) -> tuple[sp.Matrix, sp.Matrix]:
    """How the named disturbances and faults enter the dynamics, and the outputs.

    What a fault does may hang on a disturbance, as a capacitor's loss does on the load. If
    `disturbed`, that is left open; otherwise the disturbance is at its nominal value.
    """
    plant, order = derivatives(model), names((*model.disturbances, *model.faults))
    F, Fy = fault_slopes(model) if disturbed else (plant.F, plant.Fy)
    columns = [order.index(name) for name in signals]
    return plant.E.row_join(F)[:, columns], plant.Ey.row_join(Fy)[:, columns]


def equations_at(
    model: Model,
    matrices: Sequence[sp.Matrix],
    x: Value,
    u: Value,
    disturbances: Value | None = None,
) -> tuple[Value, ...]:
    states = symbols(model.states)
    clamped = [with_clamped_roots(matrix, states) for matrix in matrices]
    more = {} if disturbances is None else {symbols(model.disturbances): disturbances}
    return evaluate(clamped, {states: x, symbols(model.inputs): u} | more)


def outputs_at(model: Model, x: Value, u: Value) -> Value:
    """Of the healthy plant; zero where they are undefined."""
    (outputs,) = equations_at(model, [derivatives(model).h], x, u)
    return where(finite(outputs), outputs, 0)


def predict(
    builder: Builder,
    x: Value,
    u: Value,
    distribution: sp.Matrix,
    around: Value | None = None,
    disturbances: Value | None = None,
) -> Prediction:
    """x⁺ = prediction.x + prediction.E d, for the signals d that enter by `distribution`.

    Runge-Kutta steps are not linear in d, and are linearised `around` a value; by default zero.
    """
    model = builder.model
    plant, method = derivatives(model), discretise(model).method
    if method == "rk4":
        d = as_value(np.zeros(distribution.cols)) if around is None else around
        return _runge_kutta(model, x, u, distribution, d, disturbances)
    if method == "exact":
        builder.freeze(plant.A.free_symbols)
        held = sampled(model)
        forcing = plant.f.xreplace(dict.fromkeys(symbols(model.states), sp.S.Zero))
        ahead = held.A @ x + held.hold @ equations_at(model, [forcing], x, u)[0]
        (midway,) = equations_at(model, [distribution], 0.5 * (x + ahead), u, disturbances)
        return Prediction(ahead, as_value(held.A), held.hold @ midway)
    f, A, E = equations_at(model, [plant.f, plant.A, distribution], x, u, disturbances)
    if method == "discrete":
        return Prediction(f, A, E)
    period = float(model.sample_time)
    return Prediction(x + period * f, np.eye(len(x)) + period * A, period * E)


def _runge_kutta(
    model: Model, x: Value, u: Value, distribution: sp.Matrix, d: Value, disturbances: Value | None
) -> Prediction:
    """Stepping the variational equation alongside gives the exact Jacobians of the steps."""
    plant, substeps = derivatives(model), discretise(model).substeps
    if substeps > MOST_SUBSTEPS:
        raise DesignError(
            f"the plant's fastest mode needs {substeps} Runge-Kutta steps in each sample,"
            f" and the limit is {MOST_SUBSTEPS}",
            "Sample faster, narrow the states' ranges, or replace that mode by its steady state.",
            model.source.place(("sample_time",)),
        )
    n, h = len(x), float(model.sample_time) / substeps

    def slopes(state: Value, sensitivity: Value) -> tuple[Value, Value]:
        f, A, E = equations_at(model, [plant.f, plant.A, distribution], state, u, disturbances)
        return (f + E @ d).named("rate"), A.named("A") @ sensitivity + beside([np.zeros((n, n)), E])

    def substep(state: Value, sensitivity: Value) -> tuple[Value, Value]:
        k1, s1 = slopes(state, sensitivity)
        k2, s2 = slopes(state + h / 2 * k1, sensitivity + h / 2 * s1)
        k3, s3 = slopes(state + h / 2 * k2, sensitivity + h / 2 * s2)
        k4, s4 = slopes(state + h * k3, sensitivity + h * s3)
        return (
            state + h / 6 * (k1 + k4 + 2 * (k2 + k3)),
            sensitivity + h / 6 * (s1 + s4 + 2 * (s2 + s3)),
        )

    ahead, sensitivity = repeat(substeps, substep, [x, np.eye(n, n + distribution.cols)])
    return Prediction(ahead - sensitivity[:, n:] @ d, sensitivity[:, :n], sensitivity[:, n:])
