"""The paper's Assumptions 1 and 2: the region of the state, and bounds on all that is uncertain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from codegen.schemes.adaptive.bounds.envelope import Truths
from codegen.schemes.adaptive.bounds.intervals import Interval
from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.base import option_error, per_signal
from modelspec.analysis.intervals import enclose, operating_box
from modelspec.model import Model, ObserverSpec, names, symbols
from modelspec.numeric import Array
from modelspec.reading import parse_expression
from modelspec.scales import default_noise_note, scales
from modelspec.wording import listed

FIRST_ERROR = 1e3  # of a state without a range, in its own typical sizes


@dataclass(frozen=True)
class Assumptions:
    model: Model
    options: SchemeOptions
    initial: Array  # the first estimate
    size: Array  # typical, of each state
    ranged: Truths  # the states that have a range
    region: Interval  # Rˣ: where the state is before anything has been measured
    certain: Mapping[sp.Symbol, sp.Expr]  # the parameters that have no uncertainty
    uncertain: Mapping[sp.Symbol, Interval]  # the others, and the disturbances
    nominal: Mapping[sp.Symbol, float]
    state_bound: tuple[sp.Expr, ...]  # η̄x
    output_bound: tuple[sp.Expr, ...]  # η̄y

    def notes(self) -> Iterator[str]:
        """What is assumed where the spec is silent."""
        if self.options.output_bound is None:
            yield f"Noise is taken to stay within {self.options.noise_bound:g} standard deviations."
            yield from filter(None, [default_noise_note(self.model)])
        if not self.uncertain and all(bound.is_zero for bound in self.state_bound):
            yield (
                "The dynamics are taken to be exact. If they are not, give parameters an"
                " `uncertainty`, or set `state_bound`."
            )
        if unranged := [state.name for state in self.model.states if not state.range]:
            yield (
                f"A state without a range ({listed(unranged)}) is taken to start within"
                f" {FIRST_ERROR:g} times its typical size of its `initial` value."
            )


def read_assumptions(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Assumptions:
    box, sizes = operating_box(model), scales(model)
    certain = {p.symbol: p.value for p in model.parameters if not (p.uncertainty and p.value)}
    uncertain = {
        p.symbol: Interval.around(float(p.value), abs(float(p.value)) * p.uncertainty)
        for p in model.parameters
        if p.symbol not in certain
    }
    for disturbance in model.disturbances:
        if not disturbance.range:
            raise model.source.error(
                ("disturbances", disturbance.name),
                f"the scheme 'adaptive' needs to know how large '{disturbance.name}' can be",
                "Give it `range = [low, high]`, or decouple it with the scheme 'uieko'.",
            )
        ends = box[disturbance.symbol]
        uncertain[disturbance.symbol] = Interval.of(ends.low, ends.high)

    def bounds(key: str, labels: Sequence[str], deviations: Any) -> Iterator[sp.Expr]:
        entries = _entries(model, spec, key, getattr(options, key), labels)
        for label, deviation, (written, place) in zip(labels, deviations, entries, strict=True):
            if written is None:
                yield sp.Float(options.noise_bound * deviation)
                continue
            allowed = ("parameters", "states", "inputs")
            bound = parse_expression(model, written, place, allowed).xreplace(certain)
            if enclose(bound, box).high < 0:
                cause = f"the bound for '{label}' is negative"
                raise option_error(model, spec, key, cause, "Give the error's largest magnitude.")
            yield bound

    initial = np.array([float(state.initial) for state in model.states])
    low, high = np.transpose([(box[x].low, box[x].high) for x in symbols(model.states)])
    ranged, reach = np.isfinite(low), FIRST_ERROR * np.maximum(sizes.states, np.abs(initial))
    state_noise = [x.noise or 0 for x in model.states]
    output_noise = sizes.own_noise + [y.resolution / 2 for y in model.outputs]
    return Assumptions(
        model=model,
        options=options,
        initial=initial,
        size=sizes.states,
        ranged=ranged,
        region=Interval.of(*np.where(ranged, [low, high], [initial - reach, initial + reach])),
        certain=certain,
        uncertain=uncertain,
        nominal={symbol: float(value) for symbol, value in model.nominal_point.items()},
        state_bound=tuple(bounds("state_bound", names(model.states), state_noise)),
        output_bound=tuple(bounds("output_bound", names(model.outputs), output_noise)),
    )


def _entries(
    model: Model, spec: ObserverSpec, key: str, given: Any, labels: Sequence[str]
) -> list[tuple[Any, tuple[str | int, ...]]]:
    """For each signal, what the option says of it and where that is written."""
    place = ("observers", spec.name, key)
    if isinstance(given, dict):
        per_signal(model, spec, key, dict.fromkeys(given, 0), labels, 0)  # checks the names
        return [(given.get(label), (*place, label)) for label in labels]
    if isinstance(given, list):
        per_signal(model, spec, key, [0] * len(given), labels, 0)  # checks the count
        return [(entry, (*place, index)) for index, entry in enumerate(given)]
    return [(given, place)] * len(labels)
