"""A model's equations and signals."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import sympy as sp

from modelspec.model import Disturbance, Fault, Input, Model, Parameter, Signal, State
from modelspec.reading.as_written import as_written
from modelspec.wording import counted
from symfdi.present.typeset.formulas import DIGITS, equation_row, leading_terms
from symfdi.present.typeset.markup import element, notebook_cell, table
from symfdi.present.typeset.notation import to_latex, to_mathml

_MOST_ROWS = 16
_ROWS_OF_MANY = 8
_Row = TypeVar("_Row")
_AT = '<mrow><mo stretchy="false">(</mo>{}<mo stretchy="false">)</mo></mrow>'
_NEXT = "{}" + _AT.format("<mi>k</mi><mo>+</mo><mn>1</mn>")
_D = '<mi mathvariant="normal">d</mi><mspace width="0.12em"></mspace>'
_RATE = f"<mfrac><mrow>{_D}{{}}</mrow><mrow>{_D}<mi>t</mi></mrow></mfrac>"


def model_html(model: Model) -> str:
    about = element("p", model.description) if model.description else ""
    title = f"<p>{element('strong', model.name)}: {model.summary}</p>"
    signals = f"<details><summary>Signals and parameters</summary>{signals_html(model)}</details>"
    return notebook_cell(title + about + equations_html(model) + signals)


def model_latex(model: Model) -> str:
    rate = "{}(k+1)" if model.discrete else r"\frac{{\mathrm{{d}}{}}}{{\mathrm{{d}}t}}"
    rows = []
    for noun, equations in _groups(model):
        shown, left_out = _first(equations)
        for symbol, expression in shown:
            left = (rate if noun == "state" else "{}").format(to_latex(symbol))
            terms, more = leading_terms(expression)
            right = [to_latex(term, DIGITS) for term in terms] + [r"\cdots"] * bool(more)
            rows.append(f"{left} &= {' + '.join(right).replace('+ -', '- ')}")
        if left_out:
            rows.append(rf"&\;\;\vdots \quad \text{{{counted(left_out, f'more {noun}')}}}")
    body = " \\\\\n".join(rows)
    return f"$$\\begin{{aligned}}\n{body}\n\\end{{aligned}}$$"


def equations_html(model: Model) -> str:
    rate = _NEXT if model.discrete else _RATE
    rows = []
    for noun, equations in _groups(model):
        shown, left_out = _first(equations)
        if noun == "definition" and shown:
            rows.append([element("td", "where", "aside"), "<td></td>"])
        left = rate if noun == "state" else "{}"
        rows += [equation_row(left.format(to_mathml(symbol)), right) for symbol, right in shown]
        if left_out:
            rows.append(["<td>⋮</td>", element("td", counted(left_out, f"more {noun}"), "aside")])
    return table((), rows, "equations")


def signals_html(model: Model) -> str:
    """Columns with nothing in them are left out."""
    rows = [["Name", "Kind", "Value", "Range", "Unit", "Description"]]
    for kind in ("state", "input", "output", "disturbance", "fault", "parameter"):
        shown, left_out = _first(getattr(model, f"{kind}s"))
        for signal in shown:
            span = " to ".join(f"{float(end):g}" for end in signal.range or ())
            rows.append([signal.name, kind, _value(signal), span, signal.unit, signal.description])
        if left_out:
            rows.append(["⋮", counted(left_out, f"more {kind}"), "", "", "", ""])
    head, *body = zip(
        *(column for column in zip(*rows, strict=True) if any(column[1:])), strict=True
    )
    return table(head, ([element("td", cell) for cell in row] for row in body))


def _groups(model: Model) -> Iterator[tuple[str, list[tuple[sp.Symbol, sp.Expr]]]]:
    written = as_written(model)
    yield "equation", [(left, right) for left, right in written.implicit]
    nouns = {"state": written.dynamics, "output": written.outputs}
    for noun, equations in (nouns | {"definition": written.definitions}).items():
        named = {sp.Symbol(name): expression for name, expression in equations.items()}
        if noun == "output":  # one that bears a state's name is told from it
            named = dict(zip((y.symbol for y in model.outputs), named.values(), strict=True))
        yield noun, list(named.items())


def _first(rows: Sequence[_Row]) -> tuple[Sequence[_Row], int]:
    shown = rows if len(rows) <= _MOST_ROWS else rows[:_ROWS_OF_MANY]
    return shown, len(rows) - len(shown)


def _value(signal: Signal) -> str:
    said = ((key, getattr(signal, key, None)) for key in ("noise", "resolution", "delay", "period"))
    parts = [f"{key} {float(value):g}" for key, value in said if value]
    for key, word in (("limits", " to "), ("values", " or ")):
        if listing := getattr(signal, key, None):
            parts.append(f"{key} " + word.join(f"{float(x):g}" for x in listing))
    match signal:
        case State():
            parts.insert(0, f"initial {float(signal.initial):g}")
        case Input() | Disturbance():
            parts.append(f"nominal {float(signal.nominal):g}")
        case Parameter():
            doubt = f" ± {100 * signal.uncertainty:g}%" if signal.uncertainty else ""
            parts.append(f"{float(signal.value):g}{doubt}")
        case Fault(effect="stuck"):
            parts.append(f"freezes {signal.target}")
        case Fault(is_relative=True):
            parts.append(f"scales {signal.target} by 1 + {signal.name}")
        case Fault(kind="actuator" | "sensor"):
            parts.append(f"adds to {signal.target}")
        case Fault(kind="distribution"):
            parts.append("enters through its distribution")
    return ", ".join(parts)
