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
    """Read a spec file.

    Parameters
    ----------
    path
        A TOML file.

    Returns
    -------
    Model
        Which every other function takes. A notebook shows it as its equations.

    Raises
    ------
    SpecError
        With the line, the cause and the cure of a mistake in the spec.

    Examples
    --------
    >>> import symfdi
    >>> model = symfdi.load(symfdi.new("motor.toml"))
    >>> [fault.name for fault in model.faults]
    ['supply', 'slip']
    """
    return loads(read_text(Path(path)), str(path))


def loads(text: str, path: str = "") -> Model:
    """Read the text of a spec, as `load` reads a file.

    Parameters
    ----------
    text
        The spec.
    path
        What error messages call it.

    Examples
    --------
    >>> import symfdi
    >>> symfdi.loads('''
    ... name = "lag"
    ... sample_time = 0.1
    ... inputs = ["u"]
    ... dynamics.x = "u - x"
    ... outputs.y = "x"
    ... ''')
    <Model 'lag': continuous, 0.1 s a sample; 1 state, 1 input, 1 output>
    """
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
