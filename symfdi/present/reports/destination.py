"""Where a report may go. This is asked before the work, which may be long, and imports little."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from modelspec.errors import InputError
from modelspec.model import Model
from symfdi.common.overwriting import refuse_to_overwrite
from symfdi.logs.given import paths_of


def vet_report(
    report: str | Path | None,
    model: Model,
    logs: Iterable[Any] = (),
    outs: Iterable[str | Path | None] = (),
) -> None:
    if report is None:
        return
    path = Path(report)
    refuse_to_overwrite(path, [model.source.path, *paths_of(logs)])
    if any(os.path.realpath(out) == os.path.realpath(path) for out in outs if out is not None):
        raise InputError("the report and --out are one file", "Name another file.", str(path))
    # In `run SPEC --report a.csv b.csv`, the name was forgotten and a log would be lost.
    if os.path.isfile(path) and path.stat().st_size and not _is_page(path):
        cure = "Name a file that ends in .html."
        raise InputError("the report would overwrite a file that is not HTML", cure, str(path))
    folder = next(folder for folder in path.absolute().parents if os.path.exists(folder))
    if not (os.path.exists(path) or (folder.is_dir() and os.access(folder, os.W_OK))):
        cure = "Name a file in a folder that you can write to."
        raise InputError("cannot write the report there", cure, str(path))


def _is_page(path: Path) -> bool:
    if path.suffix.lower() in (".html", ".htm"):
        return True
    if not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(14).lower() == b"<!doctype html"
