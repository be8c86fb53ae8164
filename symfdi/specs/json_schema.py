"""The JSON Schema that gives editors completion and checks for specs."""

from typing import Any

from codegen.schemes import scheme_module
from modelspec.reading import json_schema
from modelspec.schemes import SCHEMES


def schema() -> dict[str, Any]:
    """The JSON Schema of a spec, with every scheme's options. It gives editors completion.

    Examples
    --------
    >>> import symfdi
    >>> symfdi.schema()["required"]
    ['name', 'sample_time']
    """
    options = {name: scheme_module(name).SchemeOptions.model_json_schema() for name in SCHEMES}
    uieko, parity = options["uieko"], options["parity"]
    either = uieko | {
        part: parity.get(part, {}) | uieko.get(part, {}) for part in ("properties", "$defs")
    }
    return json_schema({"auto": either, **options})
