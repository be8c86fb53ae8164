"""Keeping a command's output off its own inputs, and off names that belong to other formats."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from modelspec.errors import InputError
from modelspec.reading.text import is_named_as_a_log


def refuse_to_overwrite(out: str | Path, inputs: Iterable[str | Path]) -> None:
    """Links, other spellings of a path and a redirected standard input (`-`) all count."""
    if os.path.isdir(out):
        raise InputError("this is a folder", "Name a file to write.", str(out))
    if not os.path.isfile(out):
        return
    for path in inputs:
        with suppress(OSError):
            if os.path.samestat(os.stat(out), os.stat(0 if str(path) == "-" else path)):
                break
    else:
        return
    raise InputError("the output would overwrite an input", "Name another file.", str(out))


def vet_spec_name(out: str | Path) -> None:
    """In `calibrate SPEC --out a.csv b.csv`, the name was forgotten and a log would be lost."""
    if is_named_as_a_log(Path(out)):
        cure = "Name a file that ends in .toml."
        raise InputError("a spec would be written under the name of a log", cure, str(out))


def vet_csv_name(out: str | Path) -> None:
    ending = Path(out).suffix.lower()
    if ending == ".toml" or (is_named_as_a_log(Path(out)) and ending != ".csv"):
        cure = "Name a file that ends in .csv."
        raise InputError(f"the output is CSV, not {ending}", cure, str(out))
