"""Working with a model after it has been read."""

from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from modelspec.errors import suggest
from modelspec.model import Model
from modelspec.reading.layout import scan
from modelspec.reading.loading import loads
from modelspec.reading.scope import CONSTANTS, Scope
from modelspec.reading.writing import name_of, value_text
from modelspec.source import Key


def with_parameters(model: Model, values: Mapping[Any, Any]) -> Model:
    """The model of the same spec with other values, which `source.text` and the digest show.

    Whatever the spec gives as an expression of these parameters follows them.
    """
    text, source = model.source.text, model.source
    spans = {
        key[1]: span
        for key, span in scan(text, source.path).spans.items()
        if key[0] == "parameters" and key[2:] in ((), ("value",))
    }
    edits = {}
    for name, value in ((name_of(name), value) for name, value in values.items()):
        if name not in spans:
            cure = suggest(name, map(str, spans))
            raise source.error(("parameters",), f"there is no parameter {name!r}", cure)
        edits[spans[name]] = value_text(value, ("parameters", name))
    for (start, end), written in sorted(edits.items(), reverse=True):
        text = text[:start] + written + text[end:]
    return loads(text, source.path)


def parse_expression(
    model: Model, written: Any, key: Key, allowed: Collection[str] = CONSTANTS
) -> sp.Expr:
    """A number or an expression that stands at `key` of the spec, in the model's own symbols.

    `allowed` lists the kinds of name that it may use: "parameters", "states", "inputs", "outputs",
    "disturbances", "faults" and "time". A definition may be used if what it is made of may.
    Parameters stay symbols; `model.parameter_values` has their values.
    """
    return Scope.of(model).expression(written, key, allowed)
