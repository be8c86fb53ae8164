"""What `derive` prints, as text and as LaTeX."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from modelspec.graph import bottom_up, parts
from modelspec.implicit.roots import Root
from modelspec.model import Signal, names, symbols
from modelspec.printing import to_text
from modelspec.wording import listed
from symfdi.design.derivation import Derivation
from symfdi.present.typeset.notation import to_latex

_DIGITS = 6  # of the matrices that are computed in floating point
_WIDTH = 100
# Each method's step, as text and as LaTeX, and how F_k follows from A.
_STEPS = {
    "discrete": ("x(k+1) = f(x, u)", "x_{k+1} = f(x_k, u_k)", "F_k = ∂f/∂x"),
    "euler": ("x(k+1) = x + T*f(x, u)", r"x_{k+1} = x_k + T f(x_k, u_k)", "F_k = I + T*A"),
    "exact": (
        "x(k+1) = F_k*x + Γ*(f(x, u) - A*x)",
        r"x_{k+1} = F_k x_k + \Gamma \left(f(x_k, u_k) - A x_k\right)",
        "F_k = exp(A*T)",
    ),
    "exponential": (
        "x(k+1) = exponential(f, x, u, T)",
        r"x_{k+1} = \operatorname{exponential}(f, x_k, u_k, T)",
        "F_k = exp(A*T) at the nominal point; at any x, the product of each step's exp(A*h)",
    ),
    "rk4": (
        "x(k+1) = rk4(f, x, u, T)",
        r"x_{k+1} = \operatorname{rk4}(f, x_k, u_k, T)",
        "F_k at the nominal point; at any x, the same steps carry dF/dt = A(x)*F from F = I",
    ),
}


class Section(NamedTuple):
    title: str
    symbol: str  # in LaTeX
    matrix: sp.ImmutableMatrix
    rows: Sequence[Signal]
    columns: Sequence[Signal] = ()


def text(found: Derivation) -> str:
    step = _STEPS[found.discretisation.method][0]
    blocks = [f"{summary(found)}\n{step}"]
    blocks += ["\n".join((part.title, *_lines(part))) for part in sections(found)]
    if looped := sorted({root.name for root in parts(found.f.col_join(found.h), Root)}):
        blocks.append(f"Newton's method finds {listed(looped)} from the spec's equations.")
    if not found.model.disturbances:
        blocks.append("There are no disturbances, so E(x) is empty and ΔE is zero.")
    return "\n\n".join(blocks) + "\n"


def latex(found: Derivation) -> str:
    """An `aligned` environment of amsmath, in display math."""
    period = to_latex(found.model.sample_time)
    step = _STEPS[found.discretisation.method][1].replace("=", "&=")
    rows = [rf"{step}, \quad T = {period}\,\mathrm{{s}}"]
    for letter, signals in (("x", found.model.states), ("u", found.model.inputs)):
        if signals:
            rows.append(rf"{letter} &= {to_latex(sp.Matrix([symbols(signals)]))}^\top")
    rows += [f"{part.symbol} &= {to_latex(part.matrix)}" for part in sections(found)]
    widest = max(max(part.matrix.shape) for part in sections(found))
    counter = f"\\setcounter{{MaxMatrixCols}}{{{widest}}}\n" if widest > 10 else ""
    body = " \\\\\n".join(rows)
    return f"{counter}\\[\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n\\]\n"


def summary(found: Derivation) -> str:
    method, substeps = found.discretisation.method, found.discretisation.substeps
    how = {
        "discrete": "discrete time",
        "euler": "continuous time, discretised by Euler's method",
        "exact": "continuous time, discretised exactly with the inputs held",
        "exponential": f"continuous time, stiff, discretised by {substeps} exponential steps",
        "rk4": f"continuous time, discretised by rk4 in {substeps} step{'s' * (substeps > 1)}",
    }[method]
    how = how if found.model.states else "static"
    name = found.model.name if found.model.name.isprintable() else repr(found.model.name)
    return f"{name}: {how}, T = {to_text(found.model.sample_time)} s"


def sections(found: Derivation) -> Iterator[Section]:
    shown = [part for part in _matrices(found.by_name or found) if len(part.matrix)]
    yield from shown
    used = bottom_up(sp.Tuple(*(x for part in shown for x in part.matrix.values())))
    if nodes := [node for node in used if not isinstance(node.meaning, Root)]:
        rows = [Signal(name=node.name, symbol=sp.Symbol(node.name)) for node in nodes]
        meanings = sp.ImmutableMatrix([node.meaning for node in nodes])
        symbol = to_latex(sp.Matrix(symbols(rows)))
        yield Section("The definitions, and their slopes", symbol, meanings, rows)


def _matrices(found: Derivation) -> Iterator[Section]:
    model, method = found.model, found.discretisation.method
    x, u, y, d = model.states, model.inputs, model.outputs, model.disturbances
    yield Section("f(x, u), the healthy dynamics", "f(x, u)", found.f, x)
    yield Section("h(x, u), the healthy outputs", "h(x, u)", found.h, y)
    if not model.discrete:
        yield Section("A = ∂f/∂x", "A", found.A, x, x)
    symbol = r"F_k\big|_{\mathrm{nominal}}" if found.discretisation.is_stepped else "F_k"
    yield Section(_STEPS[method][2], symbol, found.F_k, x, x)
    if found.hold is not None:
        yield Section("Γ = ∫ exp(A*τ) dτ over a sample", r"\Gamma", found.hold, x, x)
    if u:
        yield Section("B = ∂f/∂u", "B", found.B, x, u)
    yield Section("H = ∂h/∂x", "H", found.H, y, x)
    if any(found.D):
        yield Section("D = ∂h/∂u", "D", found.D, y, u)
    if d:
        yield Section("E(x), the disturbances in the dynamics", "E(x)", found.E, x, d)
        if any(found.Ey):
            yield Section("Ey(x), the disturbances in the outputs", "E_y(x)", found.Ey, y, d)
        yield Section("ΔE = ∂(E(x)d)/∂x", r"\Delta E", found.delta_E, x, x)
    for fault in model.faults:
        name, index = fault.name, f"^{{{to_latex(fault.symbol)}}}"
        if any(found.F[name]) or not any(found.Fy[name]):
            title = f"F^{name}(x), the fault in the dynamics"
            yield Section(title, f"F{index}(x)", found.F[name], x)
        if any(found.Fy[name]):
            title = f"Fy^{name}(x), the fault in the outputs"
            yield Section(title, f"F_y{index}(x)", found.Fy[name], y)
        if any(found.delta_F[name]):
            title = f"ΔE^{name} = ∂(F^{name}(x)*{name})/∂x"
            yield Section(title, rf"\Delta E{index}", found.delta_F[name], x, x)


def _lines(section: Section) -> list[str]:
    """A labelled table where it fits, and else each entry that is not zero on a line."""
    rows, columns = names(section.rows), names(section.columns)
    cells = [
        [to_text(entry, _DIGITS if entry.is_Float else 17) for entry in row]
        for row in section.matrix.tolist()
    ]
    table = [[name, *row] for name, row in zip(rows, cells, strict=True)]
    if columns:
        table.insert(0, ["", *columns])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    if len(columns) < 2 or sum(widths) + 3 * len(widths) <= _WIDTH:
        return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    entries = [
        f"  [{row}, {column}] = {cell}"
        for row, line in zip(rows, cells, strict=True)
        for column, cell in zip(columns, line, strict=True)
        if cell != "0"
    ]
    if len(entries) < len(rows) * len(columns):
        entries.append(f"  every {'other ' * bool(entries)}entry is 0")
    return entries
