"""The Jacobians and distribution functions of a model, to read, check or paste into a report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives, jacobian
from modelspec.discretisation import Discretisation, discretise, sampled
from modelspec.display.typesetting import to_latex
from modelspec.functions import with_clamped_roots
from modelspec.graph import bottom_up, parts, written_out, written_size
from modelspec.implicit.roots import Root
from modelspec.model import LARGEST_WRITTEN_OUT, Model, Signal, names, symbols
from modelspec.numeric import Array, lambdify, runge_kutta
from modelspec.printing import to_text
from modelspec.wording import listed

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


@dataclass(frozen=True, repr=False)
class Derivation:
    """The healthy plant, and how the unknown inputs enter it in the time domain of its spec:

        dx/dt or x(k+1) = f(x, u) + E d + Σ F^i θ_i,      y = h(x, u) + Ey d + Σ Fy^i θ_i

    Parameters stay symbols. F_k = ∂x(k+1)/∂x is symbolic for a discrete model and for Euler's
    method. It is in floating point for the exact method, and for the others at the nominal point.
    """

    model: Model = field(compare=False)
    discretisation: Discretisation
    f: sp.ImmutableMatrix
    h: sp.ImmutableMatrix
    A: sp.ImmutableMatrix  # ∂f/∂x
    B: sp.ImmutableMatrix  # ∂f/∂u
    H: sp.ImmutableMatrix  # ∂h/∂x
    D: sp.ImmutableMatrix  # ∂h/∂u
    F_k: sp.ImmutableMatrix
    hold: sp.ImmutableMatrix | None  # Γ of the exact method
    E: sp.ImmutableMatrix
    Ey: sp.ImmutableMatrix
    delta_E: sp.ImmutableMatrix  # ∂(E(x)d)/∂x
    F: Mapping[str, sp.ImmutableMatrix]  # F^i, by fault
    Fy: Mapping[str, sp.ImmutableMatrix]
    delta_F: Mapping[str, sp.ImmutableMatrix]  # the ΔE of an observer that ignores that fault
    by_name: "Derivation | None" = field(default=None, compare=False)  # shown in its place

    @cached_property
    def next_state(self) -> sp.ImmutableMatrix | None:
        """x(k+1), the discretised model. None for an integrator, which has no short form."""
        x = sp.ImmutableMatrix(symbols(self.model.states))
        if self.hold is not None:
            return self.F_k @ x + self.hold @ self.f.xreplace(dict.fromkeys(x, sp.S.Zero))
        if self.discretisation.method == "euler":
            return x + self.model.sample_time * self.f
        return self.f if self.model.discrete else None

    def text(self) -> str:
        step = _STEPS[self.discretisation.method][0]
        blocks = [f"{self.summary()}\n{step}"]
        blocks += ["\n".join((part.title, *_lines(part))) for part in self.sections()]
        if looped := sorted({root.name for root in parts(self.f.col_join(self.h), Root)}):
            blocks.append(f"Newton's method finds {listed(looped)} from the spec's equations.")
        if not self.model.disturbances:
            blocks.append("There are no disturbances, so E(x) is empty and ΔE is zero.")
        return "\n\n".join(blocks) + "\n"

    def latex(self) -> str:
        """An `aligned` environment of amsmath, in display math."""
        period = to_latex(self.model.sample_time)
        step = _STEPS[self.discretisation.method][1].replace("=", "&=")
        rows = [rf"{step}, \quad T = {period}\,\mathrm{{s}}"]
        for letter, signals in (("x", self.model.states), ("u", self.model.inputs)):
            if signals:
                rows.append(rf"{letter} &= {to_latex(sp.Matrix([symbols(signals)]))}^\top")
        rows += [f"{part.symbol} &= {to_latex(part.matrix)}" for part in self.sections()]
        widest = max(max(part.matrix.shape) for part in self.sections())
        counter = f"\\setcounter{{MaxMatrixCols}}{{{widest}}}\n" if widest > 10 else ""
        body = " \\\\\n".join(rows)
        return f"{counter}\\[\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n\\]\n"

    def _repr_latex_(self) -> str:
        body = self.latex().partition("\\[")[2].rpartition("\\]")[0]
        return f"$${body}$$"

    def __repr__(self) -> str:
        return self.text()

    def summary(self) -> str:
        method, substeps = self.discretisation.method, self.discretisation.substeps
        how = {
            "discrete": "discrete time",
            "euler": "continuous time, discretised by Euler's method",
            "exact": "continuous time, discretised exactly with the inputs held",
            "exponential": f"continuous time, stiff, discretised by {substeps} exponential steps",
            "rk4": f"continuous time, discretised by rk4 in {substeps} step{'s' * (substeps > 1)}",
        }[method]
        how = how if self.model.states else "static"
        name = self.model.name if self.model.name.isprintable() else repr(self.model.name)
        return f"{name}: {how}, T = {to_text(self.model.sample_time)} s"

    def sections(self) -> Iterator[Section]:
        shown = [part for part in (self.by_name or self)._matrices() if len(part.matrix)]
        yield from shown
        found = bottom_up(sp.Tuple(*(x for part in shown for x in part.matrix.values())))
        if nodes := [node for node in found if not isinstance(node.meaning, Root)]:
            rows = [Signal(name=node.name, symbol=sp.Symbol(node.name)) for node in nodes]
            meanings = sp.ImmutableMatrix([node.meaning for node in nodes])
            symbol = to_latex(sp.Matrix(symbols(rows)))
            yield Section("The definitions, and their slopes", symbol, meanings, rows)

    def _matrices(self) -> Iterator[Section]:
        model, method = self.model, self.discretisation.method
        x, u, y, d = model.states, model.inputs, model.outputs, model.disturbances
        yield Section("f(x, u), the healthy dynamics", "f(x, u)", self.f, x)
        yield Section("h(x, u), the healthy outputs", "h(x, u)", self.h, y)
        if not model.discrete:
            yield Section("A = ∂f/∂x", "A", self.A, x, x)
        symbol = r"F_k\big|_{\mathrm{nominal}}" if self.discretisation.is_stepped else "F_k"
        yield Section(_STEPS[method][2], symbol, self.F_k, x, x)
        if self.hold is not None:
            yield Section("Γ = ∫ exp(A*τ) dτ over a sample", r"\Gamma", self.hold, x, x)
        if u:
            yield Section("B = ∂f/∂u", "B", self.B, x, u)
        yield Section("H = ∂h/∂x", "H", self.H, y, x)
        if any(self.D):
            yield Section("D = ∂h/∂u", "D", self.D, y, u)
        if d:
            yield Section("E(x), the disturbances in the dynamics", "E(x)", self.E, x, d)
            if any(self.Ey):
                yield Section("Ey(x), the disturbances in the outputs", "E_y(x)", self.Ey, y, d)
            yield Section("ΔE = ∂(E(x)d)/∂x", r"\Delta E", self.delta_E, x, x)
        for fault in model.faults:
            name, index = fault.name, f"^{{{to_latex(fault.symbol)}}}"
            if any(self.F[name]) or not any(self.Fy[name]):
                title = f"F^{name}(x), the fault in the dynamics"
                yield Section(title, f"F{index}(x)", self.F[name], x)
            if any(self.Fy[name]):
                title = f"Fy^{name}(x), the fault in the outputs"
                yield Section(title, f"F_y{index}(x)", self.Fy[name], y)
            if any(self.delta_F[name]):
                title = f"ΔE^{name} = ∂(F^{name}(x)*{name})/∂x"
                yield Section(title, rf"\Delta E{index}", self.delta_F[name], x, x)


def derive(model: Model) -> Derivation:
    """F_k, H, E(x), each F^i(x), ΔE and the discretised model, as SymPy matrices."""
    graph = _derived(model)
    entries = sp.Tuple(*(x for part in graph._matrices() for x in part.matrix.values()))
    if not bottom_up(entries) or max(map(written_size, entries)) > 20 * LARGEST_WRITTEN_OUT:
        return graph
    plain: dict[str, Any] = {}
    for name, part in vars(graph).items():
        if isinstance(part, sp.MatrixBase):
            plain[name] = written_out(part)
        elif isinstance(part, dict):
            plain[name] = {fault: written_out(matrix) for fault, matrix in part.items()}
    return replace(graph, **plain, by_name=graph)


def _derived(model: Model) -> Derivation:
    plant, discretisation = derivatives(model), discretise(model)
    x, hold = symbols(model.states), None
    if discretisation.method == "discrete":
        F_k = plant.A
    elif discretisation.method == "euler":
        F_k = sp.eye(len(x)).as_immutable() + model.sample_time * plant.A
    elif discretisation.method == "exact":
        F_k, hold = _floats(sampled(model).A), _floats(sampled(model).hold)
    elif discretisation.method == "exponential":
        F_k = _floats(sampled(model).A)
    else:
        F_k = _floats(_runge_kutta_jacobian(model, discretisation.substeps))
    d = sp.ImmutableMatrix(len(model.disturbances), 1, symbols(model.disturbances))
    F = {name: plant.F[:, column] for column, name in enumerate(names(model.faults))}
    return Derivation(
        model=model,
        discretisation=discretisation,
        f=plant.f,
        h=plant.h,
        A=plant.A,
        B=plant.B,
        H=plant.C,
        D=plant.D,
        F_k=F_k,
        hold=hold,
        E=plant.E,
        Ey=plant.Ey,
        delta_E=jacobian(plant.E @ d, x),
        F=F,
        Fy={name: plant.Fy[:, column] for column, name in enumerate(F)},
        delta_F={fault.name: jacobian(F[fault.name] * fault.symbol, x) for fault in model.faults},
    )


def _floats(matrix: Array) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[sp.Float(v) if v else 0 for v in row] for row in matrix.tolist()])


def _runge_kutta_jacobian(model: Model, substeps: int) -> Array:
    """Stepping [x, F] together gives the exact derivative of the steps."""
    plant, point = derivatives(model), model.nominal_point
    fixed = symbols((*model.inputs, *model.parameters))
    entries = list(with_clamped_roots(plant.f.row_join(plant.A)))
    evaluate = lambdify([symbols(model.states), fixed], entries)
    values, n = np.array([float(point[symbol]) for symbol in fixed]), len(model.states)

    def slope(time: float, both: Array) -> Array:
        result = np.array(evaluate(both[:, 0], values), dtype=float).reshape(n, n + 1)
        return np.column_stack((result[:, 0], result[:, 1:] @ both[:, 1:]))

    both = np.column_stack(([float(state.initial) for state in model.states], np.eye(n)))
    with np.errstate(all="ignore"):
        return runge_kutta(slope, both, float(model.sample_time), substeps)[:, 1:]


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
