"""Delimited text, from a file or a live feed."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import polars as pl

from symfdi.logs.calendar import STAMP
from symfdi.logs.columns import Layout
from symfdi.logs.findings import Findings
from symfdi.logs.formats.decoding import line_batches
from symfdi.logs.formats.table import Chunk, Table, find_head
from symfdi.logs.units import split_unit
from symfdi.logs.wanted import Wanted

# Spaces come twice: between words, then in runs that align headers of several words.
_SEPARATORS = ("\t", ";", ",", "|", " ", " ")
_COMMENT = r"^\s*(?:#(?:[^A-Z]|[A-Z][a-z]|$)|%|//|```)"  # but not #N/A or #VALUE!
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_JOINT = "\x1f"


def text_table(
    wanted: Wanted,
    stream: io.BufferedIOBase,
    findings: Findings,
    done: Callable[[], float | None] = lambda: None,
) -> Table:
    headers = [*wanted.headers, wanted.time.header or ""]
    words = [word for header in headers for word in split_unit(header) if not word.isascii()]
    batches = line_batches(stream, words, findings)
    seen: list[str] = []

    def head_rows() -> Iterator[list[list[str]]]:
        for batch in batches:
            seen.extend(batch)
            yield from map(_splits, batch)

    head = find_head(wanted, head_rows(), findings)
    if _SEPARATORS[head.way] == " " and not all(head.units):
        head = replace(head, units=())  # which unit is whose is unknown

    def chunks() -> Iterator[Chunk]:
        line = head.rows + 1
        for batch in _with_quotes_closed(chain([seen[head.rows :]], batches)):
            rows = _rows(batch, line, _SEPARATORS[head.way], findings)
            yield Chunk(_cells(rows, head.layout, _SEPARATORS[head.way], findings), done())
            line += len(batch)

    return Table(head.layout, chunks(), head.units)


def _splits(line: str) -> list[list[str]]:
    """A line near the top, split at each separator. NumPy writes its header as a comment."""
    line = line[:100_000]
    if re.match(r"\s*[#%/]+\s*[-+.]?\d", line):
        line = ""  # a row of data that was commented out
    line = re.sub(r"^ *(#+|%+|//) *", "", line)
    splits = [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        for separator in _SEPARATORS[:-2]
    ]
    splits.append([quoted or word for quoted, word in _WORD.findall(line)])
    aligned = re.split(r"\s{2,}|\t", line.strip())
    splits.append(aligned if len(aligned) > 1 else splits[-1])
    return [[cell.strip() for cell in split] for split in splits]


def _with_quotes_closed(batches: Iterator[list[str]]) -> Iterator[list[str]]:
    """A quoted cell with a line break in it may lie across two batches."""
    for batch in batches:
        if "".join(batch).count('"') % 2:
            batch = batch + next(batches, [])
        yield batch


def _rows(lines: list[str], first: int, separator: str, findings: Findings) -> pl.DataFrame:
    """The column `line`, and a list of `cells` for each row that is not blank or a comment."""
    text = pl.col("text")
    rows = pl.DataFrame({"text": lines}, {"text": pl.String}).with_row_index("line", first)
    rows = rows.filter(text.str.contains(r"[^\s\x1a]") & ~text.str.contains(_COMMENT))
    if separator == " ":
        rows = rows.with_columns(text.str.strip_chars().str.replace_all(r"[ \t]+", " "))
    if rows["text"].str.contains('"', literal=True).any():
        rows, separator = _unquoted(rows, separator, findings), _JOINT
    return rows.select("line", cells=text.str.split(separator))


def _unquoted(rows: pl.DataFrame, separator: str, findings: Findings) -> pl.DataFrame:
    lines = rows["line"].to_list()
    texts = rows["text"].str.replace_all(f'" +([{separator}]|$)', '"$1').to_list()
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    starts, joined, read = [], [], 0
    try:
        for cells in reader:
            starts.append(lines[read])
            joined.append(_JOINT.join(cells))
            read = reader.line_num
    except csv.Error:
        raise findings.error(
            "a quoted cell is not closed properly", "Close or remove the quote.", lines[read]
        ) from None
    return pl.DataFrame({"line": starts, "text": joined})


def _starts_like_data(cells: pl.Expr, layout: Layout) -> pl.Expr:
    """A footer does not. A label may stand before the first column that is used."""
    labelled = cells.list.get(layout.used[0], null_on_oob=True).str.strip_chars().fill_null("")
    return (
        cells.list.first().str.contains(r"^\s*(?:[-+.]?\d|$)")
        | labelled.str.contains(r"^[-+.]?\d")
        | (labelled.str.contains(STAMP) & (labelled != ""))
    )


def _cells(rows: pl.DataFrame, layout: Layout, separator: str, findings: Findings) -> pl.DataFrame:
    """The used columns. A row whose cells may have slid under other headers is refused."""
    cells, width = pl.col("cells"), len(layout.headers)
    count = cells.list.len()
    if separator == " " and layout.time == 0:  # a date and its time of day are one cell
        stamp = cells.list.head(2).list.join(" ")
        is_split = (count > width) & stamp.str.contains(r"^\d+[-/.]\w+[-/.]\d+ \d+:")
        joined = pl.concat_list(stamp, cells.list.slice(2))
        rows = rows.with_columns(cells=pl.when(is_split).then(joined).otherwise(cells))
    named = max(index for index, header in enumerate(layout.headers) if header) + 1
    uneven = rows.filter(count != named)
    if len(uneven):
        uneven = uneven.filter(_starts_like_data(cells, layout))
        beyond = cells.list.slice(width).list.join("").str.contains(r"^\s*[^\s#]")
        wrong = uneven.filter(beyond)
        if len(wrong):
            raise findings.error(
                f"this row has {len(wrong['cells'][0])} cells, but the header has {width}",
                "Give every column a header, and quote cells that contain the separator "
                "(decimal commas need semicolons or tabs between cells).",
                wrong["line"][0],
            )
        short = uneven.filter(count < (named if separator == " " else layout.used[-1] + 1))
        if len(short) and separator == " ":
            findings.count("rows left out for having too few cells", len(short), short["line"][0])
            rows = rows.filter(~pl.col("line").is_in(short["line"].to_list()))
        elif len(short):
            findings.count("rows with fewer cells than the header", len(short), short["line"][0])
    return rows.select(
        "line",
        *(cells.list.get(index, null_on_oob=True).alias(str(index)) for index in layout.used),
    )
