"""From a validated spec to the model of its plant."""

import math
from dataclasses import replace
from typing import Any

import sympy as sp

from modelspec.errors import SpecError, suggest
from modelspec.graph import Named, nodes_of, parts, written_size
from modelspec.implicit.solving import Solution
from modelspec.model import Fault, FaultKind, Model, Output
from modelspec.numeric import Opaque, approximate
from modelspec.periods import with_period
from modelspec.reading import limits
from modelspec.reading.definitions import resolve
from modelspec.reading.implicit import Implicit, sides, with_states
from modelspec.reading.linear import Linear
from modelspec.reading.schema import Spec, StateTable
from modelspec.reading.scope import PLANT, Scope, canonical
from modelspec.reading.signals import Signals
from modelspec.schemes import SCHEMES
from modelspec.source import Key, Source

_TARGETS: dict[FaultKind, str] = {
    "parameter": "parameters",
    "actuator": "inputs",
    "sensor": "outputs",
}
_MOST_WRITTEN_OUT = 1000  # operations and operands in all, up to which SymPy is quick


def read_plant(spec: Spec, source: Source) -> Model:
    """A small plant has its definitions written out, so that more cancels and can be proved."""
    graph = _Plant(spec, source, as_nodes=True).model()
    spelt = [signal.equation for signal in graph.with_equations]
    if not any(map(nodes_of, spelt)) or sum(map(written_size, spelt)) > _MOST_WRITTEN_OUT:
        return graph
    try:
        plain = _Plant(spec, source, as_nodes=False).model()
    except SpecError:
        return graph
    equations = (signal.equation for signal in plain.with_equations)
    return replace(plain, spellings=dict(zip(equations, spelt, strict=True)))


class _Plant:
    def __init__(self, spec: Spec, source: Source, as_nodes: bool) -> None:
        self._as_nodes = as_nodes
        if spec.linear and spec.dynamics:
            raise source.error(("dynamics",), "the spec has [linear] too", "Keep one of the two.")
        sensors = spec.candidate_sensors
        self._of_candidates = {k: x for k, x in spec.faults.items() if x.sensor in sensors}
        own = {k: x for k, x in spec.faults.items() if k not in self._of_candidates}
        spec = spec.model_copy(update={"faults": own})
        self._linear = Linear(spec, source) if spec.linear else None
        self._has_equations = not _is_model_free(spec)
        if self._linear:
            spec = self._linear.spec
        elif not self._has_equations:
            spec = _outputs_as_states(spec)
        else:
            spec = with_states(spec)
        _check_counts(spec, source)
        self._spec, self._source, self._scope = spec, source, Scope(source)
        self._parsed: dict[Key, sp.Expr] = {}
        self._size = 0

    def model(self) -> Model:
        spec, scope = self._spec, self._scope
        for kind in (*PLANT, "variables", "definitions", "outputs", "candidate_sensors"):
            for name in getattr(spec, kind):
                scope.declare(name, kind, (kind, name))
        actions = {name: self._apply_fault(name) for name in spec.faults}
        implicit = Implicit(spec, scope)
        parameters, definitions = resolve(spec, scope, self._as_nodes)
        signals = Signals(spec, scope)
        disturbances = tuple(map(signals.disturbance, spec.disturbances))
        scope.healthy |= {signal.symbol: signal.nominal for signal in disturbances}
        dynamics, measurements = self._dynamics(implicit), self._measurements()
        residuals = {name: self._residual(name) for name in spec.equations}
        self._add_distributions(dynamics, measurements, residuals)
        rates = {state.name: rate for state, rate in implicit.rates.items()} | implicit.lower
        model = Model(
            name=spec.name,
            description=spec.description,
            sample_time=signals.sample_time,
            discrete=spec.time == "discrete",
            has_equations=self._has_equations,
            integrator=spec.integrator,
            variable_step=spec.variable_step,
            time_column=spec.time_column,
            parameters=parameters,
            definitions=definitions,
            states=tuple(
                signals.state(name, dynamics.get(name, rates[name])) for name in spec.states
            ),
            inputs=tuple(map(signals.input, spec.inputs)),
            outputs=tuple(signals.output(y, "outputs", measurements[y]) for y in spec.outputs),
            candidate_sensors=tuple(
                signals.output(name, "candidate_sensors", self._reading(name, "candidate_sensors"))
                for name in spec.candidate_sensors
            ),
            disturbances=disturbances,
            faults=tuple(
                Fault(
                    **signals.fields(name, "faults"),
                    kind=actions[name][0],
                    target=actions[name][1],
                    effect=table.kind,
                    group=table.group,
                )
                for name, table in spec.faults.items()
            ),
            candidate_faults=tuple(map(self._candidate_fault, self._of_candidates)),
            source=self._source,
        )
        found = implicit.solution(model, residuals, self._as_nodes)
        model = implicit.written_in(model, found)
        model = replace(model, outputs=tuple(_as_read(model, y) for y in model.outputs))
        self._check_nominal_point(model, found)
        if self._linear:
            self._linear.check_used(model)
        return model

    def _candidate_fault(self, name: str) -> Fault:
        """It is no fault of the plant as it stands, so no equation or scenario can use it."""
        self._scope.declare(name, "faults", ("faults", name))
        table, symbol = self._of_candidates[name], self._scope.symbol(name, "faults")
        return Fault(
            name=name, symbol=symbol, kind="sensor", target=table.sensor, effect=table.kind
        )

    def _apply_fault(self, name: str) -> tuple[FaultKind, str | None]:
        table, scope = self._spec.faults[name], self._scope
        fault = scope.symbol(name, "faults")
        scope.healthy[fault] = sp.S.Zero
        kinds = [kind for kind in _TARGETS if getattr(table, kind) is not None]
        if len(kinds) + bool(table.distribution) > 1:
            raise self._source.error(
                ("faults", name),
                "a fault takes only one of parameter, actuator, sensor and distribution",
                "Declare a fault for each, or use this one by name in the equations.",
            )
        if table.kind != "offset" and kinds not in (["actuator"], ["sensor"]):
            cause = f"only a sensor's or an actuator's fault can be of the kind '{table.kind}'"
            raise self._source.error(
                ("faults", name, "kind"), cause, 'Add sensor = "…" or actuator = "…".'
            )
        if not kinds:
            return ("distribution" if table.distribution else "equation"), None
        kind, target = kinds[0], getattr(table, kinds[0])
        known = getattr(self._spec, _TARGETS[kind])
        scope.require(target, known, _TARGETS[kind], ("faults", name, kind))
        if kind != "sensor":
            symbol = scope.symbol(target, _TARGETS[kind])
            before = scope.with_faults.get(symbol, symbol)
            scope.with_faults[symbol] = (
                before * (1 + fault)
                if kind == "parameter" or table.kind == "gain"
                else before + fault
            )
        return kind, target

    def _equation(self, written: Any, key: Key) -> sp.Expr:
        equation = self._parsed[key] = self._scope.expression(written, key)
        self._size += self._scope.arithmetic.extent(equation).size
        if self._size > limits.TOTAL_SIZE:
            cause = f"the equations are over the limit of {limits.TOTAL_SIZE} operations"
            raise self._source.error(key, cause)
        return equation

    def _dynamics(self, implicit: Implicit) -> dict[str, sp.Expr]:
        if self._linear:
            return self._linear.equations("states", self._scope)
        spec = self._spec
        for name in spec.dynamics:
            self._scope.require(name, spec.states, "states", ("dynamics", name))
        lacking = [x for x in spec.states if x not in spec.dynamics and x not in implicit.lower]
        for name in () if spec.equations else lacking:
            cure = f'Add {name} = "…" under [dynamics].'
            raise self._source.error(("states", name), f"the state '{name}' has no equation", cure)
        return {
            name: self._equation(spec.dynamics[name], ("dynamics", name))
            for name in spec.states
            if name in spec.dynamics
        }

    def _residual(self, name: str) -> sp.Expr:
        """The right side less the left."""
        with self._scope.at(key := ("equations", name)):
            left, right = (self._equation(side, key) for side in sides(self._spec.equations[name]))
        return right - left

    def _measurements(self) -> dict[str, sp.Expr]:
        rows = self._linear.equations("outputs", self._scope) if self._linear else {}
        others = (name for name in self._spec.outputs if name not in rows)
        return rows | {name: self._reading(name, "outputs") for name in others}

    def _reading(self, name: str, kind: str) -> sp.Expr:
        written = getattr(self._spec, kind)[name].equation
        if written is None and len(self._scope.meanings[canonical(name)]) > 1:
            written = name
        if not isinstance(written, str):
            cure = 'Say what it measures: { equation = "…", noise = … }.'
            raise self._source.error((kind, name), f"'{name}' has no equation", cure)
        return self._equation(written, (kind, name))

    def _add_distributions(self, *equations: dict[str, sp.Expr]) -> None:
        for kind in ("disturbances", "faults"):
            for name, table in getattr(self._spec, kind).items():
                for target, written in table.distribution.items():
                    key = (kind, name, "distribution", target)
                    side = next((side for side in equations if target in side), None)
                    if side is None:
                        what = "a key of [equations], [dynamics] or [outputs]"
                        what = what if self._spec.equations else "a state or output"
                        cure = suggest(target, [known for side in equations for known in side])
                        raise self._source.error(key, f"{target!r} is not {what}", cure)
                    side[target] += self._equation(written, key) * self._scope.symbol(name, kind)

    def _check_nominal_point(self, model: Model, found: Solution) -> None:
        known = {symbol: float(value) for symbol, value in model.nominal_point.items()}
        known |= {symbol: approximate(value, known) for symbol, value in found.items()}
        for key, equation in self._parsed.items():
            if math.isfinite(approximate(equation, known)):
                self._check_powers(equation, known, key)
                continue
            culprit = equation
            while lower := [p for p in _operands(culprit) if _operands(p) and _undefined(known[p])]:
                culprit = lower[0]
            values = sorted(f"{symbol} = {known[symbol]:g}" for symbol in culprit.free_symbols)
            raise self._source.error(
                key,
                f"the equation is undefined at the nominal point, where {', '.join(values[:8])}",
                "Give the states an `initial` and the inputs a `nominal` at which the plant works.",
            )

    def _check_powers(self, equation: sp.Expr, known: dict[sp.Basic, Any], key: Key) -> None:
        """Later stages take these powers exactly."""
        if any(abs(known[power.exp]) > limits.EXPONENT for power in parts(equation, sp.Pow)):
            cause = f"at the nominal point an exponent is over the limit of {limits.EXPONENT}"
            raise self._source.error(key, cause)


def _as_read(model: Model, output: Output) -> Output:
    """With its period, and with its sensor's faults."""
    output = with_period(model, output)
    equation = output.equation
    for fault in model.faults:
        if (fault.kind, fault.target) == ("sensor", output.name):
            equation = fault.on_reading(equation)
    return replace(output, equation=equation)


def _is_model_free(spec: Spec) -> bool:
    """Extended state observers need no equations: their options give each output's order and b0."""
    schemes = {observer.scheme for observer in spec.observers.values()}
    model_free = {name for name, scheme in SCHEMES.items() if not scheme.needs_equations}
    has_equations = spec.linear or spec.dynamics or spec.equations or spec.states
    return bool(schemes) and schemes <= model_free and not has_equations


def _outputs_as_states(spec: Spec) -> Spec:
    states = {
        name: StateTable().model_copy(update={"range": output.range, "unit": output.unit})
        for name, output in spec.outputs.items()
    }
    still = {name: name if spec.time == "discrete" else 0 for name in states}
    return spec.model_copy(update={"states": states, "dynamics": still})


def _operands(part: sp.Basic) -> tuple[sp.Basic, ...]:
    return (part.meaning,) if isinstance(part, Named) else part.args


def _undefined(value: Any) -> bool:
    return not isinstance(value, tuple | Opaque) and not math.isfinite(value)


def _check_counts(spec: Spec, source: Source) -> None:
    if not spec.name.strip():
        raise source.error(("name",), "the name is empty", 'Write name = "my_plant".')
    if not (spec.states or spec.inputs or spec.disturbances or spec.variables or spec.faults):
        cure = "Add [dynamics], [equations] or [linear]."
        raise source.error(("dynamics",), "the spec has no equations", cure)
    if not (spec.outputs or spec.candidate_sensors):
        raise source.error(
            ("outputs",),
            "nothing is measured",
            'Add [outputs], with y = "…"; or [candidate_sensors], for `check --sensors`.',
        )
    if len(spec.states) > limits.STATES:
        cause = f"{len(spec.states)} states are over the limit of {limits.STATES}"
        raise source.error(("linear",) if spec.linear else ("states",), cause)
