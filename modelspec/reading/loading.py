"""From a spec's file or text to its model."""

import hashlib
from dataclasses import replace
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from modelspec.model import Model, ObserverSpec
from modelspec.reading import document
from modelspec.reading.plant import read_plant
from modelspec.reading.scenarios import read_scenarios
from modelspec.reading.schema import FORMAT, Spec
from modelspec.reading.text import normalised, read_text
from modelspec.reading.validation import located


def load(path: str | PathLike[str]) -> Model:
    """Read a spec file. A mistake in it raises `SpecError`, with its line and cure."""
    return loads(read_text(Path(path)), str(path))


def loads(text: str, path: str = "") -> Model:
    """Read the text of a spec. `path` is what messages call it."""
    data, source = document.parse(normalised(text, path), path)
    if not data:
        raise source.error((), "the spec is empty", "`symfdi new PATH` writes one to start from.")
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        cause = f"the spec has format {version}, and this symfdi reads format {FORMAT}"
        raise source.error(("format",), cause, "Upgrade symfdi.")
    try:
        spec = Spec.model_validate(data)
    except ValidationError as failure:
        raise located(failure, source) from None
    model = read_plant(spec, source)
    return replace(
        model,
        observers=tuple(
            ObserverSpec(name, table.scheme, document.plain(table.model_extra))
            for name, table in spec.observers.items()
        ),
        scenarios=read_scenarios(spec.scenarios, model),
        digest=hashlib.sha256(source.text.encode(errors="replace")).hexdigest(),
    )
