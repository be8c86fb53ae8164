"""Conditions (8) and (12): the smallest faults that are certain to be detected and isolated.

Both say that what a fault adds to a residual exceeds twice its threshold, so that no noise or
model error within the bounds can hide it. They are evaluated along the faulty trajectory.
"""

import math
from collections.abc import Callable
from dataclasses import replace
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


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions, rehearse: Rehearse
) -> tuple[str, dict[str, Any]]:
    scenario = _scenario(model, spec, options)
    onset = model.sample_time * int(scenario.duration / model.sample_time / 2)
    healthy = rehearse(scenario)
    data: dict[str, Any] = {
        "scenario": scenario.name,
        "onset": float(onset),
        "end": float(scenario.duration),
        "premises_hold": bool((healthy.codes == Status.HEALTHY).all()),
        "faults": {},
    }
    if not data["premises_hold"]:
        first = int(np.argmax(healthy.codes != Status.HEALTHY))
        return (
            f"Along the scenario '{scenario.name}', without faults or noise, the status is"
            f" '{Status(healthy.codes[first]).name.lower()}' at"
            f" {first * float(model.sample_time):g} s. The plant leaves its ranges or its bounds"
            " there, or the bounds are too wide to judge by, so no fault size is certain."
        ), data

    lines = [
        f"The smallest faults that are certain to be detected, by condition (8), and isolated, by"
        f" condition (12), as steps at {data['onset']:g} s of the scenario '{scenario.name}' and by"
        f" {data['end']:g} s. Smaller ones are often found too."
    ]
    for fault in model.faults:
        search = _Search(model, fault, scenario, onset, healthy, rehearse)
        sizes = {condition: search.smallest(condition) for condition in _CONDITIONS}
        data["faults"][fault.name] = sizes
        detected, isolated = (_worded(size, fault) for size in sizes.values())
        lines.append(f"{fault.name}: detected {detected}; isolated {isolated}.")
    return "\n".join(lines if model.faults else ["No fault is declared."]), data


def _worded(size: float | None, fault: Fault) -> str:
    if size is None:
        return "for certain at no size tried"
    return f"from {size:.3g} {fault.unit}".rstrip()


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


class _Search:
    """Over steps of one fault, toward the far end of its range."""

    def __init__(
        self,
        model: Model,
        fault: Fault,
        scenario: Scenario,
        onset: sp.Expr,
        healthy: Any,
        rehearse: Rehearse,
    ) -> None:
        self._model, self._fault, self._scenario = model, fault, scenario
        self._onset, self._healthy, self._rehearse = onset, healthy, rehearse
        unranged = (-1.0,) if fault.is_relative else (math.inf,)
        end = max(map(float, fault.range or unranged), key=abs)
        self._sign, self._largest = math.copysign(1, end), abs(end)
        self._size = 0.1 * (abs(end) if math.isfinite(end) else telling_size(model, fault.name))
        self._margins: dict[float, dict[str, float]] = {}

    def smallest(self, condition: str) -> float | None:
        """Only a size at which the condition was seen to hold."""
        for _ in range(_TRIALS):
            if self._size not in self._margins:
                self._margins[self._size] = self._try(self._size)
            margin = self._margins[self._size][condition]
            if 1 < margin < _CLOSE or math.isnan(margin):
                break
            factor = float(np.clip(math.sqrt(_CLOSE) / max(margin, 1e-9), 0.01, 30))
            self._size = min(float(f"{self._size * factor:.3g}"), self._largest)
        held = [size for size, margins in self._margins.items() if margins[condition] > 1]
        return self._sign * min(held) if held else None

    def _try(self, size: float) -> dict[str, float]:
        """The left side over the right, of each condition; NaN if the plant blows up."""
        step = sp.Float(self._sign * size) * LessEqual(self._onset, TIME)
        try:
            run = self._rehearse(replace(self._scenario, faults={self._fault.name: step}))
        except SpecError:
            return dict.fromkeys(_CONDITIONS, math.nan)
        judged = np.logical_and.accumulate(run.codes != Status.INVALID)
        added = np.abs(run.residuals - self._healthy.residuals)[judged]
        ratios = (added / np.maximum(2 * run.thresholds[judged], 1e-300)).max(axis=0, initial=0.0)
        owners = np.array([label.rpartition(".")[0] for label in run.labels["thresholds"]])

        def margin(faults: list[str]) -> float:
            return float(ratios[owners == member_name(faults)].max(initial=0.0))

        others = [margin([other.name]) for other in self._model.faults if other is not self._fault]
        return {
            "detectable": max([margin([]), *others]),
            "isolable": min(others, default=margin([])),
        }
