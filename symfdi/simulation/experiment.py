"""A scenario written into its model: all that a simulator evaluates, still symbolic."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from modelspec import functions, lookups
from modelspec.derivatives import is_affine
from modelspec.errors import InputError, SpecError, suggest
from modelspec.graph import parts
from modelspec.model import Model, Signal, names, symbols
from modelspec.numeric import Array
from modelspec.reading.arithmetic import Arithmetic
from modelspec.scenario import TIME, Scenario
from modelspec.substitution import with_clamped_roots

MOST_SAMPLES = 10_000_000
Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Experiment:
    """Functions of TIME, the states, the inputs, the outputs, the controller and random signals."""

    model: Model
    scenario: Scenario
    time: Array  # of each sample
    initial: Vector
    dynamics: Vector
    measurements: Vector
    inputs: Vector
    controller: Vector  # its next state
    disturbances: Vector
    faults: Vector

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        model = self.model
        memory = [state.symbol for state in self.scenario.controller]
        memory += [signal.symbol for signal in self.scenario.random]
        return (TIME, *symbols((*model.states, *model.inputs, *model.outputs)), *memory)

    def error(self, cause: str, cure: str = "") -> SpecError:
        return self.model.source.error(("scenarios", self.scenario.name), cause, cure)


def find_scenario(model: Model, scenario: str | Scenario) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if scenario not in model.scenarios:
        cure = suggest(str(scenario), model.scenarios)
        if not model.scenarios:
            cure = "Add a table such as [scenarios.healthy] with duration = 100."
        raise InputError(f"there is no scenario {scenario!r}", cure, model.source.place())
    return model.scenarios[scenario]


def prepare(model: Model, scenario: Scenario) -> Experiment:
    try:
        return _prepare(model, scenario)
    except SpecError as error:
        raise model.source.error(("scenarios", scenario.name), error.cause, error.cure) from None


def _prepare(model: Model, scenario: Scenario) -> Experiment:
    arithmetic = Arithmetic()

    def written_in(expressions: Iterable[Any], values: Mapping[sp.Symbol, sp.Expr]) -> Vector:
        given = [sp.sympify(expression, strict=True) for expression in expressions]
        return tuple(with_clamped_roots(sp.Tuple(*arithmetic.substitute_all(given, values))))

    def chosen(signals: Sequence[Signal], given: Mapping[str, Any]) -> Vector:
        for name in sorted(given.keys() - set(names(signals))):
            raise SpecError(f"the model has no {name!r} to set", suggest(name, names(signals)))
        values = (given.get(signal.name, model.nominal_point[signal.symbol]) for signal in signals)
        return written_in(values, model.parameter_values)

    disturbances = chosen(model.disturbances, scenario.disturbances)
    faults = chosen(model.faults, scenario.faults)
    acting = (
        sp.S.Zero if f.effect == "stuck" else x for f, x in zip(model.faults, faults, strict=True)
    )
    hidden = symbols((*model.parameters, *model.disturbances, *model.faults))
    values = (*chosen(model.parameters, scenario.parameters), *disturbances, *acting)
    truth = dict(zip(hidden, values, strict=True))
    return Experiment(
        model=model,
        scenario=scenario,
        time=_sample_times(scenario.duration, model.sample_time),
        initial=chosen(model.states, scenario.initial),
        dynamics=written_in(model.dynamics, truth),
        measurements=written_in(model.measurements, truth),
        inputs=chosen(model.inputs, scenario.inputs),
        controller=written_in((z.next for z in scenario.controller), model.parameter_values),
        disturbances=disturbances,
        faults=faults,
    )


def _sample_times(duration: Any, period: sp.Expr) -> Array:
    count = np.ceil(float(duration) / float(period) * (1 - 1e-12))
    if not 1 <= count <= MOST_SAMPLES:
        raise SpecError(
            f"the duration gives {count:.3g} samples, outside the limits of 1 and {MOST_SAMPLES}",
            "Both duration and sample_time are in seconds.",
        )
    # Dividing last makes the third sample of 0.1 s fall on 0.3, where step(t - 0.3) acts.
    above, below = period.as_numer_denom()
    return np.arange(count) * float(above) / float(below)


def switching_times(expressions: Iterable[sp.Expr]) -> Array:
    """When the expressions jump or bend, as far as that follows from a condition linear in time."""
    nodes = {node for entry in expressions for node in parts(entry, functions.Piecewise)}
    roots = (_root(switch) for node in nodes for switch in _switches(node))
    return np.unique([root for root in roots if root is not None])


def _switches(node: functions.Piecewise) -> list[sp.Expr]:
    """What is zero where the function changes from one piece to the next."""
    first, *others = node.args
    if isinstance(node, lookups.Interp | lookups.InterpSlope):
        return [first - point for point in others[0]]
    return [first - others[0]] if len(others) == 1 else [first]


def _root(switch: sp.Expr) -> float | None:
    if switch.free_symbols != {TIME} or not is_affine(switch, {TIME}):
        return None
    slope = switch.diff(TIME)
    return float(-switch.xreplace({TIME: sp.S.Zero}) / slope) if slope != 0 else None
