"""SymPy's equalities, and the mass matrices of `sympy.physics.mechanics`, as `[equations]`."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from modelspec.errors import SpecError
from modelspec.reading.writing import name_of

_TIME = sp.Symbol("t")  # as `dynamicsymbols` has it


def is_method(dynamics: Any) -> bool:
    """Kane's or Lagrange's, or a `System`."""
    return hasattr(type(dynamics), "mass_matrix_full")


def of_method(method: Any) -> tuple[list[Any], list[Any], dict[str, sp.Equality]]:
    """Its states, its Lagrange multipliers and its equations."""
    try:
        mass_matrix, forcing = method.mass_matrix_full, method.forcing_full
    except (ValueError, AttributeError):
        cure = "Call its kanes_equations, form_lagranges_equations or form_eoms first."
        raise SpecError("the method has no equations yet", cure, "dynamics") from None
    states = [*method.q, *method.u]
    multipliers = [*getattr(getattr(method, "eom_method", method), "lam_vec", ())]
    return states, multipliers, _rows(mass_matrix, [*map(_rate, states), *multipliers], forcing)


def of_mass_matrix(mass_matrix: Any, forcing: Any, states: list[Any]) -> dict[str, sp.Equality]:
    """It multiplies the rates of all the states, or of the second half: the first half's speeds.

    If the forcing holds the states' own derivatives, it multiplies their second ones.
    """
    if mass_matrix is None or forcing is None:
        raise SpecError("mass_matrix and forcing go together", "Give both.", "mass_matrix")
    M, F, rates = sp.Matrix(mass_matrix), sp.Matrix(forcing), [*map(_rate, states)]
    if not (M.rows == M.cols == len(F) and len(states) in (M.rows, 2 * M.rows)):
        raise SpecError(
            f"it is {M.rows}×{M.cols}, for {len(F)} forces and {len(states)} states",
            "Give `states` in order: the coordinates, and then their speeds.",
            "mass_matrix",
        )
    if len(states) > M.rows:
        M, F = sp.diag(sp.eye(M.rows), M), sp.Matrix([*states[M.rows :], *F])
    elif F.atoms(sp.Derivative) & {*rates} - {*states}:
        rates = [*map(_rate, rates)]
    return _rows(M, rates, F)


def _rate(state: Any) -> sp.Expr:
    state = sp.Symbol(state) if isinstance(state, str) else state
    return sp.Derivative(state, _TIME)


def _rows(M: sp.Matrix, unknowns: list[Any], F: sp.Matrix) -> dict[str, sp.Equality]:
    """Without those that say only that a speed is its coordinate's derivative."""
    sides = zip(M @ sp.Matrix(unknowns), F, strict=True)
    return named_equalities(sp.Eq(a, b, evaluate=False) for a, b in sides if a != b)


def named_equalities(equations: Any) -> dict[str, Any]:
    """An expression is set to zero, an equality of matrices is split, and a list is numbered."""
    if isinstance(equations, Mapping):
        return {name_of(name): _equality(entry) for name, entry in equations.items()}
    entries: Iterable[Any] = [equations] if isinstance(equations, sp.Equality | str) else equations
    rows: list[Any] = []
    for entry in entries:
        if isinstance(entry, sp.Equality) and entry.lhs.is_Matrix:
            sides = zip(sp.Matrix(entry.lhs), sp.Matrix(entry.rhs), strict=True)
            rows += [sp.Eq(*pair, evaluate=False) for pair in sides]
        else:
            rows.append(_equality(entry))
    return {f"equation{number}": row for number, row in enumerate(rows, 1)}


def _equality(entry: Any) -> Any:
    if isinstance(entry, bool) or entry in (sp.true, sp.false):
        cause = f"an equation has become {entry}"
        raise SpecError(cause, "Write sympy.Eq(left, right), not left == right.", "equations")
    return sp.Eq(entry, 0, evaluate=False) if isinstance(entry, sp.Expr) else entry


def differentiated(equations: Iterable[Any]) -> list[str]:
    """The names whose derivatives are taken, as they first appear."""
    whole = sp.Tuple(*(entry for entry in equations if isinstance(entry, sp.Basic)))
    found = (x.expr for x in sp.preorder_traversal(whole) if isinstance(x, sp.Derivative))
    return list(dict.fromkeys(name_of(x) for x in found if hasattr(x, "name")))
