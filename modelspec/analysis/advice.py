"""What to change when the answer is no. Each proposal has passed the check that failed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations, islice
from typing import Literal

from modelspec.analysis.choice import choose_scheme, obstacle
from modelspec.analysis.decoupling import Decoupling, decoupling, decoupling_at
from modelspec.analysis.isolability import ambiguity_groups, detectable, is_additive, is_isolable
from modelspec.analysis.placement import state_sensors
from modelspec.analysis.points import columns_of, system_matrix
from modelspec.analysis.search import largest_subsets, smallest_subsets
from modelspec.derivatives import derivatives
from modelspec.model import Model, ObserverSpec, names
from modelspec.wording import listed

Goal = Literal["decouple", "redundancy", "detect", "isolate", "disturbances", "scheme", "other"]
Test = Callable[[Model, tuple[int, ...]], bool]  # of a model with only these of its outputs


@dataclass(frozen=True)
class Advice:
    """Any one of `options` reaches the goal for `signals`.

    An option is a set of states or candidate sensors to measure; for the goal `disturbances`, a
    set that can be decoupled; for `scheme`, its name. `optimal`: no smaller set of sensors, or
    larger set of disturbances, exists.
    """

    goal: Goal
    text: str
    signals: tuple[str, ...] = ()
    options: tuple[tuple[str, ...], ...] = ()
    optimal: bool = False


def advise(model: Model, observer: ObserverSpec) -> tuple[Advice, ...]:
    searches = _searches(model)
    found = [search() for search in islice(searches, max(3, 200 // (len(model.states) or 1)))]
    if skipped := sum(1 for _ in searches):
        found.append(
            Advice("other", f"Mend the above and check again: {skipped} more were not searched.")
        )
    return (*filter(None, found), *_other_scheme(model, observer))


def _trials(model: Model) -> int:
    """How many checks one search may run: each costs about the square of the order."""
    return max(4, min(200, 20_000 // (len(model.states) or 1) ** 2))


def _searches(model: Model) -> Iterator[Callable[[], Advice | None]]:
    disturbances = names(model.disturbances)
    top = decoupling(model, disturbances, generic=True)
    if top.verdict in ("rank", "zeros"):
        yield partial(_to_decouple, model, top)
        if len(disturbances) > 1:
            yield partial(_fewer_disturbances, model)
    hidden = tuple(fault for fault in names(model.faults) if detectable(model, fault) is False)
    if hidden and top.verdict != "undecided":
        yield partial(_to_detect, model, hidden)
    elif top.verdict == "ok" and not top.redundancy:
        yield partial(_for_redundancy, model, top)
    for group in ambiguity_groups(model):
        yield partial(_to_isolate, model, group)
    for fault in names(model.faults) if top.verdict == "ok" else ():
        answer = decoupling(model, (*disturbances, fault), generic=True)
        if answer.verdict in ("rank", "zeros"):
            yield partial(_to_decouple, model, answer)


@lru_cache(maxsize=16)
def _fully_instrumented(model: Model) -> Model:
    """The model with its candidate sensors, and then one on each state, as further outputs."""
    return replace(model, outputs=(*model.outputs, *model.candidate_sensors, *state_sensors(model)))


def _sensors(
    model: Model, goal: Goal, signals: tuple[str, ...], test: Test, gain: str, at_least: int = 1
) -> Advice | None:
    """The user's candidates if they are enough, or else the states."""
    full, n = _fully_instrumented(model), len(model.states)
    own = tuple(range(len(model.outputs)))
    first_state = len(full.outputs) - n
    columns = set(columns_of(model, signals))
    struck = {row for row, column in system_matrix(model) if column in columns}
    measured = set(derivatives(model).h)
    states = sorted(range(n), key=lambda i: (model.states[i].symbol in measured, i not in struck))
    candidates = list(range(len(own), first_state))
    for pool in filter(None, (candidates, [first_state + state for state in states])):
        found = smallest_subsets(
            pool, lambda added: test(full, own + added), _trials(model), at_least
        )
        if found is None:
            continue
        options = tuple(names(full.outputs[i] for i in sorted(added)) for added in found.sets)
        first, *others = (listed(option, most=len(option)) for option in options)
        noun = "sensor" if len(options[0]) == 1 else "sensors"
        action = f"Add the candidate {noun} {first}" if pool is candidates else f"Measure {first}"
        if pool is not candidates and any(
            full.outputs[i].equation in measured for i in found.sets[0]
        ):
            action += " with a further sensor"
        text = f"{action}: then {gain}."
        if others:
            text += f" Other choices: {'; '.join(others)}."
        if not found.optimal:
            text += " The search was cut short, so fewer sensors may do."
        if candidates and pool is not candidates:
            text = f"The candidate sensors are not enough. {text}"
        return Advice(goal, text, signals, options, found.optimal)
    return None


def _to_decouple(model: Model, answer: Decoupling) -> Advice | None:
    def test(full: Model, sensors: tuple[int, ...]) -> bool:
        return decoupling_at(full, answer.signals, answer.point, sensors).verdict == "ok"

    gain = (
        f"{listed(answer.signals)} can be decoupled"
        if answer.signals
        else "the plant is detectable"
    )
    # A sensor on a state adds one to rank(CE) at most; a candidate may hold the signals too.
    deficit = 1 if model.candidate_sensors else max(1, answer.rank_E - answer.rank_CE)
    return _sensors(model, "decouple", answer.signals, test, gain, deficit)


def _for_redundancy(model: Model, answer: Decoupling) -> Advice | None:
    def test(full: Model, sensors: tuple[int, ...]) -> bool:
        return decoupling_at(full, answer.signals, answer.point, sensors).redundancy > 0

    return _sensors(model, "redundancy", answer.signals, test, "there is a residual to watch")


def _to_detect(model: Model, faults: tuple[str, ...]) -> Advice | None:
    curable = tuple(fault for fault in faults if detectable(_fully_instrumented(model), fault))
    hopeless = tuple(fault for fault in faults if fault not in curable)
    disturbed = bool(model.disturbances)
    lost = (
        f"No sensor on a state reveals {listed(hopeless)}{_to_first_order(model)}: the effect on"
        f" the equations is nil{', or one that the disturbances can have too' * disturbed}."
    )

    def test(full: Model, sensors: tuple[int, ...]) -> bool:
        return all(detectable(full, fault, sensors=sensors) for fault in curable)

    if not curable:
        return Advice("detect", lost, hopeless)
    advice = _sensors(model, "detect", curable, test, f"{listed(curable)} can be detected")
    return replace(advice, text=f"{advice.text} {lost}") if advice and hopeless else advice


def _to_isolate(model: Model, group: tuple[str, ...]) -> Advice | None:
    every_pair = list(combinations(group, 2))
    pairs = [pair for pair in every_pair if is_isolable(_fully_instrumented(model), *pair)]
    if not pairs:
        disturbed = bool(model.disturbances)
        text = (
            f"No sensor on a state tells {listed(group)} apart{_to_first_order(model)}: they enter"
            f" the equations in the same direction{', disturbances aside' * disturbed}."
        )
        return Advice("isolate", text, group)

    def test(full: Model, sensors: tuple[int, ...]) -> bool:
        return all(is_isolable(full, *pair, sensors=sensors) for pair in pairs)

    gain = f"{listed(group)} can be told apart"
    alike = [f"{a} from {b}" for a, b in every_pair if (a, b) not in pairs]
    if len(alike) >= len(pairs):
        gain = f"the monitor can tell {listed(f'{a} from {b}' for a, b in pairs)}"
    elif alike:
        gain += f", except {listed(alike)}"
    return _sensors(model, "isolate", group, test, gain)


def _to_first_order(model: Model) -> str:
    return "" if is_additive(model) else " in the linearised plant"


def _fewer_disturbances(model: Model) -> Advice | None:
    def test(some: tuple[str, ...]) -> bool:
        return decoupling(model, some, generic=True).verdict == "ok"

    found = largest_subsets(names(model.disturbances), test, _trials(model))
    if found is None:
        return None
    sets = "; or ".join(listed(option, most=len(option)) for option in found.sets)
    text = (
        f"With the present sensors, the most {'' if found.optimal else 'found '}that can be"
        f" decoupled is {sets}. Measure the other disturbances, or treat them as noise."
    )
    return Advice("disturbances", text, names(model.disturbances), found.sets, found.optimal)


def _other_scheme(model: Model, observer: ObserverSpec) -> Iterator[Advice]:
    if obstacle(model, observer) is None:
        return
    if obstacle(model, ObserverSpec()) is None:
        choice = choose_scheme(model)
        text = f'Set scheme = "auto", which gives {choice.scheme}. {choice.reason}'
        yield Advice("scheme", text, options=(("auto",),))
