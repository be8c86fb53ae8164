"""Which faults can be seen and told apart, as properties of the plant and not of a scheme.

A residual generator that ignores some signals, whatever the initial state, can still see a fault
if and only if the fault raises the normal rank of their transfer matrix to the outputs. Faults
are taken as arbitrary functions of time. Where the linearisation depends on the operating point,
each rank is the largest found at ordinary points, never that at a degenerate nominal one.

An answer is None where it is undecided: no linearisation could be judged, or the fault acts on the
plant but on none of those that were tried. Unless a `mode` is given, what holds in one will do.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from modelspec.analysis.decoupling import Grade, Sensors
from modelspec.analysis.exact.numbers import Undecided
from modelspec.analysis.points import (
    EDGES,
    NEARBY,
    NOMINAL,
    SPREAD,
    WRITTEN,
    Linearisation,
    acts,
    in_mode,
    linearised,
    mode_numbers,
    rounded_entries,
    varies,
)
from modelspec.derivatives import is_affine
from modelspec.model import Model, names, symbols

_LARGE_ORDER = 20  # past this, fewer points are tried


@dataclass(frozen=True)
class _Answer:
    value: int | None
    proved: bool
    point: int
    hangs: bool = False  # on rounding: the numbers as written give another


def _points(model: Model, signals: tuple[str, ...], mode: int | None) -> tuple[int, ...]:
    if not varies(model, signals):
        return (NOMINAL,)
    points: tuple[int, ...] = (*NEARBY, *SPREAD, *EDGES)
    if len(model.states) > _LARGE_ORDER:
        points = (NEARBY[0], SPREAD[0])
    return (*points, NOMINAL) if mode is None else tuple(in_mode(point, mode) for point in points)


def _modes(model: Model, mode: int | None) -> Sequence[int | None]:
    return [mode] if mode is not None else mode_numbers(model) or [None]


@lru_cache(maxsize=65536)
def _rank(model: Model, faults: frozenset[str], sensors: Sensors, mode: int | None) -> _Answer:
    """The normal rank of the disturbances and these faults together."""
    signals = (*names(model.disturbances), *sorted(faults))
    highest = min(len(signals), len(model.outputs if sensors is None else sensors))
    best = _Answer(None, False, NOMINAL)
    for point in _points(model, signals, mode):
        if best.value is not None and point == NOMINAL:  # the last resort: it may be degenerate
            break
        found = _answer(model, point, partial(_normal_rank, signals, sensors))
        if found.value is not None and (best.value is None or found.value > best.value):
            best = found
        if best.value == highest:
            break
    return best


def _normal_rank(
    signals: tuple[str, ...], sensors: Sensors, plant: Linearisation
) -> tuple[int, bool]:
    with plant.system(signals, sensors) as system:
        return system.normal_rank, system.arithmetic.proved


def _answer(
    model: Model,
    point: int,
    ask: Callable[[Linearisation], tuple[int, bool]],
    is_graded: bool = True,
) -> _Answer:
    """With rounded numbers it is a proof only if taking them as exact gives the same."""

    def at(number: int) -> _Answer:
        try:
            return _Answer(*ask(linearised(model, number)), point)
        except Undecided:
            return _Answer(None, False, point)

    meant = at(point)
    if point != NOMINAL or not rounded_entries(model) or not (is_graded or meant.value is None):
        return meant
    written = at(WRITTEN)
    if meant.value is None:
        return replace(written, proved=False)
    return (
        written if written.value == meant.value else replace(meant, hangs=written.value is not None)
    )


@lru_cache(maxsize=1024)
def _escapes_linearisation(model: Model, fault: str) -> bool:
    def shows_at(point: int) -> bool:
        with linearised(model, point).system([fault], strict=False) as system:
            return bool(system.independent_inputs)

    tried = (point for mode in _modes(model, None) for point in _points(model, (fault,), mode))
    points = [point for point in tried if point != NOMINAL] or [NOMINAL]
    return not (is_additive(model) or any(map(shows_at, points))) and acts(model, fault)


def _raises_rank(
    model: Model, fault: str, ignored: frozenset[str], sensors: Sensors, mode: int | None
) -> bool | None:
    is_open = False
    for each in _modes(model, mode):
        without, including = (
            _rank(model, faults, sensors, each).value for faults in (ignored, ignored | {fault})
        )
        if without is None or including is None:
            is_open = True
        elif without < including:
            return True
    return None if is_open or _escapes_linearisation(model, fault) else False


def detectable(
    model: Model, fault: str, *, sensors: Sensors = None, mode: int | None = None
) -> bool | None:
    """Whether some residual generator ignores the disturbances and sees this fault."""
    return _raises_rank(model, fault, frozenset(), sensors, mode)


def is_isolable(
    model: Model, fault: str, other: str, *, sensors: Sensors = None, mode: int | None = None
) -> bool | None:
    """Whether some residual generator ignores the disturbances and `other`, and sees `fault`."""
    if not (seen := detectable(model, fault, sensors=sensors, mode=mode)):
        return seen
    apart = _raises_rank(model, fault, frozenset([other]), sensors, mode)
    # A residual is not shown to ignore a fault that no linearisation holds.
    return None if apart and _escapes_linearisation(model, other) else apart


def is_seen(
    model: Model, fault: str, ignored: Sequence[str], *, sensors: Sensors = None
) -> bool | None:
    """Whether some residual generator ignores the disturbances and these, and sees `fault`."""
    if fault in ignored or sensors == ():
        return False
    seen = _raises_rank(model, fault, frozenset(ignored), sensors, None)
    return None if seen and any(_escapes_linearisation(model, f) for f in ignored) else seen


def transient_from(model: Model, fault: str) -> tuple[str, ...]:
    """Those of `isolable_from` that it looks like once it has settled at a constant size."""
    apart = isolable_from(model, fault)
    return tuple(other for other in apart if stays_visible(model, fault, (other,)) is False)


def isolable_from(model: Model, fault: str, mode: int | None = None) -> tuple[str, ...]:
    """The faults that a residual generator can ignore, each in turn, and still see this one."""
    return tuple(f for f in names(model.faults) if is_isolable(model, fault, f, mode=mode))


def undecided_from(model: Model, fault: str) -> tuple[str, ...]:
    """The faults of which it is not known whether they belong in `isolable_from`."""
    others = (other for other in names(model.faults) if other != fault)
    return tuple(other for other in others if is_isolable(model, fault, other) is None)


@lru_cache(maxsize=16384)
def _hidden_if_constant(model: Model, fault: str, ignored: frozenset[str]) -> _Answer:
    """1 if, as a state that never changes, the fault adds to the motion that no output shows."""
    disturbances = (*names(model.disturbances), *sorted(ignored))

    def added(plant: Linearisation) -> tuple[int, bool]:
        with plant.system(disturbances) as healthy, plant.system((fault, *disturbances)) as faulty:
            constant = faulty.with_constant_input(model.discrete)
            hidden = len(constant.hidden_dynamics) != len(healthy.hidden_dynamics)
            return hidden, healthy.arithmetic.proved and constant.arithmetic.proved

    seen = (mode for mode in _modes(model, None) if _raises_rank(model, fault, ignored, None, mode))
    answers = [
        _answer(model, _rank(model, ignored | {fault}, None, m).point, added, not ignored)
        for m in seen
    ]
    return next((answer for answer in answers if answer.value == 0), answers[0])


def stays_visible(model: Model, fault: str, ignored: Sequence[str] = ()) -> bool | None:
    """Whether a residual can stay away from zero for as long as a constant fault lasts.

    If not, once its transient has passed it looks like a disturbance, one of the `ignored` faults
    or another initial state.
    """
    if not (seen := is_seen(model, fault, ignored)):
        return seen
    if ignored and stays_visible(model, fault) is False:  # ignoring more cannot bring it back
        return False
    hidden = _hidden_if_constant(model, fault, frozenset(ignored)).value
    return None if hidden is None else not hidden


def ambiguity_groups(model: Model) -> tuple[tuple[str, ...], ...]:
    """The sets of two or more detectable faults of which none can be told from another."""
    groups: list[list[str]] = []
    for fault in names(model.faults):
        if detectable(model, fault):
            group = next((g for g in groups if is_isolable(model, fault, g[0]) is False), None)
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


def _grounds(model: Model, fault: str) -> Iterator[_Answer]:
    """All that this module's answers about the fault rest on."""
    if detectable(model, fault):
        yield _hidden_if_constant(model, fault, frozenset())
    for mode in _modes(model, None):
        yield _rank(model, frozenset(), None, mode)
        for other in names(model.faults):
            yield _rank(model, frozenset([other]), None, mode)
            yield _rank(model, frozenset([fault, other]), None, mode)


def isolability_grade(model: Model, fault: str) -> Grade:
    proved = is_additive(model) and all(rank.proved for rank in _grounds(model, fault))
    return "proved" if proved else "sampled"


def hangs_on_rounding(model: Model, fault: str) -> bool:
    return bool(rounded_entries(model)) and any(rank.hangs for rank in _grounds(model, fault))
