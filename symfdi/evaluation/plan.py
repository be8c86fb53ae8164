"""What an evaluation draws at random, and the draws of one run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import scales
from modelspec.scenario import Scenario
from symfdi.evaluation.baseline import made_up_scenario
from symfdi.evaluation.sizes import FaultSizes, fault_sizes, plain_size
from symfdi.simulation.experiment import Experiment, find_scenario, prepare
from symfdi.simulation.loop import draw_noise

_ONSETS = (0.3, 0.6)  # as shares of a run
_JUMPS = 4  # of each disturbance in a run
Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Trial:
    """All that is random in one run. Matrices have a row for each sample."""

    fault: int | None  # its place in the model
    size: float
    onset: int  # the first sample with the fault
    parameters: Array
    disturbances: Array
    output_noise: Array
    state_noise: Array


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    scenario: Scenario  # with no fault
    seed: int
    parameters: Mapping[str, Span]  # those that are drawn
    disturbances: Mapping[str, Span]
    faults: tuple[FaultSizes, ...]
    description: tuple[str, ...]

    @cached_property
    def experiment(self) -> Experiment:
        """With a symbol of `drawn` standing for each fault and for all else that is drawn."""
        return self.written_out(self.drawn)

    @cached_property
    def drawn(self) -> dict[str, sp.Symbol]:
        faults = (fault.name for fault in self.model.faults)
        names = (*self.parameters, *self.disturbances, *faults)
        return {name: sp.Symbol(f"{name} drawn", real=True) for name in names}

    def written_out(self, values: Mapping[str, sp.Expr]) -> Experiment:
        base = self.scenario
        scenario = replace(
            base,
            parameters={**base.parameters, **{name: values[name] for name in self.parameters}},
            disturbances={**base.disturbances, **{d: values[d] for d in self.disturbances}},
            faults={fault.name: values[fault.name] for fault in self.model.faults},
        )
        return prepare(self.model, scenario)

    def trial(self, fault: int | None, number: int, purpose: int = 0) -> Trial:
        """It depends on the seed and the arguments alone: not on who runs it, or in what order."""
        key = (purpose, 0 if fault is None else fault + 1, number)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        model, samples = self.model, len(self.experiment.time)
        noise = zip(model.outputs, scales(model).output_noise, strict=True)
        sensors = [y if y.noise is not None else replace(y, noise=size) for y, size in noise]
        disturbances = np.empty((samples, len(self.disturbances)))
        for column, span in zip(disturbances.T, self.disturbances.values(), strict=True):
            jumps = np.sort(random.integers(samples, size=_JUMPS))
            column[:] = random.uniform(*span, _JUMPS + 1)[jumps.searchsorted(np.arange(samples))]
        return Trial(
            fault=fault,
            size=0.0 if fault is None else self.faults[fault].draw(random),
            onset=samples if fault is None else int(samples * random.uniform(*_ONSETS)),
            parameters=np.array([random.uniform(*span) for span in self.parameters.values()]),
            disturbances=disturbances,
            output_noise=draw_noise(self.experiment, sensors, random),
            state_noise=draw_noise(self.experiment, model.states, random),
        )

    def values(self, trial: Trial) -> Array:
        """A row for each sample, and a column for each of `drawn`."""
        faults = np.zeros((len(trial.disturbances), len(self.faults)))
        if trial.fault is not None:
            faults[trial.onset :, trial.fault] = trial.size
        return np.hstack([np.tile(trial.parameters, (len(faults), 1)), trial.disturbances, faults])


def make_plan(model: Model, scenario: str | None, seed: int, duration: float | None) -> Plan:
    """A scenario that is asked for by name keeps the disturbances and parameters that it sets."""
    if scenario is None and "healthy" not in model.scenarios:
        base, words = made_up_scenario(model)
    else:
        base = find_scenario(model, "healthy" if scenario is None else scenario)
        words = f"The inputs and the first state are those of the scenario '{base.name}'"
        words += ", whose own faults are left out." if base.faults else "."
    base = replace(base, faults={})
    if duration is not None:
        base = replace(base, duration=sp.Rational(str(duration)))

    kept = () if scenario is None else (*base.parameters, *base.disturbances)
    parameters = {
        p.name: _around(float(p.value), p.uncertainty * abs(float(p.value)))
        for p in model.parameters
        if p.uncertainty and p.name not in kept
    }
    disturbances = {
        d.name: (float(d.range[0]), float(d.range[1]))
        if d.range
        else _around(float(d.nominal), plain_size(model, d))
        for d in model.disturbances
        if d.name not in kept and (d.range or d.name not in base.disturbances)
    }
    faults = tuple(fault_sizes(model, fault) for fault in model.faults)
    plan = Plan(model, base, seed, parameters, disturbances, faults, ())
    return replace(plan, description=(words, *_description(plan)))


def _around(centre: float, reach: float) -> Span:
    return centre - reach, centre + reach


def _description(plan: Plan) -> list[str]:
    model, base = plan.model, plan.scenario
    noise = f"The noise is {base.noise_distribution}, as declared"
    noise += "" if base.noise == 1 else f", times {base.noise:g}"
    sizes = zip(model.outputs, scales(model).output_noise, strict=True)
    if assumed := [f"{y.name} {size:.2g}" for y, size in sizes if y.noise is None]:
        noise += f"; where an output declares none, as the thresholds assume ({', '.join(assumed)})"
    lines = [noise + "."]
    if any(state.noise is None for state in model.states):
        lines.append(
            "A state that declares no noise gets none. Filters assume a little, and then raise"
            " fewer false alarms than requested."
        )
    if plan.parameters:
        lines.append(f"Drawn for each run within their uncertainty: {', '.join(plan.parameters)}.")
    if plan.disturbances:
        spans = ", ".join(f"{d} {a:.3g} to {b:.3g}" for d, (a, b) in plan.disturbances.items())
        lines.append(f"Disturbances jump {_JUMPS} times in a run, to random levels: {spans}.")
    if scripted := [d.name for d in model.disturbances if d.name not in plan.disturbances]:
        lines.append(f"Disturbances that follow the scenario: {', '.join(scripted)}.")
    if plan.faults:
        first, last = (share * float(base.duration) for share in _ONSETS)
        pairs = zip(model.faults, plan.faults, strict=True)
        lines.append(
            f"A fault is a step between {first:g} s and {last:g} s, of a uniformly drawn size: "
            + ", ".join(f"{fault.name} {sizes.text()}" for fault, sizes in pairs)
            + "."
        )
    return lines
