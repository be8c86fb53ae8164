"""What an evaluation draws at random, and the draws of one run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import sympy as sp

from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.scales import scales
from modelspec.scenario import Scenario
from symfdi.evaluation.baseline import made_up_scenario
from symfdi.evaluation.sizes import FaultSizes, fault_sizes, plain_size
from symfdi.evaluation.waveforms import (
    DISTURBANCE_PARTS,
    FAULT_PARTS,
    JUMPS,
    SHORTEST_PERIOD,
    Span,
    disturbance_formula,
    draw_disturbance,
    fault_course,
    fault_formula,
)
from symfdi.simulation.draws import Draws, draw_noise, draw_signals
from symfdi.simulation.experiment import Experiment, find_scenario, prepare

ONSETS = (0.3, 0.6)  # as shares of a run
_RISE = 0.25  # of a run, for a fault that ramps
_RAMPS = 2  # these runs have draws of their own
Part = tuple[str, str]  # a signal's name, and that of a number in its formula


@dataclass(frozen=True, eq=False)
class Trial:
    """All that is random in one run. Matrices have a row for each sample."""

    fault: int | None  # its place in the model
    size: float
    onset: int  # the first sample with the fault
    parameters: Array
    disturbances: Array  # the parts of each one's formula
    draws: Draws
    rise: int = 0  # samples in which the fault grows to its size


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
        """With a symbol of `drawn` standing for each number that is drawn."""
        return self.written_out(self.drawn)

    @cached_property
    def drawn(self) -> dict[Part, sp.Symbol]:
        parts = [
            *product(self.parameters, ["value"]),
            *product(self.disturbances, DISTURBANCE_PARTS),
            *product(names(self.model.faults), FAULT_PARTS),
        ]
        return {part: sp.Symbol(" ".join(part), real=True) for part in parts}

    def written_out(self, values: Mapping[Part, sp.Expr]) -> Experiment:
        base = self.scenario
        disturbances = {
            name: disturbance_formula(
                [values[name, part] for part in DISTURBANCE_PARTS], base.disturbances.get(name)
            )
            for name in self.disturbances
        }
        scenario = replace(
            base,
            parameters={**base.parameters, **{p: values[p, "value"] for p in self.parameters}},
            disturbances={**base.disturbances, **disturbances},
            faults={
                name: fault_formula([values[name, part] for part in FAULT_PARTS])
                for name in names(self.model.faults)
            },
        )
        return prepare(self.model, scenario)

    def trial(self, fault: int | None, number: int, purpose: int = 0) -> Trial:
        """It depends on the seed and the arguments alone: not on who runs it, or in what order."""
        key = (purpose, 0 if fault is None else fault + 1, number)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        model, samples = self.model, len(self.experiment.time)
        noise = zip(model.outputs, scales(model).own_noise, strict=True)
        sensors = [y if y.noise is not None else replace(y, noise=size) for y, size in noise]
        time, own = self.experiment.time, self.scenario.disturbances
        courses = [
            draw_disturbance(random, number, span, time, name in own)
            for name, span in self.disturbances.items()
        ]
        return Trial(
            fault=fault,
            size=0.0 if fault is None else self.faults[fault].draw(random),
            onset=samples if fault is None else int(samples * random.uniform(*ONSETS)),
            parameters=np.array([random.uniform(*span) for span in self.parameters.values()]),
            disturbances=np.hstack([np.zeros((samples, 0)), *courses]),
            draws=Draws(
                draw_noise(self.experiment, sensors, random),
                draw_noise(self.experiment, model.states, random),
                draw_noise(self.experiment, model.inputs, random),
                draw_signals(self.experiment, random),
            ),
        )

    def ramp(self, fault: int | None, number: int) -> Trial:
        rise = math.ceil(_RISE * len(self.experiment.time))
        return replace(self.trial(fault, number, _RAMPS), rise=rise)

    def values(self, trial: Trial) -> Array:
        """A row for each sample, and a column for each of `drawn`."""
        time = self.experiment.time
        faults = (
            fault_course(time, trial.onset, trial.size * (index == trial.fault), trial.rise)
            for index in range(len(self.faults))
        )
        return np.hstack([np.tile(trial.parameters, (len(time), 1)), trial.disturbances, *faults])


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
    sizes = zip(model.outputs, scales(model).own_noise, strict=True)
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
        own = ", and follow the scenario" * bool(plan.disturbances.keys() & base.disturbances)
        lines.append(
            f"In turn from run to run, disturbances jump {JUMPS} times to random levels,"
            f"{' and' * (not own)} swing with a period of {SHORTEST_PERIOD} samples or more{own}:"
            f" {spans}."
        )
    if scripted := [d.name for d in model.disturbances if d.name not in plan.disturbances]:
        lines.append(f"Disturbances that follow the scenario: {', '.join(scripted)}.")
    if plan.faults:
        first, last = (share * float(base.duration) for share in ONSETS)
        pairs = zip(model.faults, plan.faults, strict=True)
        lines.append(
            f"A fault is a step between {first:g} s and {last:g} s, of a uniformly drawn size: "
            + ", ".join(f"{fault.name} {sizes.text()}" for fault, sizes in pairs)
            + f". In further runs it ramps up over {_RISE * float(base.duration):g} s."
        )
    return lines
