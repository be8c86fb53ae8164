"""What a monitor can see with the declared noise, from a few of the runs that `evaluate` makes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from codegen.schemes import resolve
from codegen.schemes.deciding.health import describe
from codegen.schemes.deciding.member import DETECTION
from codegen.schemes.deciding.probe import BankDesign, Part
from modelspec.analysis.verdicts import Smallest
from modelspec.model import Model, names
from symfdi.design.observers import designed
from symfdi.design.probing import Probe
from symfdi.design.sensitivity import signs_of, smallest_faults, smallest_steps
from symfdi.evaluation.plan import ONSETS, Plan, Trial, make_plan
from symfdi.evaluation.plant import Plant
from symfdi.evaluation.study import Bench, Study

# Budgets count work, so that no figure depends on the machine.
_FEWEST_RUNS, _MOST_RUNS, _USUAL_ROWS = 3, 6, 2000
_LONGEST_RUN = 20_000  # samples
_LARGEST_BANK = 100  # filters times states, past which only the detector is probed
_FINEST, _SHARP = 1e-6, 1.15  # a search's least share of the largest size, and its resolution
_SEARCH_RUNS = 40  # about so many for each fault


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    smallest: Mapping[str, Smallest]  # empty if the healthy plant could not be simulated
    # The least step of the first fault that rules out the second. Only pairs that were judged.
    parting: Mapping[tuple[str, str], float | None] = field(default_factory=dict)


def forecast(model: Model, observer: str) -> Forecast:
    """Each figure is the worst over the runs."""
    plan = make_plan(model, None, 0, None)
    if len(plan.experiment.time) > _LONGEST_RUN:
        plan = make_plan(model, None, 0, _LONGEST_RUN * float(model.sample_time))
    samples = len(plan.experiment.time)
    runs = min(max(_USUAL_ROWS // samples, _FEWEST_RUNS), _MOST_RUNS)
    onsets = (np.linspace(*ONSETS[::-1], runs) * samples).astype(int).tolist()
    trials = [replace(plan.trial(None, k), onset=onset) for k, onset in enumerate(onsets)]
    if isinstance(designed(model, observer), BankDesign):
        return _by_signatures(plan, observer, trials)
    return _by_search(plan, observer, trials)


def _by_signatures(plan: Plan, observer: str, trials: Sequence[Trial]) -> Forecast:
    model, faults = plan.model, names(plan.model.faults)
    probe = Probe(model, observer, len(trials) * len(plan.experiment.time))
    is_small = len(probe.directions) * len(model.states) <= _LARGEST_BANK
    part: Part = "pairs" if is_small and len(faults) > 1 else "faults"
    plant = Plant(plan, compiled=probe.compiles(part))
    logs = ((plant.log(trial), trial.onset) for trial in trials)
    runs = [(probe.run(log.inputs, log.outputs, onset=k, part=part), k) for log, k in logs if log]
    if probe.directions[DETECTION].dimension:  # a filter that has lost the plant judges nothing
        runs = [(run, k) for run, k in runs if np.isfinite(run.residuals[DETECTION][k:]).any()]
    if not runs:
        return Forecast(plan, {})
    spec, options = resolve(model, observer)
    health = describe(model, spec, options, probe.directions)
    smallest = smallest_faults(model, health[DETECTION], options.persistence, runs, np.max)
    parting: dict[tuple[str, str], float | None] = {}
    if part == "pairs":
        tested = {fault for ignored in probe.ignores.values() for fault in ignored}
        parting = {pair: None for pair in product(faults, faults) if pair[1] not in tested}
        for member in runs[0][0].steps.keys() - {DETECTION}:
            steps = smallest_steps(model, member, health[member], options.persistence, runs)
            parting |= {(f, g): steps[f] for f, g in product(faults, probe.ignores[member])}
    return Forecast(plan, smallest, parting)


def _by_search(plan: Plan, observer: str, trials: Sequence[Trial]) -> Forecast:
    """A scheme that is no bank has no signatures, so faults are tried on the monitor itself."""
    model, samples = plan.model, len(plan.experiment.time)
    bench = Bench(Study(plan, (observer,), _SEARCH_RUNS * len(model.faults) * samples))
    period = float(model.sample_time)

    def outcome(trial: Trial) -> str:
        return bench.results(trial, [observer])[0].outcome

    quiet = [t for t in trials if outcome(replace(t, fault=0)) in ("missed", "invalid")]
    if not quiet:
        return Forecast(plan, {})
    span = samples - max(trial.onset for trial in quiet)

    def cases(index: int, rise: int) -> Iterator[Callable[[float], bool]]:
        low, high = plan.faults[index].limits
        for trial, sign in product(quiet, signs_of(model.faults[index])):

            def found(size: float, trial: Trial = trial, sign: int = sign) -> bool:
                faulty = replace(trial, fault=index, size=min(max(sign * size, low), high))
                return outcome(replace(faulty, rise=rise)) not in ("missed", "invalid")

            yield found

    smallest = {}
    for index, fault in enumerate(model.faults):
        most = max(map(abs, plan.faults[index].limits))
        step, ramp = (_least(cases(index, rise), most) for rise in (0, span))
        smallest[fault.name] = Smallest(step, ramp and ramp / (span * period), span * period)
    return Forecast(plan, smallest)


def _least(cases: Iterator[Callable[[float], bool]], most: float) -> float | None:
    """The size that every case finds. Most need only confirm what an earlier one took."""
    size = _FINEST * most
    for found in cases:
        if found(size):
            continue
        low, size = size, most
        while size > _SHARP * low:
            middle = math.sqrt(low * size)
            low, size = (low, middle) if found(middle) else (middle, size)
        if size == most and not found(most):
            return None
    return size
