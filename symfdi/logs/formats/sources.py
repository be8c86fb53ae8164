"""Opening whatever holds a log. A file's format is told by its content, not its name."""

import gzip
import io
import os
import signal
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from modelspec.errors import InputError
from symfdi.logs.columns import NoColumnsError
from symfdi.logs.findings import Findings
from symfdi.logs.formats import recorders
from symfdi.logs.formats.frames import array_table, frame_table, pandas_columns, variables_table
from symfdi.logs.formats.matlab import matlab_tables
from symfdi.logs.formats.table import Table
from symfdi.logs.formats.text import text_table
from symfdi.logs.given import is_live, is_path, parts_of, source_name
from symfdi.logs.wanted import Wanted

# Or polars panics at a zone such as +05:30. Only the instants are read, and they are in UTC.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")

_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, pl.exceptions.ComputeError)


def open_log(
    wanted: Wanted, source: Any, findings: Findings, stack: ExitStack
) -> Iterator[tuple[Table, Findings]]:
    """Each table, and the findings of its file. The files stay open as long as the `stack`."""
    if len(parts := parts_of(source)) == 1:
        with reading(findings):
            yield from ((table, findings) for table in _tables(wanted, source, findings, stack))
        return
    for number, part in enumerate(parts, 1):
        own = findings.of_part(source_name(part) if is_path(part) else f"part {number}")
        try:
            yield from open_log(wanted, part, own, stack)
        except NoColumnsError:
            own.warn("it has none of the spec's columns, and is left out")


@contextmanager
def reading(findings: Findings) -> Iterator[None]:
    """Turns the ways in which libraries report a damaged file into one."""
    try:
        yield
    except (*_DAMAGED, pl.exceptions.PanicException) as error:
        raise _damaged(error, findings) from None


def _damaged(error: BaseException, findings: Findings) -> InputError:
    reason = str(error).partition("\n")[0] or type(error).__name__
    return findings.error(f"the file cannot be read ({reason})", "Export or copy it again.")


def _tables(wanted: Wanted, source: Any, findings: Findings, stack: ExitStack) -> list[Table]:
    if is_live(source):
        if hasattr(signal, "siginterrupt"):  # polars makes a waiting read carry on after Ctrl-C
            signal.siginterrupt(signal.SIGINT, True)
        source = sys.stdin.buffer
    if not is_path(source):
        return [_object_table(wanted, source, findings)]
    stream = stack.enter_context(_opened(path := Path(source), findings))
    start, size = stream.peek(16), os.fstat(stream.fileno()).st_size
    try:
        if tables := _binary_tables(wanted, path, start, findings):
            return tables
    except InputError:
        raise
    except Exception as error:  # each library has its own, and undocumented, for a bad file
        raise _damaged(error, findings) from None

    def done() -> float | None:
        return min(stream.tell() / size, 1) if size else None

    text = gzip.GzipFile(fileobj=stream) if start.startswith(b"\x1f\x8b") else stream
    return [text_table(wanted, text, findings, done)]


def _opened(path: Path, findings: Findings) -> io.BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise findings.error("there is no such file", "Check the path.") from None
    except OSError as error:
        raise findings.error(f"cannot open it ({error.strerror})", "Name a log file.") from None


def _binary_tables(wanted: Wanted, path: Path, start: bytes, findings: Findings) -> list[Table]:
    """None, if the file starts like text."""
    if start.startswith(b"PAR1"):
        return [frame_table(wanted, pl.scan_parquet(path.resolve(), glob=False), findings)]
    if start.startswith(b"\x93NUMPY"):
        return [array_table(wanted, np.load(path, mmap_mode="r"), findings)]
    if start.startswith((b"MATLAB 5", b"MATLAB 7.3")):
        return matlab_tables(wanted, path, findings)
    if start.startswith((b"MDF     ", b"UnFinMF ")):
        return recorders.mdf_tables(wanted, path, findings)
    if start.startswith(b"TDSm"):
        return recorders.tdms_tables(wanted, path, findings)
    if start.startswith(b"ULog\x01"):
        return recorders.ulog_tables(wanted, path, findings)
    if start.startswith(b"PK\x03\x04") and _holds_arrays(path):
        with np.load(path) as archive:
            return [variables_table(wanted, dict(archive), findings)]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from symfdi.logs.formats.workbook import workbook_table

        return [workbook_table(wanted, path, findings)]
    return []


def _holds_arrays(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def _object_table(wanted: Wanted, source: Any, findings: Findings) -> Table:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return frame_table(wanted, source.lazy(), findings)
    if isinstance(source, np.ndarray):
        return array_table(wanted, source, findings)
    if isinstance(source, Mapping):
        return variables_table(wanted, source, findings)
    if isinstance(source, io.StringIO):
        source = io.BytesIO(source.read().encode())
    if isinstance(stream := getattr(source, "buffer", source), io.BufferedIOBase):
        return text_table(wanted, stream, findings)
    if hasattr(source, "reset_index") and hasattr(source, "columns"):
        return frame_table(wanted, pl.LazyFrame(pandas_columns(source)), findings)
    for fields in (("time", "u", "y"), ("time", "inputs", "outputs")):  # a Log, a Simulation
        if all(hasattr(source, name) for name in fields):
            matrix = np.column_stack([getattr(source, name) for name in fields])
            return array_table(wanted, matrix, findings)
    raise findings.error(
        f"a {type(source).__name__} cannot be read as a log",
        "Give a path, a data frame, an array or a dict of arrays; or a list, with join=True.",
    )
