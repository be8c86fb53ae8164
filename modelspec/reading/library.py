"""The functions of the expression language."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from modelspec.errors import SpecError
from modelspec.functions import (
    Interp,
    LessEqual,
    Magnitude,
    Maximum,
    Minimum,
    Sign,
    Where,
)
from modelspec.reading.arithmetic import Arithmetic

Argument = Any  # an expression, or a list of them


def clip(x: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if (high - low).is_number and (high - low).is_negative:
        raise SpecError("the lower limit is above the upper one", "Write clip(x, low, high).")
    return Minimum(Maximum(x, low), high)


def _pairwise(function: Any) -> Callable[..., sp.Expr]:
    """Many arguments as a balanced tree, which stays shallow."""

    def combined(*values: sp.Expr) -> sp.Expr:
        half = len(values) // 2
        return function(combined(*values[:half]), combined(*values[half:])) if half else values[0]

    return combined


def _interp(x: sp.Expr, xs: list[sp.Expr], ys: list[sp.Expr]) -> sp.Expr:
    if len(xs) != len(ys) or len(xs) < 2:
        raise SpecError(
            f"the table has {len(xs)} breakpoints and {len(ys)} values",
            "Give as many of each, and at least two.",
        )
    for position, (left, right) in enumerate(pairwise(xs), 2):
        if (right - left).is_number and not (right - left).is_positive:
            raise SpecError(
                f"breakpoint {position} of the table is not above the one before it",
                "List the breakpoints in increasing order.",
            )
    if all(entry.is_number for entry in (*xs, *ys)):
        return Interp(x, sp.Tuple(*xs), sp.Tuple(*ys))
    # Half-open segments, so that on a breakpoint one slope counts and not two.
    segments = (
        Where(LessEqual(x1, x), y1 - y0, (y1 - y0) / (x1 - x0) * (Maximum(x, x0) - x0))
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))
    )
    return sp.Add(ys[0], *segments)


def _interp_slope(x: sp.Expr, xs: list[sp.Expr], ys: list[sp.Expr]) -> sp.Expr:
    point = sp.Dummy(real=True)
    return _interp(point, xs, ys).diff(point).xreplace({point: x})


_SMOOTH = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")

# Each function's arguments, as messages show them, and what builds it.
FUNCTIONS: dict[str, tuple[str, Any]] = {
    **{name: ("x", getattr(sp, name)) for name in _SMOOTH},
    "sqrt": ("x", sp.sqrt),
    "log10": ("x", lambda x: sp.log(x) / sp.log(10)),
    "atan2": ("y, x", sp.atan2),
    "abs": ("x", Magnitude),
    "sign": ("x", Sign),
    "min": ("a, b, …", _pairwise(Minimum)),
    "max": ("a, b, …", _pairwise(Maximum)),
    "clip": ("x, low, high", clip),
    "step": ("x", lambda x: LessEqual(sp.S.Zero, x)),
    "where": ("a < b, x, y", Where),
    "interp": ("x, [xs], [ys]", _interp),
    "interp_slope": ("x, [xs], [ys]", _interp_slope),
}


def call(name: str, arguments: Sequence[Argument], arithmetic: Arithmetic) -> sp.Expr:
    signature, function = FUNCTIONS[name]
    lists = [part.startswith("[") for part in signature.removesuffix(", …").split(", ")]
    if signature.endswith("…"):
        lists += [False] * (len(arguments) - len(lists))
    if [isinstance(argument, list) for argument in arguments] != lists:
        raise SpecError(f"{name} has the wrong arguments", f"Write {name}({signature}).")
    if function is sp.sqrt:
        return arithmetic.power(arguments[0], sp.S.Half)
    return arithmetic.apply(function, *arguments)
