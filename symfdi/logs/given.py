"""What a caller may give as a log, or as several."""

import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Joined:
    """One log, of which each part has some of the columns."""

    parts: tuple[Any, ...]


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_live(source: object) -> bool:
    return is_path(source) and str(source) == STANDARD_INPUT


def is_stream(source: Any) -> bool:
    """Whether it arrives bit by bit, and to this process only."""
    if not is_path(source):
        return isinstance(source, io.IOBase)
    path = os.path.abspath(source)
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_live(source) or special or path.startswith(("/dev/fd/", "/dev/std"))


def as_logs(logs: Any, join: bool = False) -> list[Any]:
    """One log or several as a list, although frames, arrays and files can be iterated too."""
    is_table = hasattr(type(logs), "columns") or (
        hasattr(logs, "__array_interface__") and logs.ndim < 3 and logs.dtype.kind not in "OU"
    )
    if is_table or is_path(logs) or isinstance(logs, Mapping | io.IOBase):
        return [logs]
    several = list(logs) if isinstance(logs, Iterable) else [logs]
    return [Joined(tuple(several))] if join and len(several) > 1 else several


def as_log(log: Any, join: bool) -> Any:
    return next(iter(as_logs(log, join)), log) if join else log


def parts_of(source: Any) -> tuple[Any, ...]:
    return source.parts if isinstance(source, Joined) else (source,)


def paths_of(logs: Iterable[Any]) -> list[Any]:
    return [part for log in logs for part in parts_of(log) if is_path(part)]


def source_name(source: Any) -> str:
    if is_live(source):
        return "standard input"
    return " + ".join(map(os.fspath, paths_of([source]))) or "log"
