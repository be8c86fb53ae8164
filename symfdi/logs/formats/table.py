"""What every format is opened as, and the search for the header among titles and comments."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from symfdi.logs.calendar import is_stamp
from symfdi.logs.columns import Layout, find_columns, require_columns
from symfdi.logs.findings import Findings
from symfdi.logs.wanted import Wanted

CHUNK_ROWS = 50_000
MOST_HEAD_ROWS = 500
_NUMBER = re.compile(r"[-+−(]?[\d.,' \u00a0\u202f]*\d[.,]?(e[-+]?\d+)?[-)]?", re.IGNORECASE)


@dataclass(frozen=True)
class Chunk:
    """Rows of a table: the column `line`, and each used column under its position as a name."""

    cells: pl.DataFrame
    done: float | None  # the fraction of the source that has been read, where that is known


@dataclass(frozen=True)
class Table:
    layout: Layout
    chunks: Iterator[Chunk]
    units: Sequence[str] = ()  # a row below the headers


@dataclass(frozen=True)
class Head:
    layout: Layout
    units: Sequence[str]
    way: int  # which of the ways to split a row into cells shows the header
    rows: int  # how many come before the data


def find_head(wanted: Wanted, rows: Iterable[Sequence[Sequence[str]]], findings: Findings) -> Head:
    """The header is the last row before the data that names the most signals.

    Each row comes in every way that it might be split. None is read past the first of the data.
    """
    best: Layout | None = None
    best_rank, best_line, way = (0, False, 0), 0, 0
    below: list[Sequence[str]] = []
    numbers_seen = False
    for line, splits in zip(range(1, MOST_HEAD_ROWS + 1), rows, strict=False):
        if best and (best.found if wanted.partly else all(best.matches)):
            cells = [*splits[way], *[""] * len(best.headers)][: len(best.headers)]
            if _is_data(best, cells):
                best = with_stamp_column(best, cells)
                require_columns(wanted, best, findings, best_line)
                units = min(below, key=lambda row: len("".join(row)), default=())
                return Head(best, units, way, line - 1)
            if sum(bool(cells[index]) for index in best.used) > 1:
                below.append(cells)
        if any(_is_numeric(split) for split in splits):
            if head := _without_header(wanted, splits, line, findings):
                return head
            numbers_seen = True
            continue
        for index, split in enumerate(splits):
            if not any(split) or split in splits[:index]:
                continue
            layout = find_columns(wanted, split)
            # Until a signal is found, the widest row is the likeliest header for the error.
            width = 0 if layout.found or numbers_seen else sum(map(bool, split))
            rank = (layout.found, layout.found > 0 and layout.time is not None, width)
            if rank > best_rank or (rank == best_rank and line > best_line and layout.found):
                best, best_rank, best_line, way, below = layout, rank, line, index, []
            if layout.found == len(layout.matches):
                break
    if best is None:
        raise findings.error(
            "the log has no header" if numbers_seen else "the log is empty",
            "A log has a row that names the time, inputs and outputs, then a row for each sample."
            + " With none, give each its number from 1, as in --column time=1." * numbers_seen,
        )
    require_columns(wanted, best, findings, best_line)
    raise findings.error("the log has a header but no data", "Export it again.", best_line)


def _without_header(
    wanted: Wanted, splits: Sequence[Sequence[str]], line: int, findings: Findings
) -> Head | None:
    """If columns were chosen by number and this row has them, the data begin here."""
    for way, cells in enumerate(splits):
        if 0 < wanted.last_number <= len(cells) and _is_numeric(cells):
            return Head(
                with_stamp_column(by_number(wanted, len(cells), findings), cells), (), way, line - 1
            )
    return None


def by_number(wanted: Wanted, width: int, findings: Findings) -> Layout:
    layout = find_columns(wanted, [str(number + 1) for number in range(width)])
    require_columns(wanted, layout, findings, None)
    return layout


def with_stamp_column(layout: Layout, first_row: Sequence[str]) -> Layout:
    """Where no header names the time, a column of date-times is the time."""
    if layout.time is not None:
        return layout
    stamps = (i for i, cell in enumerate(first_row) if i not in layout.used and is_stamp(cell))
    return replace(layout, time=next(stamps, None))


def in_chunks(cells: pl.LazyFrame, rows: int, first_line: int = 1) -> Iterator[Chunk]:
    for start in range(0, rows, CHUNK_ROWS):
        part = cells.slice(start, CHUNK_ROWS).collect()
        done = (start + len(part)) / rows
        yield Chunk(part.with_row_index("line", first_line + start), done)


def plain_array(values: Any) -> np.ndarray:
    """What lies under a mask is no reading."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def as_series(values: Any) -> pl.Series:
    array = plain_array(values)
    if array.dtype.kind in "Mm":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "biuf":
        return pl.Series(array.astype(float))
    absent = ("None", "<NA>", "NaT")
    return pl.Series(
        [None if str(cell) in absent else str(cell) for cell in array], dtype=pl.String
    )


def _is_numeric(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > sum(map(bool, cells))


def _is_data(layout: Layout, cells: Sequence[str]) -> bool:
    if layout.time is None:
        return any(_NUMBER.fullmatch(cells[index]) for index in layout.signals)
    time = cells[layout.time]
    return bool(_NUMBER.fullmatch(time)) or (time[:1].isdigit() or is_stamp(time))
