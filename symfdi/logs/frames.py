"""Tables whose columns have types: data frames, arrays, and the files that hold them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from modelspec.model import Model
from symfdi.logs.columns import Layout, find_columns, require_columns, wanted_headers
from symfdi.logs.findings import Findings, listed, quoted
from symfdi.logs.table import CHUNK_ROWS, Chunk, Table, in_chunks, with_stamp_column


def frame_table(model: Model, frame: pl.LazyFrame, findings: Findings) -> Table:
    headers = frame.collect_schema().names()
    layout = find_columns(model, headers)
    require_columns(model, layout, findings, None)
    for row in frame.head(1).collect().rows():
        layout = with_stamp_column(layout, [str(cell) for cell in row])
    used = frame.select(pl.nth(index).alias(str(index)) for index in layout.used)
    return Table(layout, in_chunks(used, frame.select(pl.len()).collect().item()))


def pandas_table(model: Model, frame: Any, findings: Findings) -> Table:
    if frame.index.name is not None or frame.index.dtype.kind in "Mm":
        name = frame.index.name or "time"
        frame = frame.reset_index(names=name) if name not in frame.columns else frame
    columns = {}
    for header, column in frame.items():
        if getattr(column.dtype, "tz", None) is not None:
            column = _series(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
        header = str(header)
        while header in columns:  # repeated headers stay apart, to be refused if they matter
            header += " "
        columns[header] = _series(column)
    return frame_table(model, pl.LazyFrame(columns), findings)


def array_table(model: Model, array: np.ndarray, findings: Findings) -> Table:
    """Named fields; or else the time, if there is room for it, the inputs and the outputs."""
    if array.dtype.names:
        return variables_table(model, {name: array[name] for name in array.dtype.names}, findings)
    headers = wanted_headers(model)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] - len(headers) not in (0, 1):
        raise findings.error(
            f"an array of shape {array.shape} does not fit the spec",
            f"Give a row for each sample, with the time (optional) and then {listed(headers)}.",
        )
    timed = array.shape[1] - len(headers)
    matches = tuple((index + timed,) for index in range(len(headers)))
    layout = Layout((*["time"] * timed, *headers), matches, 0 if timed else None, None)

    def chunks() -> Iterator[Chunk]:  # one at a time, as the array may be mapped from a file
        for start in range(0, len(array), CHUNK_ROWS):
            part = array[start : start + CHUNK_ROWS]
            cells = pl.DataFrame({str(index): _series(part[:, index]) for index in layout.used})
            yield Chunk(cells.with_row_index("line", start + 1), (start + len(part)) / len(array))

    return Table(layout, chunks())


def variables_table(model: Model, variables: Mapping[Any, Any], findings: Findings) -> Table:
    """Named vectors, also inside structures. Matrices `u` and `y` are in the spec's order."""
    arrays, differing = _by_name(variables)
    headers, inputs = wanted_headers(model), len(model.inputs)
    for letter, signals in (("u", headers[:inputs]), ("y", headers[inputs:])):
        matrix = arrays.get(name := letter if letter in arrays else letter.upper())
        if matrix is None or len(signals) != (matrix.shape[1] if matrix.ndim == 2 else 1):
            continue
        if matrix.ndim == 2 or not {letter, letter.upper()} & set(headers):
            if name in differing:
                differing |= set(signals) - arrays.keys()
            for signal, column in zip(signals, np.atleast_2d(matrix.T), strict=True):
                arrays.setdefault(signal, column)
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    if len(arrays) == 1 and not vectors:
        _refuse_repeats(differing, findings)
        findings.warn("the matrix has no headers, so its columns are taken in the spec's order")
        return array_table(model, next(iter(arrays.values())), findings)
    layout = find_columns(model, list(vectors))
    require_columns(model, layout, findings, None)
    used = {name: vectors[name] for index, name in enumerate(vectors) if index in layout.used}
    _refuse_repeats(differing & used.keys(), findings)
    lengths = {len(vector) for vector in used.values()}
    if len(lengths) > 1:
        raise findings.error(
            "the variables differ in length: "
            + ", ".join(f"{name} has {len(vector)}" for name, vector in used.items()),
            "Give each a value for every sample, with NaN where there is none.",
        )
    columns = {name: _series(vector) for name, vector in vectors.items() if len(vector) in lengths}
    return frame_table(model, pl.LazyFrame(columns), findings)


def _by_name(variables: Mapping[Any, Any]) -> tuple[dict[str, np.ndarray], set[str]]:
    """The arrays, and the names under which two structures hold different ones."""
    arrays: dict[str, np.ndarray] = {}
    differing = set()
    for name, array in _flattened(variables):
        first = arrays.setdefault(name, array)
        numeric = first.dtype.kind in "fMm" and first.dtype == array.dtype
        if first is not array and not np.array_equal(first, array, equal_nan=numeric):
            differing.add(name)
    return arrays, differing


def _refuse_repeats(names: set[str], findings: Findings) -> None:
    if names:
        raise findings.error(
            f"several structures hold {quoted(min(names))}, with different values",
            "Save only the one to diagnose, with one time for all its signals.",
        )


def _flattened(variables: Mapping[Any, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value)
        elif not str(name).startswith("__"):
            try:
                array = _plain_array(value)
            except ValueError:  # ragged, so not a column
                continue
            if array.ndim == 2 and 1 in array.shape:
                array = array.ravel()
            if array.ndim in (1, 2):
                yield str(name), array


def _plain_array(values: Any) -> np.ndarray:
    """What lies under a mask is no reading."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def _series(values: Any) -> pl.Series:
    array = _plain_array(values)
    if array.dtype.kind in "Mm":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "biuf":
        return pl.Series(array.astype(float))
    absent = ("None", "<NA>", "NaT")
    return pl.Series(
        [None if str(cell) in absent else str(cell) for cell in array], dtype=pl.String
    )
