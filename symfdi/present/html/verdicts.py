"""The verdicts, in the words of the plain report."""

from collections.abc import Sequence

import sympy as sp

from modelspec.analysis.verdicts import Verdicts
from symfdi.present.text.check import conclusion
from symfdi.present.text.verdicts import LARGEST_MATRIX, Part, fault_rows, marks, matrix_keys, parts
from symfdi.present.typeset.markup import element, notebook_cell, table
from symfdi.present.typeset.notation import to_latex

_FAILURES = ("NO", "fails", "undecided")
_MOST_FAULT_NOTES = 8  # their table has every verdict


def verdicts_html(verdicts: Verdicts) -> str:
    title = f"<p>{element('strong', verdicts.name)}: {verdicts.summary}</p>"
    blocks = (element("h4", part.title) + part_html(verdicts, part) for part in parts(verdicts))
    if verdicts.has_outputs:
        _, headline, points = conclusion(verdicts)
        title += element("p", " ".join([headline, *points]))
    return notebook_cell(title + "\n".join(blocks))


def verdicts_latex(verdicts: Verdicts) -> str:
    """The table of the faults, under the verdict for the disturbances."""
    top = verdicts.decoupling.typical
    outcome = "hold" if verdicts.obstacle is None else "fail"
    place = "" if verdicts.linear else " for the linearisation"
    lines = [
        rf"\text{{The conditions for the observer {outcome}.}}",
        rf"\text{{{'Decoupling' if top.signals else 'State estimation'}: {top.verdict}"
        rf" ({top.grade}{place}).}}",
    ]
    if verdicts.faults:
        head, *rows = ([rf"\text{{{cell}}}" for cell in row] for row in fault_rows(verdicts))
        named = zip(verdicts.faults, rows, strict=True)
        cells = [head, *([to_latex(sp.Symbol(name)), *row[1:]] for name, row in named)]
        body = r" \\ ".join(" & ".join(row) for row in cells)
        lines.append(rf"\begin{{array}}{{{'l' * len(head)}}} {body} \end{{array}}")
    return r"$$\begin{array}{l} " + r" \\ ".join(lines) + r" \end{array}$$"


def part_html(verdicts: Verdicts, part: Part) -> str:
    """A part without its title."""
    tables = {"faults": _fault_table, "isolability": _matrix}
    grid = tables[part.key](verdicts) if part.key in tables else ""
    lines = [*part.lines]
    if part.key == "faults" and (rest := len(lines) - _MOST_FAULT_NOTES) > 1:
        lines[-rest:] = [f"The plain text of check has {rest} more such notes."]
    prose = "\n".join(element("li" if part.bulleted else "p", line) for line in lines)
    return grid + (f"<ul>{prose}</ul>" if part.bulleted and prose else prose)


def _fault_table(verdicts: Verdicts) -> str:
    def cells(name: str, answers: Sequence[str]) -> list[str]:
        return [
            element("th", name),
            *(element("td", cell, "failed" * cell.startswith(_FAILURES)) for cell in answers),
        ]

    head, *rows = fault_rows(verdicts)
    return table([cell.capitalize() for cell in head], (cells(row[0], row[1:]) for row in rows))


def _matrix(verdicts: Verdicts) -> str:
    if len(verdicts.faults) > LARGEST_MATRIX:
        return ""
    head, *rows = marks(verdicts)
    cells = (
        [element("th", name), *(element("td", mark, "failed" * (mark == "X")) for mark in row)]
        for name, *row in rows
    )
    return table(head, cells, "data marks") + element(
        "p", "; ".join(matrix_keys(verdicts)), "aside"
    )
