"""Keeping a command's output off its own inputs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from modelspec.errors import InputError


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
