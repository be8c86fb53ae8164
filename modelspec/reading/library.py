"""The functions of the expression language."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from modelspec.errors import SpecError
from modelspec.functions import Floor, LessEqual, Magnitude, Maximum, Minimum, Modulo, Sign, Where
from modelspec.lookups import Interp, Interp2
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


def _check_rising(points: list[sp.Expr]) -> None:
    for position, (left, right) in enumerate(pairwise(points), 2):
        if (right - left).is_number and not (right - left).is_positive:
            raise SpecError(
                f"breakpoint {position} of the table is not above the one before it",
                "List the breakpoints in increasing order.",
            )


def _interp(x: sp.Expr, xs: list[sp.Expr], ys: list[sp.Expr]) -> sp.Expr:
    if len(xs) != len(ys) or len(xs) < 2:
        raise SpecError(
            f"the table has {len(xs)} breakpoints and {len(ys)} values",
            "Give as many of each, and at least two.",
        )
    _check_rising(xs)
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


def _interp2(
    x: sp.Expr, y: sp.Expr, xs: list[sp.Expr], ys: list[sp.Expr], rows: list[Any], *slopes: sp.Expr
) -> sp.Expr:
    if min(len(xs), len(ys)) < 2 or [*map(len, rows)] != [len(ys)] * len(xs):
        is_turned = len(xs) > 1 and [*map(len, rows)] == [len(xs)] * len(ys)
        raise SpecError(
            f"the table does not have {len(xs)} rows of {len(ys)} values, and at least two of each",
            "Give a row for each of xs, with a value for each of ys."
            + " This table is laid out the other way: swap x with y, and xs with ys." * is_turned,
        )
    if not all(entry.is_number for row in (xs, ys, *rows) for entry in row):
        raise SpecError(
            "the table of interp2 holds a name", "Give numbers, and scale the map by a parameter."
        )
    if not set(slopes) <= {0, 1}:
        raise SpecError("the last two arguments of interp2_slope are each 0 or 1")
    _check_rising(xs)
    _check_rising(ys)
    table = sp.Tuple(*(sp.Tuple(*row) for row in rows))
    return Interp2(x, y, sp.Tuple(*xs), sp.Tuple(*ys), table, *(slopes or (0, 0)))


_SMOOTH = (
    "exp",
    "log",
    *(a + f + h for h in ("", "h") for a in ("", "a") for f in ("sin", "cos", "tan")),
)

# Each function's arguments, as messages show them, and what builds it.
FUNCTIONS: dict[str, tuple[str, Any]] = {
    **{name: ("x", getattr(sp, name)) for name in _SMOOTH},
    "sqrt": ("x", sp.sqrt),
    "log10": ("x", lambda x: sp.log(x) / sp.log(10)),
    "atan2": ("y, x", sp.atan2),
    "abs": ("x", Magnitude),
    "sign": ("x", Sign),
    "floor": ("x", Floor),
    "mod": ("x, m", Modulo),
    "min": ("a, b, …", _pairwise(Minimum)),
    "max": ("a, b, …", _pairwise(Maximum)),
    "clip": ("x, low, high", clip),
    "step": ("x", lambda x: LessEqual(sp.S.Zero, x)),
    "where": ("a < b, x, y", Where),
    "interp": ("x, [xs], [ys]", _interp),
    "interp_slope": ("x, [xs], [ys]", _interp_slope),
    "interp2": ("x, y, [xs], [ys], [[table]]", _interp2),
    "interp2_slope": ("x, y, [xs], [ys], [[table]], in_x, in_y", _interp2),
}


def _is_nested(argument: Argument, depth: int) -> bool:
    if not isinstance(argument, list):
        return not depth
    return depth > 0 and all(_is_nested(entry, depth - 1) for entry in argument)


def call(name: str, arguments: Sequence[Argument], arithmetic: Arithmetic) -> sp.Expr:
    signature, function = FUNCTIONS[name]
    depths = [part.count("[") for part in signature.removesuffix(", …").split(", ")]
    if signature.endswith("…"):
        depths += [0] * (len(arguments) - len(depths))
    if len(arguments) != len(depths) or not all(map(_is_nested, arguments, depths)):
        raise SpecError(f"{name} has the wrong arguments", f"Write {name}({signature}).")
    if function is sp.sqrt:
        return arithmetic.power(arguments[0], sp.S.Half)
    return arithmetic.apply(function, *arguments)
