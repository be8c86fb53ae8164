"""From SymPy to floating point."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from modelspec.graph import bottom_up

Array = NDArray[np.float64]


def rounded(value: float, digits: int) -> float:
    """To that many significant digits."""
    return float(f"{value:.{digits}g}")


def to_array(matrix: sp.Matrix) -> Array:
    """A matrix of constants as floats, with NaN where an entry is not a real number."""
    result = np.zeros(matrix.shape)
    for index, entry in matrix.todok().items():
        try:
            result[index] = float(entry)
        except TypeError:
            result[index] = np.nan
    return result


def to_finite_array(matrix: sp.Matrix) -> Array:
    """The same with 0 for what is not finite, as the slope of a root is at zero."""
    return np.nan_to_num(to_array(matrix), posinf=0, neginf=0)


def lambdify(
    arguments: Sequence[Sequence[sp.Symbol]], expressions: Sequence[sp.Expr]
) -> Callable[..., list[Any]]:
    """A NumPy function that takes one sequence of values per group of symbols.

    The symbols are renamed first, so no name that a user chose reaches Python's compiler.
    """
    groups = [
        [sp.Symbol(f"a{group}_{index}", real=True) for index in range(len(members))]
        for group, members in enumerate(arguments)
    ]
    renamed = {
        old: new
        for members, group in zip(arguments, groups, strict=True)
        for old, new in zip(members, group, strict=True)
    }
    whole = sp.Tuple(*(sp.sympify(entry, strict=True) for entry in expressions))
    steps = []
    for index, node in enumerate(bottom_up(whole)):
        steps.append((sp.Symbol(f"b{index}", real=True), _with_floats(node.meaning, renamed)))
        renamed[node] = steps[-1][0]
    body = [_with_floats(entry, renamed) for entry in whole]
    if not steps:
        return sp.lambdify(groups, body, modules="numpy", cse=True, docstring_limit=0)
    # lambdify looks for our own functions in what it is given, and prints what `cse` returns.
    given = [*(meaning for _, meaning in steps), *body]
    return sp.lambdify(groups, given, "numpy", cse=lambda _: (steps, body), docstring_limit=0)


def _with_floats(expression: sp.Expr, renamed: dict[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """NumPy's functions refuse integers that do not fit in 64 bits."""
    huge = {n: sp.Float(n, 20) for n in expression.atoms(sp.Integer) if abs(n.p) >= 2**63}
    return expression.xreplace(renamed | huge if huge else renamed)


def runge_kutta(slope: Callable[[float, Array], Array], x: Array, span: float, steps: int) -> Array:
    """Classical fourth-order steps from time 0 to `span`, or until x is no longer finite."""
    h = span / steps
    for step in range(steps):
        k1 = slope(step * h, x)
        k2 = slope((step + 0.5) * h, x + h / 2 * k1)
        k3 = slope((step + 0.5) * h, x + h / 2 * k2)
        k4 = slope((step + 1) * h, x + h * k3)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        if not np.isfinite(x).all():
            break
    return x
