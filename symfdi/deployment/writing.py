"""Writing generated files, and never over a file that someone else wrote."""

import math
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from codegen.targets.description import MARK
from modelspec.errors import InputError
from symfdi.files import replacing

_OPENINGS = tuple(f"{opening}{MARK}." for opening in ('"""', "/* ", "/*\n * "))
_DECIMAL = re.compile(r"(?<![\w.])(\d+\.\d+(?:e[-+]?\d+)?)")
_ROUNDING = 1e-12


def stale(texts: Mapping[Path, str]) -> tuple[Path, ...]:
    """Those that are missing or different. A checkout may have changed the ends of lines."""
    return tuple(path for path, text in texts.items() if not _is_same(_present_text(path), text))


def write_all(texts: Mapping[Path, str]) -> None:
    """All are written aside before any takes its place. One that is up to date is not touched."""
    changed = stale(texts)
    for path in changed:
        if path.exists() and not (_present_text(path) or "").startswith(_OPENINGS):
            raise InputError(
                "this file is in the way, and symfdi did not write it",
                "Move it, or generate into another folder.",
                str(path),
            )
    with ExitStack() as files:
        for path in changed:
            files.enter_context(replacing(path)).write_text(texts[path], "utf-8", newline="")


def _is_same(present: str | None, text: str) -> bool:
    """Other processors and libraries round a gain's last digits otherwise, which moves lines."""
    if present is None or present == text:
        return present == text
    old, new = _DECIMAL.split(present), _DECIMAL.split(text)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (old, new)]
    if words[0] != words[1] or old[1::2] == new[1::2]:
        return False
    numbers = zip(map(float, old[1::2]), map(float, new[1::2]), strict=True)
    return all(math.isclose(a, b, rel_tol=_ROUNDING) for a, b in numbers)


def _present_text(path: Path) -> str | None:
    try:
        return path.read_text("utf-8-sig", errors="replace") if path.is_file() else None
    except OSError as error:
        cure = "Generate into a folder that you can read and write."
        raise InputError(f"cannot read the file ({error.strerror})", cure, str(path)) from None
