"""Conditions (8) and (12): the smallest faults that are certain to be detected and isolated.

Both say that what a fault adds to a residual exceeds twice its threshold, so that no noise or
model error within the bounds can hide it. They are evaluated along the faulty trajectory.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from codegen.program.program import Status
from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.base import option_error
from codegen.schemes.deciding.member import member_name
from modelspec.errors import SpecError, suggest
from modelspec.functions import LessEqual
from modelspec.model import Fault, Model, ObserverSpec
from modelspec.scales import telling_size
from modelspec.scenario import TIME, Scenario

Rehearse = Callable[[Scenario], Any]  # the observer's run along a scenario, without noise

_DEFAULT_SAMPLES, _MOST_SAMPLES = 300, 2000
_TRIALS, _CLOSE = 6, 1.1
_CONDITIONS = ("detectable", "isolable")  # (8) and (12)


@dataclass(frozen=True)
class CertainSizes:
    scenario: str
    onset: float
    end: float
    faults: Mapping[str, Mapping[str, float | None]]  # by condition; None if it never held
    units: Mapping[str, str]
    first_unhealthy: tuple[float, str] | None  # the time and the status, though there is no fault

    def to_dict(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario,
            "onset": self.onset,
            "end": self.end,
            "premises_hold": self.first_unhealthy is None,
            "faults": {name: dict(sizes) for name, sizes in self.faults.items()},
        }


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions, rehearse: Rehearse
) -> CertainSizes:
    scenario = _scenario(model, spec, options)
    onset = model.sample_time * int(scenario.duration / model.sample_time / 2)
    healthy, sizes, unhealthy = rehearse(scenario), {}, None
    if (wrong := np.flatnonzero(healthy.codes != Status.HEALTHY)).size:
        unhealthy = float(wrong[0] * model.sample_time), str(healthy.status[wrong[0]])
    else:
        for fault in model.faults:
            trial = partial(_ratios, model, fault, scenario, onset, healthy, rehearse)
            sizes[fault.name] = _smallest(model, fault, trial)
    units = {fault.name: fault.unit for fault in model.faults}
    end = float(scenario.duration)
    return CertainSizes(scenario.name, float(onset), end, sizes, units, unhealthy)


def _scenario(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Scenario:
    """Without its faults. A spec with none is held at its nominal inputs."""
    name = options.scenario
    if name is not None and name not in model.scenarios:
        cause = f"there is no scenario '{name}'"
        raise option_error(model, spec, "scenario", cause, suggest(name, model.scenarios))
    nominal = Scenario(name="nominal", duration=_DEFAULT_SAMPLES * model.sample_time)
    chosen = model.scenarios.get(name or "healthy") or next(iter(model.scenarios.values()), nominal)
    return replace(
        chosen, faults={}, duration=min(chosen.duration, _MOST_SAMPLES * model.sample_time)
    )


def _smallest(
    model: Model, fault: Fault, trial: Callable[[float], dict[str, float]]
) -> dict[str, float | None]:
    """For each condition, the least step toward the far end of the range that was seen to do."""
    unranged = (-1.0,) if fault.is_relative else (math.inf,)
    end = max(map(float, fault.range or unranged), key=abs)
    size = 0.1 * (abs(end) if math.isfinite(end) else telling_size(model, fault.name))
    tried: dict[float, dict[str, float]] = {}
    found: dict[str, float | None] = {}
    for condition in _CONDITIONS:
        for _ in range(_TRIALS):
            if size not in tried:
                tried[size] = trial(math.copysign(size, end))
            ratio = tried[size][condition]
            if 1 < ratio < _CLOSE or math.isnan(ratio):
                break
            factor = float(np.clip(math.sqrt(_CLOSE) / max(ratio, 1e-9), 0.01, 30))
            size = min(float(f"{size * factor:.3g}"), abs(end))
        enough = [each for each, ratios in tried.items() if ratios[condition] > 1]
        found[condition] = math.copysign(min(enough), end) if enough else None
    return found


def _ratios(
    model: Model,
    fault: Fault,
    scenario: Scenario,
    onset: sp.Expr,
    healthy: Any,
    rehearse: Rehearse,
    size: float,
) -> dict[str, float]:
    """The left side over the right, of each condition; NaN if the plant blows up."""
    step = sp.Float(size) * LessEqual(onset, TIME)
    try:
        run = rehearse(replace(scenario, faults={fault.name: step}))
    except SpecError:
        return dict.fromkeys(_CONDITIONS, math.nan)
    judged = np.logical_and.accumulate(run.codes != Status.INVALID)
    added = np.abs(run.residuals - healthy.residuals)[judged]
    ratios = (added / np.maximum(2 * run.thresholds[judged], 1e-300)).max(axis=0, initial=0.0)
    owners = np.array([label.rpartition(".")[0] for label in run.labels["thresholds"]])

    def largest(faults: list[str]) -> float:
        return float(ratios[owners == member_name(faults)].max(initial=0.0))

    others = [largest([other.name]) for other in model.faults if other is not fault]
    return {"detectable": max([largest([]), *others]), "isolable": min(others, default=largest([]))}
