"""The JSON Schema that gives editors completion and checks for specs."""

from typing import Any, get_args

from codegen.schemes import scheme_module
from modelspec.reading import json_schema
from modelspec.reading.schema import Scheme


def schema() -> dict[str, Any]:
    """The JSON Schema of a spec, with the options of every scheme."""
    options = {
        name: scheme_module(name).SchemeOptions.model_json_schema()
        for name in get_args(Scheme)
        if name != "auto"
    }
    uieko, parity = options["uieko"], options["parity"]
    either = uieko | {
        part: parity.get(part, {}) | uieko.get(part, {}) for part in ("properties", "$defs")
    }
    return json_schema({"auto": either, **options})
