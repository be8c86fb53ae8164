"""Writing generated files, and never over a file that someone else wrote."""

import math
import re
import stat
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from codegen.targets.description import MARK
from modelspec.errors import InputError
from symfdi.common.files import replacing

_OPENINGS = tuple(f"{opening}{MARK}." for opening in ('"""', "/* ", "/*\n * "))
_DECIMAL = re.compile(r"(?<![\w.])(\d+\.\d+(?:e[-+]?\d+)?)")
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Archive:
    """A zip file. A compiler's bytes differ from one machine to another, so are not compared."""

    texts: Mapping[str, str]  # the first bears the mark
    binaries: Mapping[str, bytes]


Contents = str | Archive


def stale(files: Mapping[Path, Contents]) -> tuple[Path, ...]:
    """Those that are missing or different. A checkout may have changed the ends of lines."""
    return tuple(path for path, contents in files.items() if not _holds(path, contents))


def write_all(files: Mapping[Path, Contents]) -> None:
    """All are written aside before any takes its place. One that is up to date is not touched."""
    changed = stale(files)
    for path in changed:
        if path.exists() and not _is_ours(path, files[path]):
            raise InputError(
                "this file is in the way, and symfdi did not write it",
                "Move it, or generate into another folder.",
                str(path),
            )
    with ExitStack() as stack:
        for path in changed:
            _write(stack.enter_context(replacing(path)), files[path])


def _write(path: Path, contents: Contents) -> None:
    if isinstance(contents, str):
        path.write_text(contents, "utf-8", newline="")
        return
    with ZipFile(path, "w") as archive:
        parts: dict[str, str | bytes] = {**contents.texts, **contents.binaries}
        for name, part in parts.items():
            entry = ZipInfo(name)  # with a fixed date, so that the bytes are the same each time
            entry.external_attr = (
                stat.S_IFREG | (0o644 if name in contents.texts else 0o755)
            ) << 16
            archive.writestr(entry, part, ZIP_DEFLATED)


def _holds(path: Path, contents: Contents) -> bool:
    if isinstance(contents, str):
        return _is_same(_present_text(path), contents)
    present = _members(path, [*contents.texts, *contents.binaries])
    is_whole = contents.binaries.keys() <= present.keys()
    return is_whole and all(_is_same(present.get(name), x) for name, x in contents.texts.items())


def _is_ours(path: Path, contents: Contents) -> bool:
    if isinstance(contents, str):
        return (_present_text(path) or "").startswith(_OPENINGS)
    first = next(iter(contents.texts))
    return f'="{MARK}"' in _members(path, [first]).get(first, "")


def _members(path: Path, names: Sequence[str]) -> dict[str, str]:
    try:
        with ZipFile(path) as archive:
            found = set(names).intersection(archive.namelist())
            return {name: archive.read(name).decode(errors="replace") for name in found}
    except (OSError, BadZipFile, RuntimeError, zlib.error):
        return {}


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
