"""A spec's equations for people to read: with its definitions by name, not written out."""

from typing import Any, NamedTuple

import sympy as sp

from modelspec.errors import SpecError
from modelspec.model import Model
from modelspec.reading.document import parse
from modelspec.reading.scope import Scope


class Equations(NamedTuple):
    definitions: dict[str, sp.Expr]
    dynamics: dict[str, sp.Expr]
    outputs: dict[str, sp.Expr]


def as_written(model: Model) -> Equations:
    """The model's own equation stands wherever the spec's text has none to offer."""
    scope = Scope.of(model)
    for name in model.definitions:
        scope.bind(name, "definitions", sp.Symbol(name, real=True))
    document = parse(model.source.text, model.source.path)[0] if model.definitions else {}

    def read(name: str, written_out: sp.Expr, *tables: str) -> sp.Expr:
        entries = (document.get(table, {}).get(name) for table in tables)
        entry: Any = next((entry for entry in entries if entry is not None), None)
        if isinstance(entry, dict):
            entry = entry.get("equation", entry.get("value"))
        try:
            return scope.expression(entry, ())
        except SpecError:
            return written_out

    return Equations(
        {n: read(n, e, "definitions", "parameters") for n, e in model.definitions.items()},
        {state.name: read(state.name, state.equation, "dynamics") for state in model.states},
        {output.name: read(output.name, output.equation, "outputs") for output in model.outputs},
    )
