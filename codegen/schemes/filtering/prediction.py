"""The discretised model and its Jacobians, as a piece of a step program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.equations import evaluate
from codegen.program.operations import finite, where
from codegen.program.values import Operand, Value, as_value, function, opaque
from codegen.schemes.filtering.integrators import integrate
from codegen.schemes.filtering.timing import ONE_SAMPLE, StepLength
from modelspec.curvature import point_signals, tangent
from modelspec.derivatives import derivatives, linearisation
from modelspec.discretisation import discretise, sampled, zero_order_hold
from modelspec.model import Model, names, symbols
from modelspec.numeric import to_finite_array
from modelspec.substitution import with_clamped_roots
from modelspec.timeline import monitor_timeline


@dataclass(frozen=True)
class Prediction:
    x: Value  # (14)
    F: Value  # (23)
    E: Value  # (24): the effect on x of each chosen signal, held over the sample
    error: Operand = 0  # of x, where the integrator estimates it


def distributions(
    model: Model, signals: Sequence[str], disturbed: bool = False
) -> tuple[sp.Matrix, sp.Matrix]:
    """How the named disturbances and faults enter the dynamics, and the outputs.

    What a fault does may hang on a disturbance, as a capacitor's loss does on the load. If
    `disturbed`, that is left open; otherwise the disturbance is at its nominal value.
    """
    plant = tangent(model) if disturbed else derivatives(model)
    order = names((*model.disturbances, *model.faults))
    columns = [order.index(name) for name in signals]
    return plant.E.row_join(plant.F)[:, columns], plant.Ey.row_join(plant.Fy)[:, columns]


def signal_slope(model: Model, signal: str) -> sp.Matrix:
    """Its column in the dynamics and then in the outputs, with the disturbances left open."""
    return sp.Matrix.vstack(*distributions(model, [signal], disturbed=True))


_clamped = lru_cache(maxsize=256)(with_clamped_roots)


def equations_at(
    model: Model,
    matrices: Sequence[sp.Matrix],
    x: Value,
    u: Value,
    disturbances: Value | None = None,
) -> tuple[Value, ...]:
    states = symbols(model.states)
    clamped = [_clamped(sp.ImmutableMatrix(matrix), states) for matrix in matrices]
    more = {} if disturbances is None else {symbols(point_signals(model)): disturbances}
    return evaluate(clamped, {states: x, symbols(model.inputs): u} | more)


def dynamics_at(
    model: Model, distribution: sp.Matrix, x: Value, u: Value, disturbances: Value | None
) -> tuple[Value, ...]:
    """f, A and the distribution."""
    plant, rate = derivatives(model.as_graph), "next_x" if model.discrete else "rate"
    purpose = (
        "The healthy plant's dynamics, and their slopes: A in the states, E in unknown inputs."
    )
    matrices = {rate: plant.f, "A": plant.A, "E": distribution}
    return _function(model, "dynamics", purpose, matrices, x, u, disturbances)


def readings_at(
    model: Model, distribution: sp.Matrix, x: Value, u: Value, disturbances: Value | None
) -> tuple[Value, ...]:
    """h, C and the distribution."""
    plant = tangent(model.as_graph)
    purpose = (
        "The healthy plant's outputs, and their slopes: C in the states, Ey in unknown inputs."
    )
    matrices = {"expected": plant.h, "C": plant.C, "Ey": distribution}
    return _function(model, "outputs", purpose, matrices, x, u, disturbances)


def _function(
    model: Model, name: str, purpose: str, matrices: Mapping[str, sp.Matrix], *at: Value | None
) -> tuple[Value, ...]:
    given: list[Any] = [
        x if x is None else opaque(x).named(k) for x, k in zip(at, "xud", strict=True)
    ]
    with function(name, purpose):
        found = equations_at(model, list(matrices.values()), *given)
        return tuple(value.named(label) for value, label in zip(found, matrices, strict=True))


def outputs_at(model: Model, x: Value, u: Value) -> Value:
    """Of the healthy plant; zero where they are undefined."""
    (outputs,) = equations_at(model, [derivatives(model).h], x, u)
    return where(finite(outputs), outputs, 0)


def predict(
    builder: Builder,
    x: Value,
    inputs: Sequence[Value],
    distribution: sp.Matrix,
    around: Value | None = None,
    disturbances: Value | None = None,
    length: StepLength = ONE_SAMPLE,
) -> list[Prediction]:
    """x⁺ = prediction.x + prediction.E d, for the signals d that enter by `distribution`.

    There is one for the end of each piece of the sample, each of which has its own `inputs`. A
    continuous step is not linear in d, and is linearised `around` a value; by default zero.
    """
    found: list[Prediction] = []
    for u, share in zip(inputs, monitor_timeline(builder.model).spans, strict=True):
        pushed = found[-1].E @ around if found and around is not None else 0 * x
        start = found[-1].x + pushed if found else x
        new = _over(builder, share, length, start, u, distribution, around, disturbances)
        if found:
            F, last = new.F, found[-1]
            new = Prediction(new.x - F @ pushed, F @ last.F, F @ last.E + new.E, new.error)
        found.append(new)
    return found


def _over(
    builder: Builder,
    share: float,
    length: StepLength,
    x: Value,
    u: Value,
    distribution: sp.Matrix,
    around: Value | None,
    disturbances: Value | None,
) -> Prediction:
    model = builder.model
    plant, method = derivatives(model), discretise(model).method
    if discretise(model).is_stepped:
        d = as_value(np.zeros(distribution.cols)) if around is None else around
        slopes = partial(dynamics_at, model, distribution, u=u, disturbances=disturbances)
        ahead, sensitivity, error = integrate(model, slopes, x, d, share, length.ratio)
        F, E = sensitivity[:, : len(x)], sensitivity[:, len(x) :]
        return Prediction(ahead - E @ d, F, E, error)
    if method == "exact":
        builder.freeze(plant.A.free_symbols)
        Phi, hold = length.exact or (sampled(model).A, sampled(model).hold)
        if share < 1:
            span = share * float(model.sample_time)
            Phi, hold = zero_order_hold(to_finite_array(linearisation(model).A), span)
        forcing = plant.f.xreplace(dict.fromkeys(symbols(model.states), sp.S.Zero))
        ahead = Phi @ x + hold @ equations_at(model, [forcing], x, u)[0]
        (midway,) = equations_at(model, [distribution], 0.5 * (x + ahead), u, disturbances)
        if around is not None and around.known.any() and distribution.has(*symbols(model.states)):
            pushed = ahead + hold @ (midway @ around)  # d moves the state that it multiplies
            (midway,) = equations_at(model, [distribution], 0.5 * (x + pushed), u, disturbances)
        return Prediction(ahead, as_value(Phi), hold @ midway)
    f, A, E = dynamics_at(model, distribution, x, u, disturbances)
    if method == "discrete":
        return Prediction(f, A, E)
    period = share * float(model.sample_time) * length.ratio
    return Prediction(x + period * f, np.eye(len(x)) + period * A, period * E)
