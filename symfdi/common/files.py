"""Writing files so that a crash never leaves half of one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modelspec.errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place when the block ends well."""
    path = Path(path)
    try:
        if _is_special(path):
            yield path  # a device or a pipe, such as /dev/stdout, is written to and never replaced
            return
        target = Path(os.path.realpath(path))
        scratch = target.parent / f".{target.name[:40]}.{secrets.token_hex(4)}.tmp"
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.is_file():
                scratch.chmod(target.stat().st_mode)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except BrokenPipeError:
        raise  # the reader has had enough, which the command line takes quietly
    except OSError as error:
        raise InputError(
            f"cannot write the file ({error.strerror or error})",
            "Name a file in a folder that you can write to.",
            str(path),
        ) from None


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _is_special(path: Path) -> bool:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
