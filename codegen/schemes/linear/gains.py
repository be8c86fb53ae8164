"""Observer gains K, for A − K C, by poles or by a Riccati equation. Unobservable modes stay."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Annotated

import numpy as np
from pydantic import Field

from codegen.schemes.base import option_error
from codegen.schemes.bases import upright_axes
from codegen.schemes.linear.generator import Infeasible
from codegen.schemes.linear.nullspace import kalman_predictor
from codegen.schemes.linear.plant import System
from codegen.schemes.linear.subspaces import TOLERANCE, complement, norm, observable, span
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array

PolesOption = float | Annotated[list[float | tuple[float, float]], Field(min_length=1)] | None
Poles = Sequence[complex] | None  # a complex one stands for a conjugate pair
POLES = (
    "The observer's poles, in the spec's time domain: one for all, or a list in which [re, im] is"
    " a conjugate pair"
)


def read_poles(model: Model, spec: ObserverSpec, given: PolesOption) -> tuple[Poles, Poles]:
    """For the original system, whose time is counted in samples, and for the sampled one."""
    if given is None:
        return None, None
    listed = given if isinstance(given, list) else [given]
    poles = [complex(*pole) if isinstance(pole, tuple) else complex(pole) for pole in listed]
    if any(abs(pole) >= 1 if model.discrete else pole.real >= 0 for pole in poles):
        where = "inside the unit circle" if model.discrete else "with a negative real part"
        raise option_error(model, spec, "poles", "a pole is not stable", f"Give poles {where}.")
    if (count := sum(2 if pole.imag else 1 for pole in poles)) > len(model.states):
        cause = f"it lists {count} poles for {len(model.states)} states"
        raise option_error(model, spec, "poles", cause, "A pair [re, im] counts as two.")
    if model.discrete:
        return poles, poles
    poles = [pole * float(model.sample_time) for pole in poles]
    return poles, [complex(np.exp(pole)) for pole in poles]


def gain(system: System, A: Array, C: Array, poles: Poles, basis: Array | None = None) -> Array:
    """The Riccati gain if there are no poles. With a basis, A and C are in its coordinates."""
    seen = observable(A, C)[0]
    A, C = seen.T @ A @ seen, C @ seen
    if not seen.size:
        return np.zeros((len(seen), len(C)))
    if poles is not None:
        return seen @ place(A, C, poles)
    spread = (seen if basis is None else basis @ seen).T * system.state_noise
    return seen @ _riccati(system, A, C, np.linalg.norm(spread, axis=1))


def _riccati(system: System, A: Array, C: Array, state_noise: Array) -> Array:
    from scipy.linalg import solve_continuous_are

    noise = system.output_noise if len(C) == len(system.C) else np.ones(len(C))
    if system.discrete:
        part = replace(system, A=A, C=C, state_noise=state_noise, output_noise=noise)
        predictor = kalman_predictor(part)
        return predictor.M @ predictor.K
    try:
        P = solve_continuous_are(A.T, C.T, np.diag(state_noise**2), np.diag(noise**2))
    except (np.linalg.LinAlgError, ValueError):
        raise Infeasible("its Riccati equation is too ill-conditioned to solve") from None
    return P @ C.T / noise**2


def place(A: Array, C: Array, poles: Sequence[complex]) -> Array:
    """For an observable pair. The list is used from its start, and again if it is too short.

    Each pole gets the left eigenvector that needs the least gain, and is then deflated. So a pole
    may be repeated more often than there are outputs.
    """
    outputs = span(C, norm(C))
    if outputs.shape[1] == len(A) and is_one_real_pole(poles):
        return (A - poles[0].real * np.eye(len(A))) @ np.linalg.pinv(C)  # (25) of Chen et al.
    C = outputs.T @ C
    K, rest, wanted = np.zeros(C.shape[::-1]), np.eye(len(A)), cycle(poles)
    while size := rest.shape[1]:
        pole = next(wanted)
        paired = bool(pole.imag) and size > 1
        shifted = rest.T @ A @ rest - (pole if paired else pole.real) * np.eye(size)
        # Rows [w g] with w (A − λ I) = g C, where g = w K.
        rows = np.linalg.svd(np.vstack([shifted, -C @ rest]))[0][:, size:].conj().T
        axes, lengths, _ = np.linalg.svd(rows[:, :size])
        best = upright_axes(axes.conj().T @ rows, np.pad(lengths, (0, len(rows) - len(lengths))))
        chosen = _real_pair(best, size) if paired else best[:1].real
        K += rest @ np.linalg.pinv(chosen[:, :size]) @ chosen[:, size:]
        rest = rest @ complement(np.linalg.qr(chosen[:, :size].T)[0])
    return K @ outputs.T


def is_one_real_pole(poles: Sequence[complex]) -> bool:
    return len(set(poles)) == 1 and not poles[0].imag


def _real_pair(rows: Array, size: int) -> Array:
    """The real and imaginary parts of a row whose two parts are well apart."""
    trials = [rows[0], *(rows[0] + turn * row for row in rows[1:2] for turn in (1, 1j))]
    pairs = [np.array([trial.real, trial.imag]) for trial in trials]
    apart = np.array([np.linalg.svd(pair[:, :size], compute_uv=False)[-1] for pair in pairs])
    return pairs[np.argmax(apart >= (1 - TOLERANCE) * apart.max())]
