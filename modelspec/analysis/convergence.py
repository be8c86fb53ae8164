"""Li's Theorem 5, a sufficient condition for the `uieko` to converge on a nonlinear plant.

For x⁺ = f(x, u) + E(x) d and y = H x, with L = ‖Δf‖ + ‖ΔE‖ over the ranges and P bounded,

    λmin(F P Fᵀ + Q) ≥ L ‖P‖ / (1 − ς)                                                   (30)

makes the error shrink by 1 − ς in each step. So Q = L ‖P‖ I / (1 − ς) satisfies it. By (25),
‖P‖ ≤ ‖(Hᵀ R⁻¹ H)⁻¹‖ where H has full column rank, which gives a constant Q. Where it has not, (25)
gives ‖P⁺‖ ≥ λmin(F P Fᵀ + Q), so with L ≥ 1 no Q meets (30) and keeps P bounded.

The proof rests on the mean value theorem, so f and E must not jump.

A continuous plant is taken in the paper's form, x⁺ = x + T f, and norms are in the spec's units.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from modelspec.analysis.decoupling import state_rank
from modelspec.analysis.intervals import Box, enclose, may_jump, operating_box, tightened
from modelspec.analysis.scaled import known_scales
from modelspec.derivatives import derivatives, is_affine, jacobian, linearisation
from modelspec.model import Disturbance, Fault, Model, symbols
from modelspec.numeric import to_array
from modelspec.wording import listed

SHRINKAGE = 0.1  # ς
_SPLITS_IN_ALL = 64


@dataclass(frozen=True)
class Convergence:
    """Upper bounds by interval arithmetic, infinite where none was found.

    `delta_F` holds what each fault adds to ‖ΔE‖ in its own observer, if ‖Δf‖ is bounded.
    Q = `Q_over_P`·‖P‖·I meets (30), and so does Q = `Q`·I where that is not None.
    """

    delta_f: float
    delta_E: float
    delta_F: Mapping[str, float]
    Q_over_P: float
    Q: float | None
    guaranteed: bool  # if only on the condition that the explanation names
    explanation: str


def convergence(model: Model) -> Convergence:
    plant, box = derivatives(model), operating_box(model)
    period = sp.S.One if model.discrete else model.sample_time
    slope = plant.A if model.discrete else sp.eye(len(model.states)) + period * plant.A

    def bound(signal: Disturbance | Fault, direction: sp.Matrix) -> float:
        size = signal.symbol - model.healthy[signal.symbol]
        norm = _norm_bound(jacobian(direction, symbols(model.states)), box)
        return norm and norm * enclose(period * size, box).magnitude

    delta_f = _norm_bound(slope, box)
    delta_E = math.fsum(bound(d, plant.E[:, j]) for j, d in enumerate(model.disturbances))
    # Second derivatives are dear, and of no use once the theorem is out of reach.
    faults = model.faults if math.isfinite(delta_f) else ()
    delta_F = {fault.name: bound(fault, plant.F[:, j]) for j, fault in enumerate(faults)}
    ratio = (delta_f + delta_E) / (1 - SHRINKAGE)
    Q, guaranteed, explanation = _conclusion(model, delta_f, delta_E, ratio)
    return Convergence(delta_f, delta_E, delta_F, ratio, Q, guaranteed, explanation)


def _norm_bound(matrix: sp.Matrix, box: Box) -> float:
    entries = matrix.todok()
    low, high = np.zeros(matrix.shape), np.zeros(matrix.shape)
    for index, entry in entries.items():
        bounds = tightened(entry, box, _SPLITS_IN_ALL // len(entries))
        if bounds.magnitude > 1e150:
            return math.inf
        low[index], high[index] = bounds.low, bounds.high
    by_size = np.linalg.norm(np.maximum(-low, high), 2)
    by_centre = (np.linalg.norm(high + low, 2) + np.linalg.norm(high - low, 2)) / 2
    return float(min(by_size, by_centre)) * (1 + 1e-12)  # the norms themselves are rounded


def _conclusion(
    model: Model, delta_f: float, delta_E: float, ratio: float
) -> tuple[float | None, bool, str]:
    sufficient = "The theorem is only sufficient: the observer may well converge without it."
    if math.isinf(ratio):
        cause = _why_unbounded(model, math.isinf(delta_f))
        text = f"Li's Theorem 5 gives no guarantee of convergence: {cause}. {sufficient}"
        return None, False, text
    scope = "Over the ranges" if model.discrete else "Over the ranges, with Euler steps,"
    bounds = f"{scope} ‖Δf‖ ≤ {_rounded_up(delta_f)} and ‖ΔE‖ ≤ {_rounded_up(delta_E)}"
    if uncovered := _outside_the_theorem(model):
        return None, False, f"{bounds}. Li's Theorem 5 does not cover {uncovered}. {sufficient}"
    rule = f"Q = {_rounded_up(ratio)}·‖P‖·I meets Li's inequality (30)"
    if state_rank(model) == len(model.states) and (scales := known_scales(model)):
        whitened = to_array(linearisation(model).C) / scales.output_noise[:, None]
        if (weakest := np.linalg.svd(whitened, compute_uv=False)[-1]) > 1e-150:
            Q = ratio / float(weakest) ** 2
            text = (
                f"{bounds}. With R from the outputs' noise, Q = {_rounded_up(Q)}·I or more meets"
                " the inequality of Li's Theorem 5: the observer converges for as long as the plant"
                " and the estimate stay in the ranges and the rank condition holds."
            )
            return Q, True, text
    if delta_f + delta_E >= 1:
        text = (
            f"{bounds}. {rule}, but with a state unmeasured P then grows without bound, so"
            f" Theorem 5 gives no guarantee. {sufficient}"
        )
        return None, False, text
    text = f"{bounds}. {rule}: by Theorem 5 the observer converges while P stays bounded."
    return None, True, text


def _why_unbounded(model: Model, is_delta_f: bool) -> str:
    plant = derivatives(model)
    used = plant.A.free_symbols if is_delta_f else plant.E.free_symbols
    if not is_delta_f:
        used |= {
            d.symbol for j, d in enumerate(model.disturbances) if plant.E[:, j].free_symbols & used
        }
    signals = (*model.states, *model.inputs, *model.disturbances)
    missing = [signal.name for signal in signals if signal.symbol in used and not signal.range]
    norm = "‖Δf‖" if is_delta_f else "‖ΔE‖"
    if missing:
        return f"no bound on {norm} was found, with no range declared for {listed(missing, 'or')}"
    return f"no bound on {norm} was found, so a slope may be unbounded within the ranges"


def _outside_the_theorem(model: Model) -> str | None:
    plant, states = derivatives(model), set(symbols(model.states))
    disturbances, box = set(symbols(model.disturbances)), operating_box(model)
    is_constant = plant.C.free_symbols <= model.parameter_values.keys()
    is_disturbed = model.measurements.free_symbols & disturbances
    if is_disturbed or not is_constant or not all(is_affine(h, states) for h in plant.h):
        return "outputs that are nonlinear or disturbed"
    if not all(is_affine(equation, disturbances) for equation in model.dynamics):
        return "disturbances that enter nonlinearly"
    if any(may_jump(entry, box, states) for entry in (*plant.f, *plant.E.todok().values())):
        return "equations that may jump within the ranges, as `sign`, `step` and `where` can"
    return None


def _rounded_up(value: float) -> str:
    """A bound must still be one when it is printed."""
    nearest = f"{value:.4g}"
    return nearest if float(nearest) >= value else f"{value * 1.0005:.4g}"
