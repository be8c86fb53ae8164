"""Every minimal set of candidate sensors that detects the faults, or isolates them.

The goal is all that the candidates together achieve. It is a list of requirements, each that one
fault can be seen while another is ignored. A set that misses one is grown as far as it still does,
and any answer must hold a sensor from outside that. Sets are tried in order of size, and only with
such sensors added, so those that pass are minimal.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations

import sympy as sp

from modelspec.analysis.isolability import is_seen
from modelspec.model import Model, Output, fault_pairs, names

_MOST_SETS = 200
_MOST_TRIED = 20_000  # sets of one size
_EFFORT = 5_000_000  # checks, times the square of the order, which is about what one costs

Chosen = frozenset[int]  # places among all the outputs
Requirement = tuple[str, tuple[str, ...]]  # a fault, and those to ignore


@dataclass(frozen=True)
class SensorSets:
    """Smallest first. A sensor that can fail may be listed twice, to check itself."""

    detect: tuple[tuple[str, ...], ...]
    isolate: tuple[tuple[str, ...], ...]
    complete: bool
    undetectable: tuple[str, ...]  # with every candidate too
    inseparable: tuple[tuple[str, str], ...]


def state_sensors(model: Model) -> tuple[Output, ...]:
    return tuple(
        Output(name=state.name, symbol=sp.Dummy(real=True), equation=state.symbol)
        for state in model.states
    )


def sensor_sets(model: Model) -> SensorSets:
    """With no candidates declared, each state is one."""
    search, faults = _Search(model), names(model.faults)
    detect, isolate = search.requirements(pairs=False), search.requirements(pairs=True)
    hidden = tuple(fault for fault in faults if (fault, ()) not in detect)
    alike = (
        (a, b)
        for a, b in fault_pairs(model)
        if (a, (b,)) not in isolate and a not in hidden and b not in hidden
    )
    found = search.minimal_sets(detect), search.minimal_sets(isolate)
    return SensorSets(*found, search.complete, hidden, tuple(alike))


@lru_cache(maxsize=16)
def _instrumented(model: Model) -> tuple[Model, dict[str, int]]:
    """With every candidate as an output, and the output that each of their faults belongs to."""
    outputs, faults, owners = list(model.outputs), list(model.faults), {}
    for sensor in model.candidate_sensors or state_sensors(model):
        own = [fault for fault in model.candidate_faults if fault.target == sensor.name]
        for copy in range(1 + bool(own)):
            equation = sensor.equation
            for fault in own:
                name = fault.name + "'" * copy
                symbol, owners[name] = sp.Symbol(name, real=True), len(outputs)
                faults.append(replace(fault, name=name, symbol=symbol))
                equation = faults[-1].on_reading(equation)
            outputs.append(replace(sensor, equation=equation))
    return replace(model, outputs=tuple(outputs), faults=tuple(faults)), owners


class _Search:
    def __init__(self, model: Model) -> None:
        self._full, self._owners = _instrumented(model)
        self._own = frozenset(range(len(model.outputs)))
        self._all = frozenset(range(len(self._full.outputs)))
        self._names = names(self._full.outputs)
        self._passing: dict[Requirement, list[Chosen]] = defaultdict(list)
        self._needed: dict[Requirement, list[Chosen]] = defaultdict(list)  # one of each
        self._checks, self.complete = 0, True

    def requirements(self, pairs: bool) -> list[Requirement]:
        faults = names(self._full.faults)
        asked: list[Requirement] = [(fault, ()) for fault in faults]
        asked += [(a, (b,)) for a, b in permutations(faults, 2) if pairs]
        return [each for each in asked if self._holds(each, self._all)]

    def minimal_sets(self, requirements: list[Requirement]) -> tuple[tuple[str, ...], ...]:
        most = self._checks + max(_EFFORT // (len(self._full.states) or 1) ** 2, 500)
        found: list[Chosen] = []
        level = [self._own]
        while level:
            larger: set[Chosen] = set()
            for chosen in (x for x in level if not any(map(x.issuperset, found))):
                if len(found) == _MOST_SETS or (found and self._checks > most):
                    self.complete = False
                    return self._named(found)
                if (needed := self._lacking(chosen, requirements)) is None:
                    found.append(chosen)
                larger.update(chosen | {self._next_copy(k, chosen)} for k in needed or ())
            level = sorted(larger, key=sorted)
            if len(level) > _MOST_TRIED:
                self.complete = False
                return self._named(found or [self._pruned(requirements)])
        return self._named(found)

    def _lacking(self, chosen: Chosen, requirements: list[Requirement]) -> Chosen | None:
        """Sensors of which it must gain one; None if it is enough."""
        apply = list(self._applying(chosen, requirements))
        known = [x for each in apply for x in self._needed[each] if not x & chosen]
        if known:
            return min(known, key=len)
        for each in apply:
            if not self._holds(each, chosen):
                for sensor in sorted(self._all - chosen):
                    if not self._holds(each, chosen | {sensor}):
                        chosen |= {sensor}
                self._needed[each].append(self._all - chosen)
                return self._all - chosen
        return None

    def _applying(self, chosen: Chosen, requirements: list[Requirement]) -> Iterator[Requirement]:
        absent = {fault for fault, owner in self._owners.items() if owner not in chosen}
        return (each for each in requirements if absent.isdisjoint((each[0], *each[1])))

    def _holds(self, requirement: Requirement, chosen: Chosen) -> bool:
        if any(map(chosen.issuperset, self._passing[requirement])):
            return True
        self._checks += 1
        if holds := bool(is_seen(self._full, *requirement, sensors=tuple(sorted(chosen)))):
            self._passing[requirement].append(chosen)
        return holds

    def _next_copy(self, sensor: int, chosen: Chosen) -> int:
        """The two copies of a sensor are alike, so the first is always taken first."""
        is_second = sensor - 1 not in self._own and self._names[sensor - 1 : sensor] == (
            self._names[sensor],
        )
        return sensor - 1 if is_second and sensor - 1 not in chosen else sensor

    def _pruned(self, requirements: list[Requirement]) -> Chosen:
        """One set from which no sensor can be dropped, where the search gives up before any."""
        chosen = self._all
        for sensor in sorted(self._all - self._own, reverse=True):
            fewer = chosen - {sensor}
            if all(self._holds(each, fewer) for each in self._applying(fewer, requirements)):
                chosen = fewer
        return chosen

    def _named(self, sets: list[Chosen]) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(self._names[k] for k in sorted(chosen - self._own)) for chosen in sets)
