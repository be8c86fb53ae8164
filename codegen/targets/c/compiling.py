"""Compiling C into a library, which is kept in the user's cache for the next time."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from modelspec.errors import InputError

# Nothing for this processor in particular: machines may share a cache, and results match Python's.
# Generated code runs as fast like this as at -O2, and compiles in half the time.
FLAGS = ("-std=c99", "-O1", "-ftree-vectorize", "-fno-math-errno", "-ffp-contract=off")
_MOST_LIBRARIES = 256
_CURE = 'Install gcc or clang, or name a C compiler in CC; or use backend="python".'


class CompilerError(InputError):
    """There is no C compiler, or it does not work."""


def find_compiler() -> list[str] | None:
    """The command in CC, or else the first of the usual ones."""
    named = os.environ.get("CC", "").strip()
    if os.name == "nt":
        named = named.replace("\\", "/")  # or the splitting would take each for an escape
    with suppress(ValueError):
        for program, *options in [shlex.split(named)] if named else [["cc"], ["gcc"], ["clang"]]:
            if path := shutil.which(program):
                return [os.path.abspath(path), *options]
    return None


def load_library(files: Mapping[str, str], flags: Sequence[str] = FLAGS) -> ctypes.CDLL:
    """Compile the first of these files, with the others beside it, unless the cache has it."""
    units, flags = [next(iter(files))], [*flags, "-fvisibility=default"]
    command = _command(flags)
    recipe = (dict(files), command, os.stat(command[0]).st_mtime_ns, _processor(tuple(command)))
    key, cache = _digest(repr(recipe).encode()), _cache_folder()
    for path in cache.glob(f"{key}-*.so") if cache else ():
        with suppress(OSError):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":  # a damaged one would crash us
                path.touch()
                return ctypes.CDLL(str(path))
    try:
        with tempfile.TemporaryDirectory(prefix="symfdi-", ignore_cleanup_errors=True) as folder:
            built = _compile(command, files, units, Path(folder))
            with suppress(OSError):
                if cache:
                    return ctypes.CDLL(str(_keep(built, cache, key)))
            return ctypes.CDLL(str(built))
    except OSError as error:
        raise CompilerError(
            f"the observer could not be compiled or loaded ({error})", _CURE
        ) from None


def compiled(files: Mapping[str, str], units: Sequence[str], flags: Sequence[str]) -> bytes:
    """A shared library of these units."""
    command = _command(flags)
    try:
        with tempfile.TemporaryDirectory(prefix="symfdi-", ignore_cleanup_errors=True) as folder:
            return _compile(command, files, units, Path(folder)).read_bytes()
    except OSError as error:
        raise CompilerError(f"the observer could not be compiled ({error})", _CURE) from None


def _command(flags: Sequence[str]) -> list[str]:
    if (compiler := find_compiler()) is None:
        raise CompilerError("no C compiler was found", _CURE)
    return [*compiler, *flags, "-shared", "-fPIC"]


@lru_cache(maxsize=8)
def _processor(command: tuple[str, ...]) -> str:
    """Code for the `native` one may not run on another that shares the cache."""
    if not any(option.endswith("=native") for option in command):
        return platform.machine()
    with suppress(OSError):
        if features := _run([*command, "-dM", "-E", "-x", "c", os.devnull]).stdout:
            return "".join(sorted(features.splitlines()))
    return platform.node()


def _compile(
    command: list[str], files: Mapping[str, str], units: Sequence[str], folder: Path
) -> Path:
    """In the user's own folder, from which any paths in CC lead."""
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    built = folder / "out.so"
    done = _run([*command, *(str(folder / name) for name in units), "-o", str(built), "-lm"])
    if done.returncode:
        complaint = done.stderr.replace(f"{folder}{os.sep}", "").strip()[:500]
        raise CompilerError(f"{command[0]} failed: {complaint}", _CURE)
    return built


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _cache_folder() -> Path | None:
    """One that nobody else can write to, for what is in it will be run."""
    with suppress(OSError, RuntimeError):
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("SYMFDI_CACHE") or caches / "symfdi").resolve() / "libraries"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
        if os.name != "posix" or (found.st_uid == os.getuid() and not found.st_mode & 0o022):
            return folder
    return None


def _keep(built: Path, cache: Path, key: str) -> Path:
    """It appears whole or not at all, so processes that race to compile it do no harm."""
    kept = cache / f"{key}-{_digest(built.read_bytes())}.so"
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        Path(shutil.copy(built, scratch)).replace(kept)
    with suppress(OSError):
        for old in sorted(cache.glob("*.so"), key=os.path.getmtime)[:-_MOST_LIBRARIES]:
            old.unlink()
    return kept
