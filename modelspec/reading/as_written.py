"""A spec's equations for people to read: with its definitions by name, not written out."""

from typing import Any, NamedTuple

import sympy as sp

from modelspec.errors import SpecError
from modelspec.model import Model
from modelspec.reading.document import parse
from modelspec.reading.implicit import sides
from modelspec.reading.scope import Scope


class Der(sp.Function):
    """Only to be shown, as is the next."""


class Next(sp.Function):
    pass


class Equations(NamedTuple):
    definitions: dict[str, sp.Expr]
    dynamics: dict[str, sp.Expr]
    outputs: dict[str, sp.Expr]
    implicit: list[list[sp.Expr]]  # two sides each; what they determine is left out of the others


def as_written(model: Model) -> Equations:
    """The model's own equation stands wherever the spec's text has none to offer."""
    scope = Scope.of(model)
    for name in model.definitions:
        scope.bind(name, "definitions", sp.Symbol(name, real=True))
    has_text = model.definitions or "equations" in model.source.text
    document = parse(model.source.text, model.source.path)[0] if has_text else {}
    scope.calls = {"der": lambda x: Der(*x), "next": lambda x: Next(*x)}
    implicit = document.get("equations", {})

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
        {
            name: read(name, meaning, "definitions", "parameters")
            for name, meaning in model.definitions.items()
            if name not in document.get("variables", ())
        },
        {
            state.name: read(state.name, state.equation, "dynamics")
            for state in model.states
            if not implicit or state.name in document.get("dynamics", ())
        },
        {output.name: read(output.name, output.equation, "outputs") for output in model.outputs},
        [[scope.expression(side, ()) for side in sides(text)] for text in implicit.values()],
    )
