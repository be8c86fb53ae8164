"""Spreadsheets."""

import io
import re
import zipfile
from pathlib import Path

import fastexcel
import polars as pl

from modelspec.errors import InputError
from symfdi.logs.findings import Findings, listed, quoted
from symfdi.logs.formats.table import Table, find_head, in_chunks
from symfdi.logs.wanted import Wanted


def workbook_table(wanted: Wanted, path: Path, findings: Findings) -> Table:
    """The one sheet that has the spec's columns."""
    book = fastexcel.read_excel(_with_errors_as_text(path.read_bytes()))
    found = {}
    refusals: list[tuple[int, InputError]] = []
    for name in book.sheet_names:
        texts = pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string"))
        rows = ([[(cell or "").strip() for cell in row]] for row in texts.iter_rows())
        try:
            found[name] = (texts, find_head(wanted, rows, findings))
        except InputError as refusal:
            refusals.append((len(texts), refusal))
    if not found:
        raise max(refusals, key=lambda sheet: sheet[0])[1]  # that of the longest sheet
    name, *others = found
    if others:
        findings.warn(f"only sheet {quoted(name)} is read; {listed(others)} also hold logs")
    texts, head = found[name]
    numbers = pl.DataFrame(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float"))
    cells = pl.DataFrame(
        _merged(texts[:, index], numbers[:, index]).alias(str(index)) for index in head.layout.used
    )[head.rows :]
    return Table(head.layout, in_chunks(cells.lazy(), len(cells), head.rows + 1), head.units)


def _with_errors_as_text(content: bytes) -> bytes:
    """The reader takes #N/A for an empty cell, and that can mean "unchanged"."""
    if not content.startswith(b"PK"):
        return content
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if "worksheets/" in name:
                part = re.sub(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'])""", rb"\1str\2", part)
            new.writestr(name, part)
    return changed.getvalue()


def _merged(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Read as text, a number is rounded; read as a number, 'Bad' and a date are lost."""
    exact = numbers.cast(pl.String).str.replace(r"^([-\d.]+)$", "${1}e0")  # never 1.234 thousands
    is_number = numbers.is_not_null() & ~texts.str.contains(r":|\d-").fill_null(False)
    # A time of day comes with the date on which a spreadsheet's calendar starts.
    return exact.zip_with(is_number, texts.str.replace(r"^1899-12-3\d ", ""))
