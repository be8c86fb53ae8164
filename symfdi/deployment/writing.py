"""Writing generated files, and never over a file that someone else wrote."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from codegen.targets.description import MARK
from modelspec.errors import InputError
from symfdi.files import replacing

_OPENINGS = tuple(f"{opening}{MARK}." for opening in ('"""', "/* ", "/*\n * "))


def stale(texts: Mapping[Path, str]) -> tuple[Path, ...]:
    """Those that are missing or different. A checkout may have changed the ends of lines."""
    return tuple(path for path, text in texts.items() if _present_text(path) != text)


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


def _present_text(path: Path) -> str | None:
    try:
        return path.read_text("utf-8-sig", errors="replace") if path.is_file() else None
    except OSError as error:
        cure = "Generate into a folder that you can read and write."
        raise InputError(f"cannot read the file ({error.strerror})", cure, str(path)) from None
