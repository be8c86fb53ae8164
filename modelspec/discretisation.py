"""How a model is carried from one sample to the next."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from modelspec.derivatives import derivatives, is_affine, linearisation
from modelspec.model import Model, symbols
from modelspec.numeric import Array, to_array
from modelspec.operating_points import evaluate_at, operating_points
from modelspec.timing import LONGEST_STEP, variable_step_obstacle

# |λ|·h for a Runge-Kutta substep: accurate, and merely safe for modes that die within a sample.
_ACCURATE_STEP, _STABLE_STEP = 0.3, 1.0
_STIFF_SUBSTEPS = 16
_EXPONENTIAL_SUBSTEPS = 4  # as Newton steps do, they bring a fast state to rest after a jump
_TAYLOR_STEP = 1 / 16  # |λ|·h for the series, which is still stable for a mode 50 times as fast
_MOST_GROWTH = 1e16  # in one sample; past it, rounding outgrows the state itself
MOST_SUBSTEPS = 5000


@dataclass(frozen=True)
class Discretisation:
    """With T the sample time and the inputs held:

    discrete   x⁺ = f(x, u)
    exact      x⁺ = Φ x + Γ (f(x, u) − A x), with Φ = exp(A T) and Γ = ∫₀ᵀ exp(A τ) dτ
    euler      x⁺ = x + T f(x, u)
    rk4        `substeps` classical Runge-Kutta steps of T / substeps
    exponential   `substeps` exponential Rosenbrock steps, each exact for the plant's linearisation
               where it begins. Its matrix exponential takes so many `squarings`
    """

    method: Literal["discrete", "exact", "euler", "rk4", "exponential"]
    substeps: int = 1
    squarings: int = 0

    @property
    def is_stepped(self) -> bool:
        return self.method in ("rk4", "exponential")


@lru_cache(maxsize=16)
def discretise(model: Model) -> Discretisation:
    if model.variable_step and (obstacle := variable_step_obstacle(model)):
        raise model.source.error(("variable_step",), *obstacle)
    if model.discrete or not model.states:
        return Discretisation("discrete")
    if model.integrator == "euler":
        return Discretisation("euler")
    if model.integrator in (None, "exact") and _has_constant_state_matrix(model):
        # A variable step sums the series as it runs. A chain of integrators needs terms too.
        fastest = max(max(_radii(model)), 1) / _TAYLOR_STEP if model.variable_step else 1
        return Discretisation("exact", squarings=math.ceil(math.log2(fastest)))
    if model.integrator == "exact":
        raise model.source.error(
            ("integrator",),
            "the dynamics are not linear in the states, so they have no exact discretisation",
            'Use "rk4", or leave the key out.',
        )
    if model.integrator == "exponential" or (model.integrator is None and is_stiff(model)):
        fastest = max(_radii(model)) / (3 * _EXPONENTIAL_SUBSTEPS * _TAYLOR_STEP)
        squarings = math.ceil(math.log2(max(fastest, 1)))
        return Discretisation("exponential", _EXPONENTIAL_SUBSTEPS, squarings)
    return Discretisation("rk4", runge_kutta_steps(model))


def runge_kutta_steps(model: Model) -> int:
    """Enough for the fastest mode over most of the ranges; slopes at kinks are outliers."""
    fastest = float(np.quantile(_radii(model), 0.9))
    accurate, stable = (math.ceil(fastest / step) for step in (_ACCURATE_STEP, _STABLE_STEP))
    return max(1, min(accurate, max(stable, _STIFF_SUBSTEPS)))


def is_stiff(model: Model) -> bool:
    """Whether Runge-Kutta steps, with their sparse products, cost more than dense exponentials."""
    n, entries = len(model.states), len(derivatives(model).A.todok())
    return runge_kutta_steps(model) > max(_STIFF_SUBSTEPS, 4 * n**2 / max(entries, n))


def _has_constant_state_matrix(model: Model) -> bool:
    plant, states = derivatives(model), set(symbols(model.states))
    return all(is_affine(equation, states) for equation in plant.f) and (
        plant.A.free_symbols <= model.parameter_values.keys()
    )


@lru_cache(maxsize=16)
def _radii(model: Model) -> list[float]:
    """|λ|·T of the fastest mode over the longest step, at points of the ranges."""
    slopes = evaluate_at(model, derivatives(model).A, operating_points(model, 24))
    radii = [np.abs(np.linalg.eigvals(A)).max(initial=0) for A in slopes if np.isfinite(A).all()]
    longest = float(model.sample_time) * (LONGEST_STEP if model.variable_step else 1)
    return [float(radius) * longest for radius in radii] or [0.0]


def zero_order_hold(A: Array, period: float) -> tuple[Array, Array]:
    """Φ = exp(A T) and Γ = ∫₀ᵀ exp(A τ) dτ, accurate in any units, with structural zeros."""
    from scipy.linalg import expm, matrix_balance

    if not (n := len(A)):
        return A, A
    balanced, (scale, _) = matrix_balance(A * period, permute=False, separate=True)
    both = expm(np.block([[balanced, np.eye(n)], [np.zeros((n, 2 * n))]]))
    reached = (A != 0) | np.eye(n, dtype=bool)
    for _ in range(n.bit_length()):
        reached = (reached * 1.0) @ reached > 0
    restore = reached * scale[:, None] / scale
    return both[:n, :n] * restore, both[:n, n:] * restore * period


def transition(model: Model, A: Array) -> tuple[Array, Array]:
    """Φ and Γ over one sample, where the model's equations have the slopes A."""
    period, identity = float(model.sample_time), np.eye(len(A))
    if model.discrete:
        return A, identity
    if model.integrator == "euler":
        return identity + period * A, period * identity
    with np.errstate(all="ignore"):
        return zero_order_hold(A, period)


@dataclass(frozen=True)
class SampledPlant:
    """The linearisation at the nominal point (x0, u0), sampled with every input held:

        x⁺ − x0 = drift + A (x − x0) + B (u − u0) + E d + F θ
        y − y0 = C (x − x0) + D (u − u0) + Ey d + Fy θ

    `hold` maps a constant added to the model's equations to its effect on x⁺.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    Ey: Array
    F: Array
    Fy: Array
    hold: Array
    drift: Array
    x0: Array
    u0: Array
    y0: Array


@lru_cache(maxsize=16)
def sampled(model: Model) -> SampledPlant:
    """Entries that are undefined at the nominal point count as zero."""
    exact = vars(linearisation(model))
    plant = {
        name: np.nan_to_num(to_array(matrix), posinf=0, neginf=0) for name, matrix in exact.items()
    }
    x0 = np.array([float(state.initial) for state in model.states])
    u0 = np.array([float(signal.nominal) for signal in model.inputs])
    drift = plant["f"][:, 0] - (x0 if model.discrete else 0)
    A, hold = transition(model, plant["A"])
    if not np.isfinite(A).all() or np.abs(np.linalg.eigvals(A)).max(initial=0) > _MOST_GROWTH:
        raise model.source.error(
            ("sample_time",),
            "an unstable mode grows past the precision of floating point within one sample",
            "Check the signs in the dynamics, or sample faster.",
        )
    return SampledPlant(
        A=A,
        **{name: hold @ plant[name] for name in ("B", "E", "F")},
        **{name: plant[name] for name in ("C", "D", "Ey", "Fy")},
        hold=hold,
        drift=hold @ drift,
        x0=x0,
        u0=u0,
        y0=plant["h"][:, 0],
    )
