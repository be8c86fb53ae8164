"""Many logs through one observer, each from a fresh start."""

import io
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from modelspec.errors import InputError
from symfdi.files import replacing
from symfdi.logs.sources import STANDARD_INPUT, is_path, source_name
from symfdi.overwriting import refuse_to_overwrite
from symfdi.parallel import Workers
from symfdi.replay.diagnosis import Diagnosis
from symfdi.replay.job import Job

_SECONDS_A_BYTE = 2e-7  # a first guess
_LEAST_BYTES = 50_000  # what any log costs


@dataclass(frozen=True)
class _Task:
    source: Any
    out: Path | None


@dataclass(frozen=True)
class _Parcel(_Task):
    """For a worker that shares no files with us: the log's bytes go out, and the CSV's return."""

    content: bytes | InputError | None  # None where the source is no file


_Answer = tuple[Diagnosis | InputError, bytes | None]


def output_paths(folder: str | Path | None, spec: str, logs: Sequence[Any]) -> list[Path | None]:
    """Where the result of each log goes."""
    if folder is None:
        return [None] * len(logs)
    folder = Path(folder)
    if os.path.isfile(folder) or folder.suffix.lower() == ".csv":
        raise InputError("several logs have several results", "Give --out a folder.", str(folder))
    paths: list[Path | None] = []
    seen = Counter[str]()
    for stem in (Path(source_name(log)).stem for log in logs):
        seen[stem.lower()] += 1
        number = "" if seen[stem.lower()] == 1 else f"-{seen[stem.lower()]}"
        paths.append(path := folder / f"{stem}.diagnosis{number}.csv")
        refuse_to_overwrite(path, [spec, *filter(is_path, logs)])
    return paths


def replay_many(
    job: Job, logs: Sequence[Any], outs: Sequence[Path | None], workers: Workers
) -> Iterator[Diagnosis | InputError]:
    """The job, with each log and result in place of its own. A bad log gives its error."""
    started = time.perf_counter()
    job = replace(job, source=[], out=None)
    job.build()
    set_up = time.perf_counter() - started
    if workers.scheduler is None and any(map(_is_stream, logs)):
        workers = Workers(1)
    make = _Task if workers.scheduler is None else _parcel
    costs = [_LEAST_BYTES + (os.path.getsize(log) if _is_file(log) else 0) for log in logs]
    with workers:
        answers = workers.map(_answer, job, map(make, logs, outs), costs, set_up, _SECONDS_A_BYTE)
        for out, (result, table) in zip(outs, answers, strict=True):
            try:
                if out is not None and table is not None:
                    with replacing(out) as scratch:
                        scratch.write_bytes(table)
            except InputError as error:
                result = error
            yield result


def _is_file(source: Any) -> bool:
    return is_path(source) and os.path.isfile(source)


def _is_stream(source: Any) -> bool:
    """Whether only this process can read it."""
    if not is_path(source):
        return isinstance(source, io.IOBase)
    path = os.path.abspath(source)
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return str(source) == STANDARD_INPUT or special or path.startswith(("/dev/fd/", "/dev/std"))


def _parcel(source: Any, out: Path | None) -> _Parcel:
    try:
        if isinstance(source, io.IOBase):
            content = source.read()
            return _Parcel(None, out, content.encode() if isinstance(content, str) else content)
        if not is_path(source):
            return _Parcel(source, out, None)
        live = str(source) == STANDARD_INPUT
        return _Parcel(source, out, sys.stdin.buffer.read() if live else Path(source).read_bytes())
    except OSError as error:
        cause, name = f"cannot open it ({error.strerror})", source_name(source)
        return _Parcel(None, out, InputError(cause, "Check the path.", name))


def _answer(job: Job, task: _Task) -> _Answer:
    if not isinstance(task, _Parcel):
        return _diagnosed(replace(job, source=task.source, out=task.out)), None
    if isinstance(task.content, InputError):
        return task.content, None
    with tempfile.TemporaryDirectory(prefix="symfdi-") as folder:
        copy, name = Path(folder, "log"), source_name(task.source)
        out = task.out and Path(folder, "result.csv")
        if task.content is not None:
            copy.write_bytes(task.content)
        source = task.source if task.content is None else copy
        result = _diagnosed(replace(job, source=source, out=out))
        if isinstance(result, InputError):
            return InputError(*(part.replace(str(copy), name) for part in result.args)), None
        return replace(result, log=name), out.read_bytes() if out else None


def _diagnosed(job: Job) -> Diagnosis | InputError:
    try:
        return job.run()
    except InputError as error:
        return error
    except Exception as error:  # whatever one log does to a library, the others must still run
        cause = f"it could not be diagnosed ({type(error).__name__}: {error})"
        return InputError(cause, "Run it alone to see where this arose.", source_name(job.source))
