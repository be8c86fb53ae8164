"""A nonlinear plant over one sample: the next state, and its slopes in the last one and in d."""

import math
from collections.abc import Callable

import numpy as np

from codegen.program.control import repeat
from codegen.program.operations import beside
from codegen.program.values import Value, as_value
from modelspec.discretisation import MOST_SUBSTEPS, discretise
from modelspec.errors import DesignError
from modelspec.model import Model

Slopes = Callable[[Value], tuple[Value, ...]]  # f, A and E at a state
Span = Value | float

# For each stage in turn, in steps: how far ahead it looks, and its weight.
_STAGES = np.array([0, 1 / 6, 1 / 2, 1 / 3, 1 / 2, 1 / 3, 1, 1 / 6])
_TAYLOR_TERMS = 5


def integrate(
    model: Model, slopes: Slopes, x: Value, d: Value, share: float, ratio: Span
) -> tuple[Value, ...]:
    """dx/dt = f + E d over that share of a step of `ratio` sample times.

    Third comes an estimate of the error, or 0.
    """
    how, n = discretise(model), len(x)
    if how.substeps > MOST_SUBSTEPS:
        raise DesignError(
            f"the plant's fastest mode needs {how.substeps} Runge-Kutta steps in each sample,"
            f" and the limit is {MOST_SUBSTEPS}",
            'Write integrator = "exponential", which suits a stiff plant.',
            model.source.place(("sample_time",)),
        )
    steps = math.ceil(share * how.substeps)
    h, start = (
        float(model.sample_time) * share / steps * ratio,
        [x, as_value(np.eye(n, n + len(d)))],
    )
    if how.method == "rk4":
        return *repeat(steps, lambda *at: _runge_kutta(slopes, d, h, *at), start), as_value(0)

    def substep(*at: Value) -> list[Value]:
        return _exponential(slopes, d, h, how.squarings, *at)

    return repeat(steps, substep, [*start, np.zeros(n)])


def _runge_kutta(slopes: Slopes, d: Value, h: Span, x: Value, S: Value) -> list[Value]:
    """Stepping the variational equation alongside gives the exact Jacobians of the step."""

    def stage(k: Value, s: Value, x_sum: Value, S_sum: Value, table: Value) -> list[Value]:
        lead, weight = table[0].named("lead"), table[1].named("weight")
        f, A, E = slopes(x + lead * k)
        k = (f + E @ d).named("k")
        s = (A @ (S + lead * s) + beside([np.zeros(A.shape), E])).named("s")
        x_sum, S_sum = (x_sum + weight * k).named("x"), (S_sum + weight * s).named("S")
        return [k, s, x_sum, S_sum, table[np.roll(np.arange(len(table)), -2)]]

    return list(repeat(4, stage, [np.zeros(x.shape), np.zeros(S.shape), x, S, h * _STAGES])[2:4])


def _exponential(
    slopes: Slopes, d: Value, h: Span, squarings: int, x: Value, S: Value, error: Value
) -> list[Value]:
    """The linearisation's exact solution, corrected for what the plant adds to it at the end.

    With Γ(τ) = ∫ exp(A t) dt, the correction is Γ(h/3) times that remainder. This gives third
    order for slow modes, and the remainder's whole steady effect for fast ones.
    """
    f, A, E = slopes(x)
    rate, n = (f + E @ d).named("k"), len(x)
    growth, hold = _sampled(A, h / 3, squarings)
    pushed = hold @ beside([rate, np.zeros((n, n)), E])
    (moved,) = repeat(3, lambda z: [z + growth @ z + pushed], [beside([np.zeros(n), S])])
    step = moved[:, 0].named("step")
    f, _, E = slopes(x + step)
    correction = (hold @ (f + E @ d - rate - A @ step)).named("correction")
    # An earlier error dies out with its mode.
    (left,) = repeat(3, lambda z: [z + growth @ z], [error])
    return [(x + step + correction).named("x"), moved[:, 1:].named("S"), left + correction]


def exact_step(A: Value, span: Span, squarings: int) -> tuple[Value, Value]:
    """Φ and Γ."""
    growth, hold = _sampled(A, span, squarings)
    return (np.eye(len(A)) + growth).named("transition"), hold


def _sampled(A: Value, span: Span, squarings: int) -> tuple[Value, Value]:
    """exp(A τ) − I and Γ(τ). With I left out, the slow modes are not lost to rounding."""
    n, short = len(A), span / 2**squarings
    series = as_value(np.eye(n))
    for term in range(_TAYLOR_TERMS, 1, -1):
        series = np.eye(n) + (A @ series) * (short / term)
    both = beside([A @ series, series]) * short
    if squarings:
        (both,) = repeat(squarings, lambda M: [2 * M + M[:, :n] @ M], [both])
    return both[:, :n].named("growth"), both[:, n:].named("hold")
