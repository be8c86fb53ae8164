"""From `[scenarios.NAME]` tables to scenarios."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import sympy as sp

from modelspec.errors import SpecError, suggest
from modelspec.functions import Maximum, Minimum
from modelspec.model import Input, Model, names
from modelspec.reading.library import clip
from modelspec.reading.schema import ControllerTable, DriveTable, ScenarioTable
from modelspec.reading.scope import CONSTANTS, Scope
from modelspec.scenario import ControllerState, RandomSignal, Scenario
from modelspec.source import Key

_DEFAULT_SAMPLES = 300
_ACTING = ("time", "parameters", "states", "inputs")
_FEEDBACK = ("time", "parameters", "states", "outputs", "controller")

# What a scenario says, by key within it, and the key in the spec where that is written.
Entries = dict[tuple[str, ...], tuple[Any, Key]]


def read_scenarios(tables: dict[str, ScenarioTable], model: Model) -> dict[str, Scenario]:
    return {name: _Reader(_inherited(name, tables, model), model).read(name) for name in tables}


def _inherited(name: str, tables: dict[str, ScenarioTable], model: Model) -> Entries:
    lineage = [name]
    while (base := tables[lineage[-1]].extends) is not None:
        key = ("scenarios", lineage[-1], "extends")
        if base not in tables:
            raise model.source.error(key, f"there is no scenario {base!r}", suggest(base, tables))
        if base in lineage:
            cause = f"scenarios extend one another in a cycle: {' → '.join([*lineage, base])}"
            raise model.source.error(key, cause, "Remove one `extends`.")
        lineage.append(base)
    entries: Entries = {}
    for owner in reversed(lineage):
        for field in tables[owner].model_fields_set:
            value, key = getattr(tables[owner], field), ("scenarios", owner, field)
            if isinstance(value, dict):
                entries |= {(field, part): (value[part], (*key, part)) for part in value}
            elif field != "description" or owner == name:
                entries[field,] = (value, key)
    return entries


class _Reader:
    def __init__(self, entries: Entries, model: Model) -> None:
        self._entries, self._model, self._scope = entries, model, Scope.of(model)
        self._controller: list[ControllerState] = []
        self._random: list[RandomSignal] = []
        self._scope.calls = {name: partial(self._draw, name) for name in ("rand", "randn")}

    def read(self, name: str) -> Scenario:
        model, scope, entries = self._model, self._scope, self._entries
        own_states = self._table("controller")
        for state, (_, key) in own_states.items():
            scope.declare(state, "controller", key)
        self._controller += [self._state(state, *entry) for state, entry in own_states.items()]
        drives = self._signals("inputs", "inputs")
        inputs = {
            signal.name: self._drive(signal, *drives[signal.name])
            for signal in model.inputs
            if signal.name in drives
        }
        duration = _DEFAULT_SAMPLES * model.sample_time
        if ("duration",) in entries:
            duration = scope.positive(*entries["duration",])
        return Scenario(
            name=name,
            description=entries.get(("description",), ("",))[0],
            duration=duration,
            initial=self._expressions("initial", "states", CONSTANTS),
            inputs=inputs,
            disturbances=self._expressions("disturbances", "disturbances", _ACTING),
            faults=self._expressions("faults", "faults", _ACTING),
            parameters=self._expressions("parameters", "parameters", _ACTING),
            controller=tuple(self._controller),
            random=tuple(self._random),
            noise=float(scope.positive(*entries.get(("noise",), (1, ())), or_zero=True)),
            noise_distribution=entries.get(("noise_distribution",), ("gaussian",))[0],
        )

    def _draw(self, function: str, arguments: Sequence[Any]) -> sp.Expr:
        """Named after its place within the scenario, which one that extends it shares."""
        holds = [
            x.xreplace(self._model.parameter_values) for x in arguments if isinstance(x, sp.Expr)
        ]
        if (
            len(holds) < len(arguments)
            or holds[1:]
            or not all(x.is_number and x >= 0 for x in holds)
        ):
            cure = f"Write {function}(seconds), for which each value is held, or {function}()."
            raise SpecError(f"{function} has the wrong arguments", cure)
        place = " ".join(map(str, self._scope.key[2:]))
        earlier = sum(x.symbol.name.rpartition(" ")[0] == place for x in self._random)
        symbol = self._scope.unnamed(f"{place} {earlier}", "time")
        self._random.append(RandomSignal(symbol, sp.Add(*holds), function == "randn"))
        return symbol

    def _table(self, field: str) -> dict[str, tuple[Any, Key]]:
        return {key[1]: entry for key, entry in self._entries.items() if key[0] == field}

    def _signals(self, field: str, kind: str) -> dict[str, tuple[Any, Key]]:
        table = self._table(field)
        for name, (_, key) in table.items():
            if kind == "parameters" and name in self._model.definitions:
                cure = "Set the parameters that it is made of, or make it a number."
                raise self._model.source.error(key, f"'{name}' is defined by other names", cure)
            self._scope.require(name, names(getattr(self._model, kind)), kind, key)
        return table

    def _expressions(self, field: str, kind: str, allowed: tuple[str, ...]) -> dict[str, sp.Expr]:
        entries = self._signals(field, kind).items()
        return {name: self._scope.evaluated(*entry, allowed) for name, entry in entries}

    def _state(self, name: str, table: ControllerTable, key: Key) -> ControllerState:
        if (table.derivative is None) == (table.next is None):
            raise self._model.source.error(key, "give one of `derivative` and `next`")
        scope, field = self._scope, "derivative" if table.next is None else "next"
        symbol = scope.symbol(name, "controller")
        update = scope.evaluated(getattr(table, field), (*key, field), (*_FEEDBACK, "inputs"))
        if field == "derivative":
            update = symbol + self._model.sample_time * update
        return ControllerState(symbol, scope.evaluated(table.initial, (*key, "initial")), update)

    def _drive(self, signal: Input, table: DriveTable, key: Key) -> sp.Expr:
        if table.equation is None:
            return self._pi(signal, table, key)
        if table.model_fields_set - {"equation"}:
            raise self._model.source.error(key, "give an equation or a PI controller, not both")
        return self._scope.evaluated(table.equation, key, _FEEDBACK)

    def _pi(self, signal: Input, table: DriveTable, key: Key) -> sp.Expr:
        """u = clip(kp e + I). The integral term I stops where it would push u past a limit."""
        scope, source = self._scope, self._model.source
        example = 'Write { measure = "y", setpoint = 1, kp = 2, ti = 5 }.'
        for field in ("measure", "setpoint", "kp"):
            if getattr(table, field) is None:
                raise source.error(key, f"the PI controller has no `{field}`", example)
        if table.ti is not None and table.ki is not None:
            raise source.error(key, "give `ti` or `ki`, not both")

        def read(field: str, allowed: tuple[str, ...] = _FEEDBACK) -> sp.Expr:
            return scope.evaluated(getattr(table, field), (*key, field), allowed)

        error, kp = read("setpoint") - read("measure"), read("kp")
        ki = sp.S.Zero if table.ki is None else read("ki")
        if table.ti is not None:
            ki = kp / scope.positive(table.ti, (*key, "ti"))
        limits = scope.range(table.limits, (*key, "limits")) or signal.range
        integral = sp.Symbol(f"{signal.name} integral", real=True)  # no declared name has a space
        demand, update = kp * error + integral, integral + self._model.sample_time * ki * error
        if limits:
            low, high = (limit - kp * error for limit in limits)
            demand = clip(demand, *limits)
            update = clip(update, Minimum(low, integral), Maximum(high, integral))
        start = signal.nominal if table.initial is None else read("initial", CONSTANTS)
        self._controller.append(ControllerState(integral, start, update))
        return demand
