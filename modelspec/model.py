"""The symbolic model: the one immutable value that every later stage reads.

Numbers are exact SymPy constants. Equations keep parameters as symbols and have the
faults on parameters, actuators and sensors already written in. So are a small plant's definitions,
while a large one's are nodes of a `graph`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal

import numpy as np
import sympy as sp

from modelspec.errors import InputError, suggest
from modelspec.graph import bottom_up, written_out, written_size
from modelspec.scenario import Scenario
from modelspec.source import Source

Range = tuple[sp.Expr, sp.Expr]
LARGEST_WRITTEN_OUT = 50_000  # operations and operands in one expression
ROUNDING = 1e-6  # of a logged signal's size, as single precision or a log's few digits leave it
Integrator = Literal["exact", "euler", "rk4", "exponential"]
FaultKind = Literal["equation", "distribution", "parameter", "actuator", "sensor"]
# To a monitor, a stuck signal is off by any amount at any time. Only a simulation freezes it.
FaultEffect = Literal["offset", "gain", "stuck"]


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A named quantity. Its symbol is real and, but for an output's, bears its name."""

    name: str
    symbol: sp.Symbol
    unit: str = ""
    description: str = ""
    range: Range | None = None


@dataclass(frozen=True, kw_only=True)
class Parameter(Signal):
    value: sp.Expr
    uncertainty: float = 0.0  # the true value is within this fraction of `value`


@dataclass(frozen=True, kw_only=True)
class Logged(Signal):
    """An input or an output, with what its instrument does to it."""

    column: str | None = None
    noise: float | None = None  # standard deviation
    resolution: float = 0.0  # the step between its readings
    limits: tuple[float, float] | None = None  # past which it reads no further
    delay: sp.Expr = sp.S.Zero  # seconds by which an input acts, or an output is logged, late

    @property
    def clipped_from(self) -> tuple[float, float]:
        """Its limits, moved in by what rounding may do to a reading at one. NaN if it has none."""
        low, high = self.limits or (np.nan, np.nan)
        slack = ROUNDING * max(abs(low), abs(high))
        return low + slack, high - slack

    def at_limit(self, logged: np.ndarray) -> np.ndarray:
        low, high = self.clipped_from
        return np.asarray((logged <= low) | (logged >= high))


@dataclass(frozen=True, kw_only=True)
class Input(Logged):
    nominal: sp.Expr = sp.S.Zero
    values: tuple[sp.Expr, ...] = ()  # in rising order, if it takes only these

    def strays(self, logged: np.ndarray) -> np.ndarray:
        """Which of these numbers are none of its `values`, if it has any."""
        values = np.array(self.values, float)
        apart = np.abs(logged[:, None] - values) >= ROUNDING * np.abs(values).max(initial=0)
        return np.asarray(apart.all(axis=1) & bool(self.values))


@dataclass(frozen=True, kw_only=True)
class State(Signal):
    equation: sp.Expr  # dx/dt, or x(k+1) in a discrete model
    initial: sp.Expr = sp.S.Zero
    noise: float | None = None  # standard deviation of what is added in each sample
    period: sp.Expr | None = None


@dataclass(frozen=True, kw_only=True)
class Output(Logged):
    """A measurement. Its symbol stands for the measured value and is never a state's."""

    equation: sp.Expr
    period: sp.Expr | None = None
    wraps: bool = False  # its instrument does; otherwise a period comes from its equation


@dataclass(frozen=True, kw_only=True)
class Disturbance(Signal):
    nominal: sp.Expr = sp.S.Zero


@dataclass(frozen=True, kw_only=True)
class Fault(Signal):
    kind: FaultKind = "equation"
    target: str | None = None  # the parameter, input or output that it acts on
    effect: FaultEffect = "offset"  # on a sensor or an actuator
    group: str | None = None

    @property
    def is_relative(self) -> bool:
        """Whether its size is a fraction of what it acts on."""
        return self.kind == "parameter" or self.effect == "gain"

    def on_reading(self, reading: sp.Expr) -> sp.Expr:
        return reading * (1 + self.symbol) if self.is_relative else reading + self.symbol


@dataclass(frozen=True)
class ObserverSpec:
    """One `[observers.NAME]` table. The scheme validates the options."""

    name: str = "default"
    scheme: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    name: str
    sample_time: sp.Expr
    states: tuple[State, ...]
    outputs: tuple[Output, ...]
    inputs: tuple[Input, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    faults: tuple[Fault, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    discrete: bool = False
    has_equations: bool = True  # if not, each state is a stand-in: an output that stands still
    integrator: Integrator | None = (
        None  # None: exact where the plant allows it, else what suits it
    )
    variable_step: bool = False  # each step of its observers is told the time since the last
    resampled: bool = False  # or else, what resampling a log has done to the sample
    description: str = ""
    time_column: str | None = None
    definitions: Mapping[str, sp.Expr] = field(default_factory=dict)
    spellings: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)  # equations as graphs
    candidate_sensors: tuple[Output, ...] = ()  # what advice may propose to add
    candidate_faults: tuple[Fault, ...] = ()  # of those sensors, for placing them
    observers: tuple[ObserverSpec, ...] = ()
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    source: Source = field(default_factory=Source)
    digest: str = ""  # SHA-256 of the spec, in hexadecimal

    @cached_property
    def dynamics(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(len(self.states), 1, [state.equation for state in self.states])

    @cached_property
    def measurements(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(len(self.outputs), 1, [y.equation for y in self.outputs])

    @property
    def with_equations(self) -> tuple[State | Output, ...]:
        return (*self.states, *self.outputs, *self.candidate_sensors)

    @cached_property
    def as_graph(self) -> Model:
        """With every definition as a node."""
        return self.changed(lambda equation: self.spellings.get(equation, equation))

    @cached_property
    def written_out(self) -> Model | None:
        """With no definition as a node; None if that would be too large."""
        sizes = (written_size(signal.equation) for signal in self.with_equations)
        return self.changed(written_out) if max(sizes) <= LARGEST_WRITTEN_OUT else None

    def changed(self, change: Callable[[sp.Expr], sp.Expr]) -> Model:
        """With that change to each equation."""
        changed: dict[str, Any] = {
            kind: tuple(replace(x, equation=change(x.equation)) for x in getattr(self, kind))
            for kind in ("states", "outputs", "candidate_sensors")
        }
        is_same = all(signals == getattr(self, kind) for kind, signals in changed.items())
        return self if is_same else replace(self, **changed)

    def __getstate__(self) -> dict[str, Any]:
        """Nodes are pickled from the bottom up, or a long chain of them would recurse too deep."""
        equations = sp.Tuple(*self.definitions.values(), *(x.equation for x in self.with_equations))
        return {"_nodes": bottom_up(equations)} | {
            f.name: getattr(self, f.name) for f in fields(self)
        }

    @cached_property
    def parameter_values(self) -> dict[sp.Symbol, sp.Expr]:
        return {parameter.symbol: parameter.value for parameter in self.parameters}

    @cached_property
    def healthy(self) -> dict[sp.Symbol, sp.Expr]:
        """No fault, and each disturbance at its nominal value."""
        return {fault.symbol: sp.S.Zero for fault in self.faults} | {
            disturbance.symbol: disturbance.nominal for disturbance in self.disturbances
        }

    @cached_property
    def nominal_point(self) -> dict[sp.Symbol, sp.Expr]:
        """A constant for every symbol of the equations."""
        return (
            self.parameter_values
            | self.healthy
            | {state.symbol: state.initial for state in self.states}
            | {signal.symbol: signal.nominal for signal in self.inputs}
        )

    @property
    def summary(self) -> str:
        kinds = ("state", "input", "output", "disturbance", "fault")
        sizes = ((kind, len(getattr(self, f"{kind}s"))) for kind in kinds)
        counts = ", ".join(f"{size} {kind}{'s' * (size > 1)}" for kind, size in sizes if size)
        time = "static" if not self.states else "discrete" if self.discrete else "continuous"
        return f"{time}, {float(self.sample_time):g} s a sample; {counts}"

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {self.summary}>"

    def observer(self, name: str | None = None) -> ObserverSpec:
        """The observer of that name; by default the first, or `auto` if the spec has none."""
        declared = {spec.name: spec for spec in self.observers or (ObserverSpec(),)}
        if name is None:
            return next(iter(declared.values()))
        if name not in declared:
            raise InputError(
                f"there is no observer '{name}'", suggest(name, declared), self.source.place()
            )
        return declared[name]


def symbols(signals: Iterable[Signal]) -> tuple[sp.Symbol, ...]:
    return tuple(signal.symbol for signal in signals)


def names(signals: Iterable[Signal]) -> tuple[str, ...]:
    return tuple(signal.name for signal in signals)


def fault_pairs(model: Model) -> list[tuple[str, ...]]:
    return list(combinations(names(model.faults), 2))


def pair_name(faults: tuple[str, ...]) -> str:
    return "+".join(faults)
