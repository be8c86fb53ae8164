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

from polars.exceptions import PanicException

from modelspec.errors import InputError
from symfdi.common.files import replacing
from symfdi.common.overwriting import refuse_to_overwrite
from symfdi.common.workers import Workers
from symfdi.diagnosis.job import Job
from symfdi.diagnosis.result import Diagnosis
from symfdi.logs.given import Joined, is_live, is_path, is_stream, parts_of, paths_of, source_name

_SECONDS_A_BYTE = 2e-7  # a first guess
_LEAST_BYTES = 50_000  # what any log costs


@dataclass(frozen=True)
class _Task:
    source: Any
    out: Path | None


@dataclass(frozen=True)
class _Parcel(_Task):
    """For a worker that shares no files with us: the log's bytes go out, and the CSV's return."""

    contents: tuple[bytes | None, ...] | InputError  # of each part; None where it is no file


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
    for stem in (Path(source_name(parts_of(log)[0])).stem for log in logs):
        seen[stem.lower()] += 1
        number = "" if seen[stem.lower()] == 1 else f"-{seen[stem.lower()]}"
        paths.append(path := folder / f"{stem}.diagnosis{number}.csv")
        refuse_to_overwrite(path, [spec, *paths_of(logs)])
    return paths


def replay_many(
    job: Job, logs: Sequence[Any], outs: Sequence[Path | None], workers: Workers
) -> Iterator[Diagnosis | InputError]:
    """The job, with each log and result in place of its own. A bad log gives its error."""
    started = time.perf_counter()
    job = replace(job, source=[], out=None)
    job.build()
    set_up = time.perf_counter() - started
    if workers.scheduler is None and any(is_stream(x) for log in logs for x in parts_of(log)):
        workers = Workers(1)
    make = _Task if workers.scheduler is None else _parcel
    costs = [_LEAST_BYTES + sum(map(_size, parts_of(log))) for log in logs]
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


def _size(source: Any) -> int:
    return os.path.getsize(source) if is_path(source) and os.path.isfile(source) else 0


def _parcel(source: Any, out: Path | None) -> _Parcel:
    parts, contents = parts_of(source), []
    for part in parts:
        try:
            contents.append(_content(part))
        except OSError as error:
            cause, name = f"cannot open it ({error.strerror})", source_name(part)
            return _Parcel(None, out, InputError(cause, "Check the path.", name))
    portable = (None if isinstance(part, io.IOBase) else part for part in parts)
    return _Parcel(Joined(tuple(portable)), out, tuple(contents))


def _content(source: Any) -> bytes | None:
    if isinstance(source, io.IOBase):
        content = source.read()
        return content.encode() if isinstance(content, str) else bytes(content)
    if not is_path(source):
        return None
    return sys.stdin.buffer.read() if is_live(source) else Path(source).read_bytes()


def _answer(job: Job, task: _Task) -> _Answer:
    if not isinstance(task, _Parcel):
        return _diagnosed(replace(job, source=task.source, out=task.out)), None
    if isinstance(task.contents, InputError):
        return task.contents, None
    with tempfile.TemporaryDirectory(prefix="symfdi-") as folder:
        parts, names = list(task.source.parts), {}
        for k, content in enumerate(task.contents):
            if content is not None:
                copy = Path(folder, f"{k}.log")
                copy.write_bytes(content)
                names[str(copy)], parts[k] = source_name(parts[k]), copy

        def renamed(text: str) -> str:
            for copied, name in names.items():
                text = text.replace(copied, name)
            return text

        out = task.out and Path(folder, "result.csv")
        source = Joined(tuple(parts)) if len(parts) > 1 else parts[0]
        result = _diagnosed(replace(job, source=source, out=out))
        if isinstance(result, InputError):
            return InputError(*map(renamed, result.args)), None
        result = replace(
            result, log=renamed(result.log), warnings=(*map(renamed, result.warnings),)
        )
        return result, out.read_bytes() if out else None


def _diagnosed(job: Job) -> Diagnosis | InputError:
    try:
        return job.run()
    except InputError as error:
        return error
    except (
        Exception,
        PanicException,
    ) as error:  # whatever one log does to a library, the others must still run
        cause = f"it could not be diagnosed ({type(error).__name__}: {error})"
        return InputError(cause, "Run it alone to see where this arose.", source_name(job.source))
