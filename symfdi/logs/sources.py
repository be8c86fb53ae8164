"""Opening whatever holds a log. A file's format is told by its content, not its name."""

import gzip
import io
import os
import signal
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from modelspec.errors import InputError
from modelspec.model import Model
from symfdi.logs.findings import Findings
from symfdi.logs.frames import array_table, frame_table, pandas_table, variables_table
from symfdi.logs.table import Table
from symfdi.logs.text import text_table

STANDARD_INPUT = "-"


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def as_logs(logs: Any) -> list[Any]:
    """One log or several as a list, although frames, arrays and files can be iterated too."""
    is_table = hasattr(type(logs), "columns") or (
        isinstance(logs, np.ndarray) and logs.ndim < 3 and logs.dtype.kind not in "OU"
    )
    if is_table or is_path(logs) or isinstance(logs, Mapping | io.IOBase):
        return [logs]
    return list(logs) if isinstance(logs, Iterable) else [logs]


def source_name(source: Any) -> str:
    if not is_path(source):
        return "log"
    return "standard input" if str(source) == STANDARD_INPUT else os.fspath(source)


@contextmanager
def open_table(model: Model, source: Any, findings: Findings) -> Iterator[Table]:
    if not is_path(source):
        yield _object_table(model, source, findings)
    elif str(source) == STANDARD_INPUT:
        if hasattr(signal, "siginterrupt"):  # polars makes a waiting read carry on after Ctrl-C
            signal.siginterrupt(signal.SIGINT, True)
        yield _object_table(model, sys.stdin.buffer, findings)
    else:
        with _opened(Path(source), findings) as stream:
            with reading(findings):
                table = _file_table(model, Path(source), stream, findings)
            yield table


@contextmanager
def reading(findings: Findings) -> Iterator[None]:
    """Turns the ways in which libraries report a damaged file into one."""
    try:
        yield
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, pl.exceptions.ComputeError) as error:
        raise _damaged(error, findings) from None


def _damaged(error: Exception, findings: Findings) -> InputError:
    reason = str(error).partition("\n")[0]
    return findings.error(f"the file cannot be read ({reason})", "Export or copy it again.")


def _opened(path: Path, findings: Findings) -> io.BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise findings.error("there is no such file", "Check the path.") from None
    except OSError as error:
        raise findings.error(f"cannot open it ({error.strerror})", "Name a log file.") from None


def _file_table(model: Model, path: Path, stream: io.BufferedReader, findings: Findings) -> Table:
    start, size = stream.peek(8), os.fstat(stream.fileno()).st_size
    if start.startswith(b"MATLAB 7.3"):
        raise findings.error(
            "MATLAB's 7.3 format cannot be read", "Save the variables with save(…, '-v7')."
        )
    if start.startswith((b"PAR1", b"\x93NUMPY", b"MATLAB 5", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _binary_table(model, path, start, findings)
    text = gzip.GzipFile(fileobj=stream) if start.startswith(b"\x1f\x8b") else stream
    return text_table(model, text, findings, lambda: min(stream.tell() / size, 1) if size else None)


def _binary_table(model: Model, path: Path, start: bytes, findings: Findings) -> Table:
    if start.startswith(b"PAR1"):
        return frame_table(model, pl.scan_parquet(path.resolve(), glob=False), findings)
    try:
        if start.startswith(b"\x93NUMPY"):
            content = np.load(path, mmap_mode="r")
        elif start.startswith(b"MATLAB"):
            from scipy.io import loadmat

            content = loadmat(path, simplify_cells=True, appendmat=False)
        elif start.startswith(b"PK") and _holds_arrays(path):
            with np.load(path) as archive:
                content = dict(archive)
        else:
            from symfdi.logs.workbook import workbook_table

            return workbook_table(model, path, findings)
    except InputError:
        raise
    except Exception as error:  # each library has its own, and undocumented, for a bad file
        raise _damaged(error, findings) from None
    return _object_table(model, content, findings)


def _holds_arrays(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def _object_table(model: Model, source: Any, findings: Findings) -> Table:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return frame_table(model, source.lazy(), findings)
    if isinstance(source, np.ndarray):
        return array_table(model, source, findings)
    if isinstance(source, Mapping):
        return variables_table(model, source, findings)
    if isinstance(source, io.StringIO):
        source = io.BytesIO(source.read().encode())
    if isinstance(stream := getattr(source, "buffer", source), io.BufferedIOBase):
        return text_table(model, stream, findings)
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        return pandas_table(model, source, findings)
    for fields in (("time", "u", "y"), ("time", "inputs", "outputs")):  # a Log, a Simulation
        if all(hasattr(source, name) for name in fields):
            matrix = np.column_stack([getattr(source, name) for name in fields])
            return array_table(model, matrix, findings)
    raise findings.error(
        f"a {type(source).__name__} cannot be read as a log",
        "Give a path, a data frame, an array or a dict of arrays.",
    )
