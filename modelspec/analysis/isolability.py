"""Which faults can be seen and told apart, as properties of the plant and not of a scheme.

A residual generator that ignores some signals, whatever the initial state, can still see a fault
if and only if the fault raises the normal rank of their transfer matrix to the outputs. Faults
are taken as arbitrary functions of time. Where the linearisation depends on the operating point,
each rank is the largest found at ordinary points, never that at a degenerate nominal one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from modelspec.analysis.decoupling import Grade, Sensors
from modelspec.analysis.exact.numbers import Undecided
from modelspec.analysis.points import NEARBY, NOMINAL, SPREAD, linearised, varies
from modelspec.derivatives import is_affine
from modelspec.model import Model, names, symbols

_LARGE_ORDER = 20  # past this, fewer points are tried


@dataclass(frozen=True)
class _Rank:
    value: int
    proved: bool
    point: int


def _points(model: Model, signals: tuple[str, ...]) -> tuple[int, ...]:
    if not varies(model, signals):
        return (NOMINAL,)
    if len(model.states) > _LARGE_ORDER:
        return (NEARBY[0], SPREAD[0], NOMINAL)
    return (*NEARBY, *SPREAD, NOMINAL)


@lru_cache(maxsize=65536)
def _rank(model: Model, faults: frozenset[str], sensors: Sensors) -> _Rank:
    """The normal rank of the disturbances and these faults together."""
    signals = (*names(model.disturbances), *sorted(faults))
    highest = min(len(signals), len(model.outputs if sensors is None else sensors))
    best = None
    for point in _points(model, signals):
        if best and point == NOMINAL:  # the last resort, since it may be degenerate
            break
        try:
            with linearised(model, point).system(signals, sensors) as system:
                found = _Rank(system.normal_rank, system.arithmetic.proved, point)
        except Undecided:
            continue
        if best is None or found.value > best.value:
            best = found
        if best.value == highest:
            break
    return best or _Rank(-1, False, NOMINAL)


def _raises_rank(model: Model, fault: str, ignored: frozenset[str], sensors: Sensors) -> bool:
    without = _rank(model, ignored, sensors).value
    return 0 <= without < _rank(model, ignored | {fault}, sensors).value


def detectable(model: Model, fault: str, *, sensors: Sensors = None) -> bool:
    """Whether some residual generator ignores the disturbances and sees this fault."""
    return _raises_rank(model, fault, frozenset(), sensors)


def is_isolable(model: Model, fault: str, other: str, *, sensors: Sensors = None) -> bool:
    """Whether some residual generator ignores the disturbances and `other`, and sees `fault`."""
    return detectable(model, fault, sensors=sensors) and _raises_rank(
        model, fault, frozenset([other]), sensors
    )


def isolable_from(model: Model, fault: str) -> tuple[str, ...]:
    """The faults that a residual generator can ignore, each in turn, and still see this one."""
    return tuple(other for other in names(model.faults) if is_isolable(model, fault, other))


@lru_cache(maxsize=1024)
def _constant_fault(model: Model, fault: str) -> tuple[bool, bool]:
    """Whether it stays visible, and whether that is proved."""
    disturbances = names(model.disturbances)
    rank = _rank(model, frozenset([fault]), None)
    if not detectable(model, fault):
        return False, rank.proved
    plant = linearised(model, rank.point)
    try:
        # As a state that never changes, the fault is hidden if it adds to the hidden motion.
        with plant.system(disturbances) as healthy, plant.system((fault, *disturbances)) as faulty:
            constant = faulty.with_constant_input(model.discrete)
            visible = len(constant.hidden_dynamics) == len(healthy.hidden_dynamics)
            return visible, healthy.arithmetic.proved and constant.arithmetic.proved
    except Undecided:
        return False, False


def stays_visible(model: Model, fault: str) -> bool:
    """Whether a residual can stay away from zero for as long as a constant fault lasts.

    If not, it looks like a disturbance or another initial state once its transient has passed.
    """
    return _constant_fault(model, fault)[0]


def ambiguity_groups(model: Model) -> tuple[tuple[str, ...], ...]:
    """The sets of two or more detectable faults of which none can be told from another."""
    groups: list[list[str]] = []
    for fault in names(model.faults):
        if detectable(model, fault):
            group = next((g for g in groups if not is_isolable(model, fault, g[0])), None)
            if group is None:
                groups.append([fault])
            else:
                group.append(fault)
    return tuple(tuple(group) for group in groups if len(group) > 1)


@lru_cache(maxsize=16)
def is_additive(model: Model) -> bool:
    """Whether the plant is linear in its faults too, so that one linearisation is the plant."""
    variables = set(symbols((*model.states, *model.inputs, *model.disturbances, *model.faults)))
    return all(
        is_affine(equation, variables) for equation in (*model.dynamics, *model.measurements)
    )


def isolability_grade(model: Model, fault: str) -> Grade:
    """The grade of all that this module says about the fault."""

    def proofs() -> Iterator[bool]:
        yield is_additive(model)
        yield _constant_fault(model, fault)[1]
        yield _rank(model, frozenset(), None).proved
        for other in names(model.faults):
            yield _rank(model, frozenset([other]), None).proved
            yield _rank(model, frozenset([fault, other]), None).proved

    return "proved" if all(proofs()) else "sampled"
