"""From cells to numbers, whatever the decimal mark."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import polars as pl

from modelspec.numeric import Array
from symfdi.logs.findings import Findings, quoted

# An empty cell is NaN. One that says that the value is bad must not be taken for "unchanged".
BAD = np.inf
_OTHER = {".": ",", ",": "."}
_EITHER = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is about one, or about a thousand
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class Numbers:
    """Reads the columns of one log, and remembers the decimal mark that each has shown."""

    def __init__(self, decimal: str | None, findings: Findings) -> None:
        self._given = {"point": ".", "comma": ",", None: None}[decimal]
        self._marks: dict[str, str] = {}
        self._findings = findings

    def learn(self, columns: Mapping[str, pl.Series]) -> None:
        """A number such as 0,5 or 12.25 can be read in only one way."""
        for header, cells in columns.items():
            if cells.dtype == pl.String and header not in self._marks:
                cells = cells.str.strip_chars()
                clear = cells.filter(~cells.str.contains(_EITHER))
                shown = [
                    mark
                    for mark in ".,"
                    if clear.str.contains(
                        rf"^[-+−]?[\d\s'{_OTHER[mark]}]*[{mark}]\d+([eE]|$)"
                    ).any()
                ]
                if len(shown) == 1:
                    self._marks[header] = shown[0]

    def read(self, header: str, cells: pl.Series, lines: pl.Series) -> Array:
        if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
            values = cells.cast(pl.Float64)
        elif cells.dtype in (pl.String, pl.Categorical, pl.Enum):
            values = self._from_text(header, cells.cast(pl.String).str.strip_chars(), lines)
        else:
            raise self._findings.error(
                f"column {quoted(header)} holds {cells.dtype}, not numbers", "Export it as numbers."
            )
        array = values.to_numpy()
        return np.where(np.isinf(array), BAD, array)

    def _from_text(self, header: str, cells: pl.Series, lines: pl.Series) -> pl.Series:
        mark = self._mark(header, cells, lines)
        plain = cells if mark == "." else cells.str.replace_many([".", ","], ["_", "."])
        values = plain.cast(pl.Float64, strict=False)
        odd = values.is_null() & (cells != "").fill_null(False)
        if not odd.any():
            return values
        meanings = {cell: _number(cell, mark) for cell in cells.filter(odd).unique()}
        return values.fill_null(
            cells.replace_strict(meanings, default=None, return_dtype=pl.Float64)
        )

    def _mark(self, header: str, cells: pl.Series, lines: pl.Series) -> str:
        if mark := self._given or self._marks.get(header):
            return mark
        if len(elsewhere := set(self._marks.values())) == 1:
            return elsewhere.pop()
        doubtful = cells.str.contains(_EITHER)
        # 1.234 is read as it is everywhere, unless it stands among whole hundreds such as 987.
        if not cells.str.contains(r"^-?\d{3}$").any():
            doubtful &= cells.str.contains(",")
        if doubtful.any():
            row = doubtful.arg_true()[0]
            raise self._findings.error(
                f"{quoted(cells[row])} in column {quoted(header)} is ambiguous: "
                "its mark may be a decimal mark or may group thousands",
                "Name the decimal mark with --decimal comma or --decimal point.",
                lines[row],
            )
        return "."


def _number(cell: str, mark: str) -> float:
    """A number in a rarer spelling, or BAD for any other text."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").replace("–", "-")
    if text in _WORDS:
        return _WORDS[text]
    if negative := re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", text):
        text = "-" + (negative[1] or negative[2])
    for decimal in (mark, _OTHER[mark]):
        whole = rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]} '’]\d{{3}})+|\d*"
        parts = re.fullmatch(rf"([-+]?)({whole})(?:[{decimal}](\d*))?(?:[ed]([-+]?\d+))?", text)
        if parts and (parts[2] or parts[3]):
            digits = re.sub(r"\D", "", parts[2])
            return float(f"{parts[1]}{digits}.{parts[3] or 0}e{parts[4] or 0}")
    return BAD
