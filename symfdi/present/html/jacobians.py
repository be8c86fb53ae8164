"""The derivation's matrices, typeset: whole where they fit, and else in part."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from modelspec.model import Signal
from modelspec.printing import to_text
from symfdi.design.derivation import Derivation
from symfdi.present.text.derive import Section, sections
from symfdi.present.typeset.formulas import DIGITS, LINE, equation_row, formula, is_long, math
from symfdi.present.typeset.markup import element, escaped, table
from symfdi.present.typeset.notation import to_mathml

_MOST_ROWS = 14
_MOST_ENTRIES = 16
_CORNER = (6, 5)
_MOST_MATRICES = 24


class Typeset(NamedTuple):
    title: str  # both are HTML
    body: str


def typeset(derivation: Derivation) -> tuple[list[Typeset], int]:
    """The matrices, and the number left out. f and h are the model's equations, shown apart."""
    _f, _h, *every = sections(derivation)
    shown = every[:_MOST_MATRICES]
    return [Typeset(_title(part), _body(part)) for part in shown], len(every) - len(shown)


def _title(section: Section) -> str:
    title = re.sub(r"\^(\w+)", r"<sup>\1</sup>", escaped(section.title).replace("*", "·"))
    return re.sub(r"^F_k", "F<sub>k</sub>", title)


def _body(section: Section) -> str:
    matrix = section.matrix
    entries = sorted(matrix.todok().items())
    if _fits(section):
        return _grid(section, *matrix.shape)
    size = f"{matrix.rows} × {matrix.cols}"
    if len(entries) > _MOST_ENTRIES and all(entry.is_Number for _, entry in entries):
        note = f"{size}, with {len(entries):,} entries that are not 0."
        return _grid(section, *_CORNER) + element("p", note, "aside")
    shown = entries[:_MOST_ENTRIES] if len(entries) <= 2 * _MOST_ENTRIES else entries[:8]
    rows = (equation_row(_position(section, *index), entry) for index, entry in shown)
    rest = f"{len(entries) - len(shown):,} more entries are not 0"
    note = rest if len(shown) < len(entries) else f"every {'other ' * bool(entries)}entry is 0"
    return table((), rows, "equations") + element("p", f"{size}; {note}.", "aside")


def _fits(section: Section) -> bool:
    matrix = section.matrix
    if max(matrix.shape) > _MOST_ROWS or any(map(is_long, matrix)):
        return False
    widths = [
        max(len(to_text(entry, DIGITS)) for entry in matrix[:, j]) for j in range(matrix.cols)
    ]
    heads = [len(signal.name) for signal in section.columns] or [0]
    return matrix.cols == 1 or sum(max(pair) + 3 for pair in zip(widths, heads, strict=True)) < LINE


def _grid(section: Section, height: int, width: int) -> str:
    corner = section.matrix[:height, :width]
    across = ["<td>⋯</td>"] * (corner.cols < section.matrix.cols)
    rows = [
        [head, *(f"<td>{formula(entry)}</td>" for entry in row), *across]
        for head, row in zip(_heads(section.rows[:height]), corner.tolist(), strict=True)
    ]
    if corner.rows < section.matrix.rows:
        rows.append(["<th></th>", *["<td>⋮</td>"] * (corner.cols + len(across))])
    if section.columns:
        rows.insert(0, ["<th></th>", *_heads(section.columns[:width])])
    return table((), rows, "matrix")


def _heads(signals: Sequence[Signal]) -> list[str]:
    return [f"<th>{math(_name(signal))}</th>" for signal in signals]


def _position(section: Section, row: int, column: int) -> str:
    signals = (section.rows[row], *section.columns[column : column + 1])
    inside = "<mo>,</mo>".join(map(_name, signals))
    return f'<mo stretchy="false">[</mo>{inside}<mo stretchy="false">]</mo>'


def _name(signal: Signal) -> str:
    return to_mathml(sp.Symbol(signal.name))
