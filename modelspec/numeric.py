"""From SymPy to floating point."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.expr import AtomicExpr

from modelspec.graph import Named, bottom_up, parts

Array = NDArray[np.float64]


_NUMPY_NAMES = {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


class Opaque(AtomicExpr):
    """An argument that is no number. The `_imp_` of its function is handed it as it is."""

    is_number = is_commutative = True

    def _eval_evalf(self, precision: int) -> None:
        return None


def approximate(expression: sp.Basic, known: dict[sp.Basic, Any]) -> Any:
    """Its value in floating point, NaN or infinite where undefined. `known` gains every part."""
    if expression not in known:
        if isinstance(expression, Named):
            for node in bottom_up(expression, lambda other: other not in known):
                known[node] = approximate(node.meaning, known)
        elif isinstance(expression, Opaque):
            return expression
        elif expression.is_Atom:
            try:
                known[expression] = float(expression)
            except (TypeError, OverflowError):
                known[expression] = math.nan
        else:
            parts = [approximate(part, known) for part in expression.args]
            with np.errstate(all="ignore"):
                known[expression] = _operation(expression)(*parts)
    return known[expression]


def _operation(node: sp.Basic) -> Callable[..., Any]:
    if node.is_Add:
        return lambda *terms: sum(terms)
    if node.is_Mul:
        return lambda *factors: math.prod(factors)
    if node.is_Pow:
        return np.power
    if isinstance(node, sp.Tuple):
        return lambda *entries: entries
    name = type(node).__name__
    found = getattr(node, "_imp_", None) or getattr(np, _NUMPY_NAMES.get(name, name.lower()), None)
    return found or (lambda *parts: float(node) if node.is_number and node.is_real else math.nan)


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
    opaque = list(parts(whole, Opaque))
    groups.insert(0, [sp.Symbol(f"c{index}") for index in range(len(opaque))])
    renamed |= dict(zip(opaque, groups[0], strict=True))
    steps = []
    for index, node in enumerate(bottom_up(whole)):
        steps.append((sp.Symbol(f"b{index}", real=True), _with_floats(node.meaning, renamed)))
        renamed[node] = steps[-1][0]
    body = [_with_floats(entry, renamed) for entry in whole]
    if not steps:
        return partial(sp.lambdify(groups, body, "numpy", cse=True, docstring_limit=0), opaque)
    # lambdify looks for our own functions in what it is given, and prints what `cse` returns.
    given = [*(meaning for _, meaning in steps), *body]
    function = sp.lambdify(groups, given, "numpy", cse=lambda _: (steps, body), docstring_limit=0)
    return partial(function, opaque)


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
