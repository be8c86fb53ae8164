"""What the guarantee takes for granted: the ranges, and the bounds on all that is uncertain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.adaptive.spans import Span, Truths, chosen
from codegen.schemes.base import option_error, per_signal
from modelspec.analysis.intervals import enclose, operating_box
from modelspec.model import Model, ObserverSpec, names, symbols
from modelspec.numeric import Array
from modelspec.reading import parse_expression
from modelspec.scales import scales, size_of

FIRST_ERROR = 1e3  # of a state without a range, in its own typical sizes
_NARROW = 0.05  # of a range's width
_TYPICAL_POINTS, _TYPICAL_SPREAD = 4, 0.15


@dataclass(frozen=True)
class Premises:
    model: Model
    options: SchemeOptions
    low: Array  # of each state; infinite without a range
    high: Array
    size: Array  # of each state
    certain: Mapping[sp.Symbol, sp.Expr]  # the parameters that have no uncertainty
    uncertain: Mapping[sp.Symbol, Span]  # the others, and the disturbances
    nominal: Mapping[sp.Symbol, float]
    state_bound: tuple[sp.Expr, ...]  # η̄x
    output_bound: tuple[sp.Expr, ...]  # η̄y

    @property
    def initial(self) -> Array:
        return np.array([self.nominal[symbol] for symbol in symbols(self.model.states)])

    @property
    def ranged(self) -> Truths:
        return np.isfinite(self.low)

    @property
    def first_box(self) -> Span:
        """Where the state is before anything has been measured."""
        reach = FIRST_ERROR * np.maximum(self.size, np.abs(self.initial))
        return Span.of(
            np.where(self.ranged, self.low, self.initial - reach),
            np.where(self.ranged, self.high, self.initial + reach),
        )

    def confined(self, box: Span) -> Span:
        """Cut down to the ranges where it is wide. A narrow box is left free to follow a state
        out of its range, so that the departure is seen and not mistaken for a fault."""
        if not self.ranged.any():
            return box
        limits = self.first_box
        widths = np.where(self.ranged, self.high - self.low, 0.0)
        wide = (box.radius > _NARROW * widths) & (self.ranged * 1.0)
        return chosen(wide, box.within(limits), box)

    def typical_points(self) -> list[tuple[Array, Array]]:
        """States and inputs at and near the nominal point, where a term may happen to vanish."""
        model, generator = self.model, np.random.default_rng(0)
        u = np.array([float(signal.nominal) for signal in model.inputs])
        swing = np.array([size_of(signal, float(signal.nominal)) or 1.0 for signal in model.inputs])
        box = operating_box(model)
        limits = [[box[s].low, box[s].high] for s in symbols((*model.states, *model.inputs))]
        middle, spread = np.append(self.initial, u), _TYPICAL_SPREAD * np.append(self.size, swing)
        drawn = middle + spread * generator.uniform(-1, 1, (_TYPICAL_POINTS - 1, len(middle)))
        points = [middle, *np.clip(drawn, *np.transpose(limits))]
        return [(point[: len(self.size)], point[len(self.size) :]) for point in points]


def read_premises(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Premises:
    box, sizes = operating_box(model), scales(model)
    certain = {p.symbol: p.value for p in model.parameters if not (p.uncertainty and p.value)}
    uncertain = {
        p.symbol: Span.around(float(p.value), abs(float(p.value)) * p.uncertainty)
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
        uncertain[disturbance.symbol] = Span.of(ends.low, ends.high)

    def bounds(key: str, labels: Sequence[str], deviations: Any) -> tuple[sp.Expr, ...]:
        given, found = getattr(options, key), []
        for label, written, place in _entries(model, spec, key, given, labels):
            if written is None:
                found.append(sp.Float(options.noise_bound * deviations[labels.index(label)]))
                continue
            allowed = ("parameters", "states", "inputs")
            bound = parse_expression(model, written, place, allowed).xreplace(certain)
            if enclose(bound, box).high < 0:
                raise option_error(
                    model, spec, key, f"the bound for '{label}' is negative", "Give its size."
                )
            found.append(bound)
        return tuple(found)

    states = symbols(model.states)
    return Premises(
        model=model,
        options=options,
        low=np.array([box[state].low for state in states]),
        high=np.array([box[state].high for state in states]),
        size=sizes.states,
        certain=certain,
        uncertain=uncertain,
        nominal={symbol: float(value) for symbol, value in model.nominal_point.items()},
        state_bound=bounds(
            "state_bound", names(model.states), [x.noise or 0 for x in model.states]
        ),
        output_bound=bounds(
            "output_bound",
            names(model.outputs),
            sizes.own_noise + [y.resolution / 2 for y in model.outputs],
        ),
    )


def _entries(
    model: Model, spec: ObserverSpec, key: str, given: Any, labels: Sequence[str]
) -> list[tuple[str, Any, tuple[str | int, ...]]]:
    """Each signal, what the option says of it, and where that is written."""
    place = ("observers", spec.name, key)
    if isinstance(given, dict):
        per_signal(model, spec, key, dict.fromkeys(given, 0), labels, 0)  # checks the names
        return [(label, given.get(label), (*place, label)) for label in labels]
    if isinstance(given, list):
        per_signal(model, spec, key, [0] * len(given), labels, 0)  # checks the count
        return [(label, given[i], (*place, i)) for i, label in enumerate(labels)]
    return [(label, given, place) for label in labels]
