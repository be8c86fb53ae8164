"""Estimating how a linear model's errors enter it: section 4 of Chen, Patton and Zhang (1996)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from codegen.schemes.linear.plant import Plant, scaled_plant
from codegen.schemes.linear.subspaces import norm, span
from modelspec.errors import InputError, SpecError
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.operating_points import evaluate_at
from modelspec.periods import unwrapped
from modelspec.reading import parse_expression
from modelspec.timeline import timeline
from modelspec.wording import counted
from symfdi.logs.reader import Log

_NEGLIGIBLE = 1e-3  # of the strongest direction
_ROUNDING = 1e-6  # of a column: less would spoil the plant's structural zeros


@dataclass(frozen=True, eq=False)
class Distribution:
    """What the linear model misses, as E · terms, and E = E1 E2 with E1 of full column rank."""

    states: tuple[str, ...]
    terms: tuple[str, ...]
    E: Array
    E1: Array
    E2: Array
    strengths: Array  # of each direction in the data, relative to the strongest
    explained: float  # the share of the model's error, noise included, that E · terms explains
    samples: int
    warnings: tuple[str, ...]

    @property
    def rank(self) -> int:
        return int(self.E1.shape[1])

    def to_dict(self) -> dict[str, Any]:
        plain = {key: np.asarray(value).tolist() for key, value in vars(self).items()}
        return plain | {"rank": self.rank}


def identify(
    model: Model,
    logs: Sequence[Log],
    terms: Sequence[str] | None = None,
    *,
    steady: bool = False,
    rank: int | None = None,
) -> Distribution:
    if not model.states or timeline(model).has_delays:
        cause = "E can be estimated only for a plant that has states and no delays"
        raise InputError(
            cause, "Shift the columns in the log, and leave `delay` out.", model.source.place()
        )
    if model.variable_step and not steady:
        cause = "E is estimated from evenly spaced samples"
        raise InputError(
            cause, "Pass --resample in place of a variable step.", model.source.place()
        )
    plant = scaled_plant(model)
    written = _second_order(model) if terms is None else {t: _term(model, t) for t in terms}
    most = min(len(model.states), len(written))
    if not written or not logs:
        raise InputError("there is nothing to fit", "Give at least one log and one term.")
    if rank is not None and not 1 <= rank <= most:
        raise InputError(f"the rank {rank} is not between 1 and {most}")
    pairs = [_equations(plant, log, sp.Matrix(list(written.values())), steady) for log in logs]
    Gamma, Psi = (np.vstack(part) for part in zip(*pairs, strict=True))
    usable = np.isfinite(Gamma).all(axis=1) & np.isfinite(Psi).all(axis=1)
    Gamma, Psi = Gamma[usable], Psi[usable]
    if len(Gamma) <= len(written):
        raise InputError(
            f"{counted(len(Gamma), 'complete sample')} cannot fit {counted(len(written), 'term')}",
            "Give more samples than terms.",
        )

    lengths = np.linalg.norm(Gamma, axis=0)
    lengths[lengths == 0] = 1
    solution, _, independent, _ = np.linalg.lstsq(Gamma / lengths, Psi, rcond=1e-9)
    E = (solution / lengths[:, None]).T
    E[np.abs(E) < _ROUNDING * np.abs(E).max(axis=0)] = 0
    directions, strengths, found = _directions(Gamma @ E.T, Psi, len(written))
    kept = directions[:, : rank or found]
    unit = plant.state_unit[:, None] / plant.period * E.any(axis=1, keepdims=True)
    reduced = unit * (kept @ kept.T @ E)
    E2 = np.linalg.svd(reduced, full_matrices=False)[2][: kept.shape[1]]
    E2 *= np.sign(np.take_along_axis(E2, np.abs(E2).argmax(axis=1)[:, None], axis=1))

    warnings = [warning for log in logs for warning in log.warnings]
    if independent < len(written):
        warnings.append(
            f"The data vary only {independent} of the {len(written)} terms independently, so E"
            " holds only where the plant was run."
        )
    if kept.shape[1] >= len(model.outputs):
        warnings.append("That many disturbances leave no residual; lower the rank or add sensors.")
    return Distribution(
        states=names(model.states),
        terms=tuple(written),
        E=unit * E,
        E1=reduced @ E2.T,
        E2=E2,
        strengths=strengths / (strengths[0] or 1),
        explained=float(((Gamma @ E.T) ** 2).sum() / ((Psi**2).sum() or 1)),
        samples=len(Gamma),
        warnings=tuple(warnings),
    )


def _second_order(model: Model) -> dict[str, sp.Expr]:
    moves = {
        f"({x.name} - {float(x.initial):g})" if x.initial else x.name: x.symbol - x.initial
        for x in model.states
    }
    squares = {f"{name}^2": move**2 for name, move in moves.items()}
    return squares | {f"{a}*{b}": moves[a] * moves[b] for a, b in combinations(moves, 2)}


def _term(model: Model, text: str) -> sp.Expr:
    try:
        return parse_expression(model, text, (), ("parameters", "states", "inputs"))
    except SpecError as error:
        raise InputError(error.cause, error.cure, f"the term {text!r}") from None


def _equations(plant: Plant, log: Log, terms: sp.Matrix, steady: bool) -> tuple[Array, Array]:
    """Rows of Γ, the terms, and of Ψ, what the linear model leaves over."""
    system, n = plant.original, len(plant.x0)
    if (seen := span(system.C, norm(system.C)).shape[1]) < n:
        raise InputError(
            f"estimating E needs the whole state, but rank(C) = {seen} for {n} states",
            "Use a spec with an output for each state, and a log from a simulator or a test rig.",
            plant.model.source.place(("outputs",)),
        )
    v = np.column_stack([log.u - plant.u0, np.ones(len(log.u))])
    w = (unwrapped(log.y, plant.model.outputs) - plant.y0) / plant.output_unit - v @ system.D.T
    x = w / system.output_noise @ np.linalg.pinv(system.C / system.output_noise[:, None]).T

    def at(states: Array, inputs: Array) -> Array:
        points = np.hstack([plant.x0 + plant.state_unit * states, inputs])
        return evaluate_at(plant.model, terms, points)[:, :, 0]

    if steady:
        return at(x, log.u), system.discrete * x - x @ system.A.T - v @ system.B.T
    missed = x[1:] - x[:-1] @ plant.sampled.A.T - v[:-1] @ plant.sampled.B.T
    before, after = at(x[:-1], log.u[:-1]), at(x[1:], log.u[:-1])
    return before if system.discrete else (before + after) / 2, missed @ np.linalg.pinv(
        plant.hold
    ).T


def _directions(fitted: Array, errors: Array, terms: int) -> tuple[Array, Array, int]:
    """Those of the fitted error, their strengths, and how many are more than a fit to noise."""
    _, strengths, rows = np.linalg.svd(fitted, full_matrices=False)
    scatter = np.linalg.norm((errors - fitted) @ rows.T, axis=0) / np.sqrt(len(errors) - terms)
    by_chance = 2 * (np.sqrt(terms) + np.sqrt(fitted.shape[1])) * scatter
    # The errors are in units of the sensors' noise, so far less than 1 is rounding.
    clear = strengths > np.maximum(by_chance, max(_NEGLIGIBLE * strengths[0], 1e-6))
    return rows.T, strengths, int(np.cumprod(clear).sum())
