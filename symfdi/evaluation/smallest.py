"""The smallest size at which a fault is found in every one of several runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice

from modelspec.numeric import rounded
from symfdi.evaluation.plan import Plan, Trial
from symfdi.evaluation.result import RunResult, Smallest
from symfdi.evaluation.statistics import CONFIDENCE, assured_share

MOST_RUNS = 29  # the fewest that assure 90%
_DECADES, _RUNGS = 6, 10  # and in each decade
_SEARCH = 1  # these runs have draws of their own


def criterion(runs: int) -> str:
    return (
        f"The smallest fault is the least size, of {_RUNGS} to a decade, that is detected (or"
        f" isolated) before the run ends in every one of {runs} further runs. With"
        f" {CONFIDENCE:.0%} confidence, that size is found in at least"
        f" {math.floor(100 * assured_share(runs))}% of runs. A run that has an alarm without the"
        " fault too proves nothing, and is replaced."
    )


def smallest(plan: Plan, fault: int, runs: int, result: Callable[[Trial], RunResult]) -> Smallest:
    """Where too many runs have false alarms, the result's `runs` is 0 and nothing is claimed."""
    low, high = plan.faults[fault].limits
    drawn = [plan.trial(fault, number, _SEARCH).size for number in range(runs)]
    sizes = _ladder(max(high if size > 0 else -low for size in drawn))
    if plan.model.faults[fault].effect == "stuck":  # it has one size
        sizes = sizes[-1:]

    def sized(number: int, size: float) -> RunResult:
        trial = plan.trial(fault, number, _SEARCH)
        return result(replace(trial, size=min(max(math.copysign(size, trial.size), low), high)))

    def is_quiet(number: int) -> bool:
        twin = sized(number, 0.0)
        return not twin.false_alarms and twin.outcome in ("missed", "invalid")

    numbers = list(islice(filter(is_quiet, range(3 * runs)), runs))
    searched = sizes[0], sizes[-1]
    if len(numbers) < runs:
        return Smallest(None, None, 0, searched)
    tried = cache(sized)
    detected = _least(sizes, numbers, lambda *run: tried(*run).detection_delay is not None)
    larger = [] if detected is None else sizes[sizes.index(detected) :]
    isolated = _least(larger, numbers, lambda *run: tried(*run).outcome == "isolated")
    return Smallest(detected, isolated, runs, searched)


def _ladder(top: float) -> list[float]:
    """Round sizes up to the top one."""
    last = math.ceil(_RUNGS * math.log10(top))
    rungs = (10 ** (k / _RUNGS) for k in range(last - _DECADES * _RUNGS, last))
    return [*(size for rung in rungs if (size := rounded(rung, 2)) < top), top]


def _least(
    sizes: Sequence[float], numbers: Sequence[int], found: Callable[[int, float], bool]
) -> float | None:
    """Every size is tried, since a larger fault need not be easier to isolate.

    The run that failed last goes first, so most sizes cost one run.
    """
    order = list(numbers)
    for size in sizes:
        failed = next((number for number in order if not found(number, size)), None)
        if failed is None:
            return size
        order.remove(failed)
        order.insert(0, failed)
    return None
