"""The examples that ship with symfdi, and new specs made from them."""

import os
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from modelspec.errors import InputError, SpecError, suggest
from modelspec.model import Model
from modelspec.reading import check_module_name, loads
from symfdi.common.files import write_text
from symfdi.common.overwriting import vet_spec_name


def examples() -> dict[str, Path]:
    """They are inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_path(name: str) -> Path:
    known = examples()
    if name.removesuffix(".toml") not in known:
        raise InputError(f"there is no example '{name}'", suggest(name, known))
    return known[name.removesuffix(".toml")]


def new(path: str | Path, example: str = "starter") -> Path:
    """Write a commented spec to start from. An existing file is never overwritten.

    Parameters
    ----------
    path
        The file, which also names the model. Without an extension it gets `.toml`.
    example
        The example to copy, such as "three_tank". The default is a DC motor.

    Returns
    -------
    Path
        Of the file.

    Examples
    --------
    >>> import symfdi
    >>> symfdi.new("pump", "three_tank").name
    'pump.toml'
    """
    path = Path(path)
    if not path.name or os.path.isdir(path):
        raise InputError("this is a folder", "Name a file, such as plant.toml.", str(path))
    path = path if path.suffix else path.with_name(f"{path.name}.toml")
    vet_spec_name(path)
    text = example_path(example).read_text(encoding="utf-8")
    if os.path.lexists(path):
        raise InputError("this file already exists", "Name another, or delete it first.", str(path))
    name = _model_name(path.stem, loads(text))
    write_text(path, re.sub(r'(?m)^name = "[^"]*"', f'name = "{name}"', text, count=1))
    return path


def _model_name(stem: str, model: Model) -> str:
    """The nearest name that generated code can bear."""
    letters = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:60]
    if not name[:1].isalpha():
        name = f"plant_{name}".rstrip("_")
    try:
        check_module_name(replace(model, name=name))
    except SpecError:
        return f"{name}_plant"
    return name
