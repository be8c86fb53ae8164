"""Parameters and definitions, which may use one another in any order."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from modelspec.graph import named
from modelspec.model import Parameter
from modelspec.reading.parser import names_in
from modelspec.reading.schema import SignalTable, Spec
from modelspec.reading.scope import CONSTANTS, Scope, canonical
from modelspec.source import Key


def common_fields(name: str, kind: str, table: SignalTable, scope: Scope) -> dict[str, Any]:
    """What every kind of signal has."""
    return {
        "name": name,
        "symbol": scope.symbol(name, kind),
        "unit": table.unit,
        "description": table.description,
        "range": scope.range(table.range, (kind, name, "range")),
    }


def resolve(
    spec: Spec, scope: Scope, as_nodes: bool
) -> tuple[tuple[Parameter, ...], dict[str, sp.Expr]]:
    """The parameters, and the definitions: written out, or `as_nodes` of a graph.

    A parameter that is defined by others becomes a definition. It then follows them wherever
    they change: under a fault, in a scenario, in a fit, and in a deployed observer.
    """
    written: dict[Key, Any] = {
        **{("parameters", name): table.value for name, table in spec.parameters.items()},
        **{("definitions", name): table.equation for name, table in spec.definitions.items()},
    }
    definitions: dict[str, sp.Expr] = {}
    for key in _in_order(written, scope):
        kind, name = map(str, key)
        symbol = scope.symbol(name, kind)
        if kind == "parameters":
            value = scope.evaluated(written[key], key)
            if scope.expression(written[key], key, CONSTANTS).is_number:
                scope.values[symbol] = value
                continue
        meaning = scope.expression(written[key], key)
        definitions[name] = scope.with_faults.get(symbol, symbol).xreplace({symbol: meaning})
        if as_nodes:
            definitions[name] = named(name, definitions[name])
        scope.bind(name, "definitions", definitions[name])
    for name in spec.parameters.keys() & definitions.keys():
        if spec.parameters[name].uncertainty:
            raise scope.source.error(
                ("parameters", name, "uncertainty"),
                f"'{name}' is defined by other parameters, so it has no uncertainty of its own",
                "Give the uncertainty to those, or make this one a number.",
            )
    free = [name for name in spec.parameters if name not in definitions]
    return tuple(_parameter(name, spec, scope) for name in free), definitions


def _parameter(name: str, spec: Spec, scope: Scope) -> Parameter:
    table, key = spec.parameters[name], ("parameters", name)
    fields = common_fields(name, "parameters", table, scope)
    value = scope.values[fields["symbol"]]
    uncertainty = scope.positive(table.uncertainty, (*key, "uncertainty"), or_zero=True)
    if fields["range"] and not float(fields["range"][0]) <= float(value) <= float(
        fields["range"][1]
    ):
        cause = f"the value {float(value):g} is outside the parameter's range"
        raise scope.source.error(key, cause, "Change the value, or widen the range.")
    return Parameter(**fields, value=value, uncertainty=float(uncertainty))


def _in_order(written: dict[Key, Any], scope: Scope) -> list[Key]:
    keys = {canonical(str(key[1])): key for key in written}
    needs: dict[Key, list[Key]] = {}
    for key, text in written.items():
        with scope.at(key):
            used = map(canonical, names_in(text) if isinstance(text, str) else ())
            needs[key] = [keys[name] for name in used if name in keys]
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise scope.source.error(
            cycle[0],
            f"'{cycle[0][1]}' is defined in a cycle: {' → '.join(key[1] for key in cycle[:20])}",
            "Break the cycle: solve it for one of them, or make one a state.",
        ) from None
