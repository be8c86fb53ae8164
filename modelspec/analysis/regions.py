"""How a verdict changes over the operating range, where the linearisation is not constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import sympy as sp

from modelspec.analysis.decoupling import Grade, Verdict, decoupling_at
from modelspec.analysis.points import NEARBY, SPREAD, operating_point
from modelspec.analysis.rank_drops import Branch, Entries, GenericRank, generic_rank
from modelspec.analysis.witnesses import is_excluded, witness
from modelspec.curvature import slopes_to_judge
from modelspec.model import Model, names
from modelspec.printing import to_text

_LARGE_SURVEY = 300  # states × questions, past which only two points are tried


@dataclass(frozen=True)
class RankOverRanges:
    """A generic rank, the conditions under any of which it drops, and whether the ranges meet one.

    `in_ranges` is `never` (proved by interval arithmetic), `somewhere` (at `witness`) or `unknown`.
    """

    generic_rank: int
    grade: Grade
    drops_where: tuple[str, ...]
    in_ranges: Literal["never", "somewhere", "unknown"]
    witness: Mapping[str, float] | None = None


@dataclass(frozen=True)
class LocalVerdict:
    """The verdict on the linearisation at one sampled point. It says nothing of other points."""

    point: Mapping[str, float]
    verdict: Verdict


@dataclass(frozen=True)
class Region:
    """A rank is None where its minors are too large to analyse."""

    E: RankOverRanges | None
    CE: RankOverRanges | None
    local: tuple[LocalVerdict, ...]


def region(model: Model, signals: tuple[str, ...]) -> Region:
    E, G = _directions(model, signals)
    n, p, q = len(model.states), len(model.outputs), len(signals)
    CE: Entries = {}
    for (i, state), slope in slopes_to_judge(model).C.todok().items():
        for j in range(q):
            if (state, j) in E:
                CE[i, j] = CE.get((i, j), 0) + slope * E[state, j]
    prompt = G | _shifted(CE, p, 0) | _shifted(G, p, q)
    direct = generic_rank(model, G)
    both = generic_rank(model, {index: entry for index, entry in prompt.items() if entry != 0})
    if both is not None and direct is not None:
        both = GenericRank(both.rank - direct.rank, both.proved and direct.proved, both.branches)
    return Region(
        _over_ranges(model, generic_rank(model, E | _shifted(G, n, 0))),
        _over_ranges(model, both if direct is not None else None),
        _survey(model, signals),
    )


def _directions(model: Model, signals: tuple[str, ...]) -> tuple[Entries, Entries]:
    plant = slopes_to_judge(model)
    order = names((*model.disturbances, *model.faults))
    place = {order.index(name): column for column, name in enumerate(signals)}

    def cut(of_disturbances: sp.Matrix, of_faults: sp.Matrix) -> Entries:
        entries = of_disturbances.todok() | _shifted(of_faults.todok(), 0, len(model.disturbances))
        return {(i, place[j]): entry for (i, j), entry in entries.items() if j in place}

    return cut(plant.E, plant.F), cut(plant.Ey, plant.Fy)


def _shifted(entries: Entries, down: int, right: int) -> Entries:
    return {(i + down, j + right): entry for (i, j), entry in entries.items()}


@lru_cache(maxsize=1024)
def _over_ranges(model: Model, rank: GenericRank | None) -> RankOverRanges | None:
    if rank is None:
        return None
    conditions = tuple(_condition(branch) for branch in rank.branches)
    known: tuple[int, Grade, tuple[str, ...]]
    known = rank.rank, "proved" if rank.proved else "sampled", conditions
    possible = []
    for branch in (branch for branch in rank.branches if not is_excluded(model, branch)):
        possible.append(branch)
        if point := witness(model, branch):
            return RankOverRanges(*known, "somewhere", {s.name: x for s, x in point.items()})
    return RankOverRanges(*known, "unknown" if possible else "never")


def _condition(branch: Branch) -> str:
    def equation(expression: sp.Expr) -> str:
        terms = sp.Add.make_args(expression)
        right = -sp.Add(*(t for t in terms if t.could_extract_minus_sign() or t.is_number))
        sides = sorted((expression + right, right), key=lambda side: bool(side.is_number))
        if sides[0].could_extract_minus_sign():
            sides = [-side for side in sides]
        return " = ".join(map(to_text, sides))

    return " and ".join(map(equation, branch))


def _survey(model: Model, signals: tuple[str, ...]) -> tuple[LocalVerdict, ...]:
    is_large = len(model.states) * (1 + len(model.faults)) > _LARGE_SURVEY
    return tuple(
        LocalVerdict(
            {symbol.name: float(x) for symbol, x in operating_point(model, index).items()},
            decoupling_at(model, signals, index, None).verdict,
        )
        for index in (SPREAD[:2] if is_large else (*NEARBY, *SPREAD))
    )
