"""An evaluation from start to end: planning, sharing out the runs, and gathering them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress, product
from numbers import Real

import numpy as np

from codegen.schemes import resolve
from modelspec.errors import InputError
from modelspec.model import Model, names
from symfdi.common.arguments import require_count
from symfdi.common.workers import Workers
from symfdi.design.observers import build
from symfdi.evaluation.judging import judge
from symfdi.evaluation.plan import Plan, Trial, make_plan
from symfdi.evaluation.plant import Plant
from symfdi.evaluation.result import (
    Evaluation,
    FaultResult,
    FaultRuns,
    ObserverResult,
    RunResult,
    Smallest,
)
from symfdi.evaluation.smallest import MOST_RUNS, criterion, smallest

_USUAL_RUNS = (MOST_RUNS, 100)  # of health and of each fault: fewer where they are long
_USUAL_ROWS = 500_000  # in all
_RUNS_LIMIT = 10**7  # each keeps its result in memory
_ROWS_IN_A_TASK = 15_000
_RAMPED = 1 / 3  # further runs of each fault, as a share of its steps
_CLIMB, _PASSES = 50, 4  # a search's runs: up the sizes, and for each that the fault must pass


@dataclass(frozen=True, eq=False)
class Study:
    """What a worker needs to do any of the tasks."""

    plan: Plan
    observers: tuple[str, ...]
    rows: int


@dataclass(frozen=True)
class Runs:
    fault: int | None
    numbers: range
    ramps: bool = False

    @property
    def cost(self) -> int:
        return len(self.numbers)


@dataclass(frozen=True)
class Search:
    fault: int
    observer: str
    runs: int

    @property
    def cost(self) -> int:
        return _CLIMB + _PASSES * self.runs


class Bench:
    def __init__(self, study: Study) -> None:
        self._model = model = study.plan.model
        self.observers = {
            name: build(model, name, backend="auto", rows=study.rows) for name in study.observers
        }
        compiled = any(observer.backend == "c" for observer in self.observers.values())
        self._plant = Plant(study.plan, compiled)
        ranges = [state.range or (-math.inf, math.inf) for state in model.states]
        self._low, self._high = np.array(ranges, dtype=float).reshape(-1, 2).T

    def results(self, trial: Trial, observers: Sequence[str]) -> list[RunResult]:
        period = float(self._model.sample_time)
        if (log := self._plant.log(trial)) is None:
            if trial.fault is None:
                return [RunResult(None, 0.0, None, "blew_up", "blew up")] * len(observers)
            fault, onset = self._model.faults[trial.fault].name, trial.onset * period
            return [RunResult(fault, trial.size, onset, "blew_up", "blew up")] * len(observers)
        healthy = log.states[: trial.onset]
        outside = ((healthy < self._low) | (healthy > self._high)).any(axis=0)
        strayed = tuple(compress(names(self._model.states), outside))
        results = []
        for name in observers:
            self.observers[name].reset()
            run = self.observers[name].run(log.inputs, log.outputs)
            result = judge(run, trial.fault, trial.size, trial.onset, period)
            results.append(replace(result, strayed=strayed))
        return results


_bench = lru_cache(maxsize=2)(Bench)


def perform(study: Study, task: Runs | Search) -> list[list[RunResult]] | Smallest:
    """For runs, a row for each with a result for each observer."""
    bench, plan = _bench(study), study.plan
    if isinstance(task, Runs):
        draw = plan.ramp if task.ramps else plan.trial
        return [bench.results(draw(task.fault, k), study.observers) for k in task.numbers]
    return smallest(
        plan, task.fault, task.runs, lambda trial: bench.results(trial, [task.observer])[0]
    )


def evaluate(
    model: Model,
    observers: Sequence[str | None],
    *,
    runs: int | None,
    seed: int,
    scenario: str | None,
    duration: float | None,
    workers: Workers,
    progress: Callable[[float], None] | None,
) -> Evaluation:
    started, kinds = time.perf_counter(), 1 + len(model.faults)
    seed = require_count("the seed", seed, 0)
    if duration is not None and not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise InputError(f"the duration {duration!r} is not a positive number of seconds")
    chosen = tuple(dict.fromkeys(model.observer(name).name for name in observers))
    plan = make_plan(model, scenario, seed, duration)
    samples = len(plan.experiment.time)
    if runs is None:
        fewest, most = _USUAL_RUNS
        runs = kinds * min(max(_USUAL_ROWS // (kinds * samples), fewest), most)
    runs = require_count("the number of runs", runs, kinds, "One is healthy; each fault has one.")
    if runs > _RUNS_LIMIT:
        cure = "For more samples, make each run longer."
        raise InputError(f"the number of runs is over the limit of {_RUNS_LIMIT:,}", cure)
    search_runs = min(runs // kinds, MOST_RUNS)
    tasks = list(_tasks(model, chosen, runs, search_runs, samples))
    costs = [task.cost for task in tasks]
    study = Study(plan, chosen, samples * sum(costs))

    found: dict[str, dict[tuple[int | None, bool], list[RunResult]]] = {name: {} for name in chosen}
    least: dict[tuple[str, int], Smallest] = {}
    with workers:
        bench = _bench(study)  # here first, so that a design that fails does so once, and plainly
        set_up, done, whole = time.perf_counter() - started, 0, sum(costs)
        results = workers.map(perform, study, tasks, costs, set_up)
        for task, result in zip(tasks, results, strict=True):
            if isinstance(task, Search):
                least[task.observer, task.fault] = result
            else:
                for name, column in zip(chosen, zip(*result, strict=True), strict=True):
                    found[name].setdefault((task.fault, task.ramps), []).extend(column)
            done += task.cost
            if progress:
                progress(done / whole)

    summaries = {
        name: ObserverResult(
            observer=name,
            scheme=observer.scheme,
            requested_false_alarm_rate=getattr(resolve(model, name)[1], "false_alarm_rate", None),
            healthy=tuple(found[name][None, False]),
            faults={
                fault: FaultResult(
                    tuple(found[name][index, False]),
                    least[name, index],
                    FaultRuns(tuple(found[name][index, True])),
                )
                for index, fault in enumerate(names(model.faults))
            },
            notes=observer.design.program.notes,
        )
        for name, observer in bench.observers.items()
    }
    blew_up = sum(run.outcome == "blew_up" for run in summaries[chosen[0]].runs)
    return Evaluation(
        model=model,
        scenario=plan.scenario.name if scenario or "healthy" in model.scenarios else None,
        seed=seed,
        runs=runs,
        samples=samples,
        blew_up=blew_up,
        experiment=plan.description,
        criterion=criterion(search_runs),
        warnings=tuple(_warnings(list(summaries.values()), blew_up, runs)),
        observers=summaries,
    )


def _tasks(
    model: Model, observers: Sequence[str], runs: int, search_runs: int, samples: int
) -> Iterator[Runs | Search]:
    """The healthy plant and each fault share the runs equally."""
    faults, most = range(len(model.faults)), max(1, _ROWS_IN_A_TASK // samples)
    each, spare = divmod(runs, 1 + len(faults))
    for place, fault in enumerate((None, *faults)):
        numbers = range(each + (place < spare))
        yield from (Runs(fault, numbers[first : first + most]) for first in numbers[::most])
    numbers = range(math.ceil(each * _RAMPED))
    for fault, first in product(faults, numbers[::most]):
        yield Runs(fault, numbers[first : first + most], ramps=True)
    yield from (Search(fault, name, search_runs) for fault in faults for name in observers)


def _warnings(results: Sequence[ObserverResult], blew_up: int, runs: int) -> Iterator[str]:
    if blew_up:
        yield (
            f"The plant blew up or became undefined in {blew_up} of {runs} runs, which are in no"
            " other figure. Narrow the ranges of the faults and disturbances, or give the scenario"
            " a controller that holds the plant."
        )
    if strays := [run.strayed for run in results[0].runs if run.strayed]:
        states = ", ".join(sorted(set().union(*strays)))
        yield (
            f"In {len(strays)} of {runs} runs the healthy plant left the declared range of"
            f" {states}, which the observers were designed for. These runs count like any other."
        )
    for result in results:
        requested = result.requested_false_alarm_rate
        if requested and result.false_alarm_rate.interval[0] > requested:
            yield f"'{result.observer}' raises more false alarms than requested."
        if any(not fault.smallest.runs for fault in result.faults.values()):
            yield (
                f"For '{result.observer}', too few runs without a fault were free of alarms for"
                " every smallest fault to be measured."
            )
        faults = result.faults.items()
        if unseen := [name for name, f in faults if f.outcomes["missed"] == len(f.runs)]:
            yield (
                f"'{result.observer}' never detected {', '.join(unseen)}. `symfdi check` says"
                " whether anything can; if so, the fault may need livelier inputs or a longer run."
            )
