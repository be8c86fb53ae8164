"""Tables whose columns have types: data frames, arrays, and the files that hold them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from symfdi.logs.columns import Layout, find_columns, require_columns
from symfdi.logs.findings import Findings, listed, quoted
from symfdi.logs.formats.table import (
    CHUNK_ROWS,
    Chunk,
    Table,
    as_series,
    by_number,
    in_chunks,
    plain_array,
    with_stamp_column,
)
from symfdi.logs.wanted import Wanted


def frame_table(wanted: Wanted, frame: pl.LazyFrame, findings: Findings) -> Table:
    headers = frame.collect_schema().names()
    layout = find_columns(wanted, headers)
    require_columns(wanted, layout, findings, None)
    zoned = pl.selectors.datetime(time_zone="*")
    frame = frame.with_columns(zoned.dt.epoch("us").cast(pl.Datetime("us", "UTC")))
    for row in frame.head(1).collect().rows():
        layout = with_stamp_column(layout, [str(cell) for cell in row])
    used = frame.select(pl.nth(index).alias(str(index)) for index in layout.used)
    return Table(layout, in_chunks(used, frame.select(pl.len()).collect().item()))


def pandas_columns(frame: Any) -> dict[str, pl.Series]:
    """With each level of the index that has a name or holds times."""
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    named = [
        ("time" if x.name is None else x.name, x) for x in levels if x.name or x.dtype.kind in "Mm"
    ]
    index = [(name, x.to_series()) for name, x in named if name not in frame.columns]
    columns = {}
    for header, column in [*index, *frame.items()]:
        if getattr(column.dtype, "tz", None) is not None:
            column = as_series(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
        header = str(header)
        while header in columns:  # repeated headers stay apart, to be refused if they matter
            header += " "
        columns[header] = as_series(column)
    return columns


def array_table(wanted: Wanted, array: np.ndarray, findings: Findings) -> Table:
    """Named fields; or else the time, if there is room for it, the inputs and the outputs."""
    if array.dtype.names:
        return variables_table(wanted, {name: array[name] for name in array.dtype.names}, findings)
    headers = wanted.headers
    array = array[:, None] if array.ndim == 1 else array
    timed = array.shape[-1] - len(headers)
    if array.ndim == 2 and wanted.last_number:
        layout = by_number(wanted, array.shape[1], findings)
    elif array.ndim == 2 and timed in (0, 1):
        matches = tuple((index + timed,) for index in range(len(headers)))
        layout = Layout((*["time"] * timed, *headers), matches, 0 if timed else None, None)
    else:
        raise findings.error(
            f"an array of shape {array.shape} does not fit the spec",
            f"Give a row for each sample, with the time (optional) and then {listed(headers)}.",
        )

    def chunks() -> Iterator[Chunk]:  # one at a time, as the array may be mapped from a file
        for start in range(0, len(array), CHUNK_ROWS):
            part = array[start : start + CHUNK_ROWS]
            cells = pl.DataFrame({str(index): as_series(part[:, index]) for index in layout.used})
            yield Chunk(cells.with_row_index("line", start + 1), (start + len(part)) / len(array))

    return Table(layout, chunks())


def variables_table(wanted: Wanted, variables: Mapping[Any, Any], findings: Findings) -> Table:
    """Named vectors, also inside structures. Matrices `u` and `y` are in the spec's order."""
    arrays, differing = _by_name(variables)
    headers, inputs = wanted.headers, wanted.inputs
    chosen = {signal.header for signal in wanted.signals if signal.is_chosen}
    for letter, signals in (("u", headers[:inputs]), ("y", headers[inputs:])):
        matrix = arrays.get(name := letter if letter in arrays else letter.upper())
        if matrix is None or len(signals) != (matrix.shape[1] if matrix.ndim == 2 else 1):
            continue
        if matrix.ndim == 2 or not {letter, letter.upper()} & set(headers):
            if name in differing:
                differing |= set(signals) - arrays.keys()
            for signal, column in zip(signals, np.atleast_2d(matrix.T), strict=True):
                if signal not in chosen:
                    arrays.setdefault(signal, column)
    vectors = {name: array for name, array in arrays.items() if array.ndim == 1}
    if len(arrays) == 1 and not vectors:
        _refuse_repeats(differing, findings)
        if not wanted.last_number:
            findings.warn("the matrix has no headers, so its columns are taken in the spec's order")
        return array_table(wanted, next(iter(arrays.values())), findings)
    layout = find_columns(wanted, list(vectors))
    require_columns(wanted, layout, findings, None)
    used = {name: vectors[name] for index, name in enumerate(vectors) if index in layout.used}
    _refuse_repeats(differing & used.keys(), findings)
    lengths = {len(vector) for vector in used.values()}
    if len(lengths) > 1:
        raise findings.error(
            "the variables differ in length: "
            + ", ".join(f"{name} has {len(vector)}" for name, vector in used.items()),
            "Give each a value for every sample, with NaN where there is none.",
        )
    columns = {
        name: as_series(vector) for name, vector in vectors.items() if len(vector) in lengths
    }
    return frame_table(wanted, pl.LazyFrame(columns), findings)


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
                array = plain_array(value)
            except ValueError:  # ragged, so not a column
                continue
            if array.ndim == 2 and 1 in array.shape:
                array = array.ravel()
            if array.ndim in (1, 2):
                yield str(name), array
