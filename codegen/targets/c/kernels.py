"""Loops over whole arrays, as static functions.

Their sizes are constants, their pointers are `restrict` and their inner loops run a multiple of
four times, which is what a compiler needs to vectorise them at -O2. Arrays are stored row by row.
"""

import re
from collections.abc import Callable, Sequence

from codegen.program.lowering.graph import Shape
from codegen.program.lowering.packing import Block
from codegen.targets.c.dialect import braced, function, loop

_LANES = 4
_MOST_TERMS, _TERMS_IN_A_PASS = 15, 10  # of a product, so that their weights stay in registers
_OUT, _A, _B = "real *restrict out", "const real *restrict a", "const real *restrict b"

_SCALAR_HELPERS = {
    "minimum": ("real minimum(real a, real b)", ["return a < b ? a : b; /* b if a is NaN */"]),
    "maximum": ("real maximum(real a, real b)", ["return a > b ? a : b; /* b if a is NaN */"]),
    "sign": ("real sign(real x)", ["return x > 0 ? 1 : x < 0 ? -1 : x;"]),
    "segment": (
        "int segment(real x, const real *xs, int n)",
        [
            "int low = 0, high = n; /* to find how many of xs are not above x */",
            *braced(
                "while (low < high)",
                [
                    "const int middle = (low + high) / 2;",
                    "if (x < xs[middle]) high = middle; else low = middle + 1;",
                ],
            ),
            "return low;",
        ],
    ),
    "slope": (
        "real slope(real x, const real *xs, const real *ys, int n)",
        [
            "const int k = segment(x, xs, n);",
            "return k == 0 || k == n ? 0 : (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]);",
        ],
    ),
    "interpolate": (
        "real interpolate(real x, const real *xs, const real *ys, int n)",
        [
            "const int k = segment(x, xs, n);",
            "if (k == 0) return ys[0];",
            "if (k == n) return x >= xs[n - 1] ? ys[n - 1] : x; /* NaN stays NaN */",
            "return (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]) * (x - xs[k - 1]) + ys[k - 1];",
        ],
    ),
}


def scalar_helpers(code: str) -> list[str]:
    """Those that the code calls, and those that they call."""
    lines: list[str] = []
    for name, (signature, body) in reversed(_SCALAR_HELPERS.items()):
        if re.search(rf"\b{name}\(", "\n".join([code, *lines])):
            lines = function(f"static inline {signature}", body) + lines
    return lines


def _along(count: int, statement: Sequence[str], index: str = "j") -> list[str]:
    """A loop that fills whole vectors, then one for the rest."""
    whole = count - count % _LANES
    spans = [(start, stop) for start, stop in ((0, whole), (whole, count)) if start < stop]
    return [line for start, stop in spans for line in loop(index, stop, statement, start)]


def _at(*terms: tuple[int, str]) -> str:
    """An index: the sum of each number times its variable, if it has one."""
    parts = [str(k) if not name else name if k == 1 else f"{k} * {name}" for k, name in terms if k]
    return " + ".join(parts) or "0"


class Kernels:
    """Each method gives a function's name. Operations of the same size share one function."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[tuple[str, ...], str] = {}

    def _kernel(
        self, kind: str, parameters: Sequence[str], body: Sequence[str], returns: str = "void"
    ) -> str:
        key = (*parameters, *body)
        if key not in self._names:
            name = self._names[key] = f"kernel_{len(self._names) + 1}_{kind}"
            self.lines += function(f"static {returns} {name}({', '.join(parameters)})", body)
        return self._names[key]

    def map(
        self, op: str, shape: Shape, args: Sequence[Shape | None], spell: Callable[[list[str]], str]
    ) -> str:
        """A scalar, a row or a column among the arguments is repeated."""
        rows, columns = shape
        flat = all(arg in (None, shape) for arg in args)
        parameters, operands, loads = [_OUT], [], []
        for name, arg in zip("abc", args, strict=False):
            parameters.append(f"const real *restrict {name}" if arg else f"real {name}")
            operands.append(f"{name}_j" if arg else name)
            if arg:
                index = _at((arg[1] * (arg[0] > 1), "i"), (arg[1] > 1, "j"))
                loads.append(f"{name}_j = {name}[{'j' if flat else index}]")
        statement = [
            f"const real {', '.join(loads)};",
            f"out[{'j' if flat else _at((columns, 'i'), (1, 'j'))}] = {spell(operands)};",
        ]
        if flat:
            return self._kernel(op, parameters, _along(rows * columns, statement))
        return self._kernel(op, parameters, loop("i", rows, _along(columns, statement)))

    def reduce(self, op: str, size: int) -> str:
        first, update = {
            "add": ("real result = 0;", "result += a[j];"),
            "maximum": ("real result = a[0];", "result = maximum(result, a[j]);"),
            "and": ("int result = 1;", "result &= a[j] != 0;"),
            "or": ("int result = 0;", "result |= a[j] != 0;"),
        }[op]
        body = [first, *loop("j", size, [update]), "return result;"]
        return self._kernel(f"reduce_{op}", [_A], body, returns=first.split()[0])

    def copy(self, block: Block, width: int, source_width: int) -> str:
        strides = [source_width * block.source_rows.step, block.source_columns.step]
        along_i, along_j = strides[::-1] if block.transposed else strides
        first = block.source_rows.start * source_width + block.source_columns.start
        corner = block.rows.start * width + block.columns.start
        source = f"a[{_at((along_i, 'i'), (along_j, 'j'), (first, ''))}]"
        target = f"out[{_at((width, 'i'), (1, 'j'), (corner, ''))}]"
        row = _along(len(block.columns), [f"{target} = {source};"])
        return self._kernel("copy", [_OUT, _A], loop("i", len(block.rows), row))

    def scatter(self, count: int) -> str:
        tables = ["const int *restrict places", "const int *restrict origins"]
        body = loop("j", count, ["out[places[j]] = a[origins[j]];"])
        return self._kernel("scatter", [_OUT, _A, *tables], body)

    def mirror(self, size: int) -> str:
        body = loop("i", size, loop("j", "i", [f"out[{size} * j + i] = out[{size} * i + j];"]), 1)
        return self._kernel("mirror", ["real *out"], body)

    def matmul(self, shape: Shape, depth: int, sparse: bool) -> str:
        """Each row of the product is a sum of multiples of b's rows: all, or those `used`."""
        rows, columns = shape
        parameters = [_OUT, _A, _B, *["const int *restrict used"] * sparse]

        def terms(count: int, first: str, adding: bool) -> list[str]:
            picks = [_at((1, first), (k, "")) if first else str(k) for k in range(count)]
            weights = ", ".join(f"a{k} = a[{depth} * i + {pick}]" for k, pick in enumerate(picks))
            if sparse:
                picks = [f"used[{depth} * i + {pick}]" for pick in picks]
            starts = ", ".join(f"*b{k} = b + {columns} * ({pick})" for k, pick in enumerate(picks))
            target = f"out[{columns} * i + j]"
            total = " + ".join([*[target] * adding, *(f"a{k} * b{k}[j]" for k in range(count))])
            declared = [f"const real {weights};", f"const real {starts};"]
            return [*declared, *_along(columns, [f"{target} = {total};"])]

        first = depth if depth <= _MOST_TERMS else (depth - 1) % _TERMS_IN_A_PASS + 1
        row = terms(first, "", adding=False)
        if first < depth:
            head = f"for (int k = {first}; k < {depth}; k += {_TERMS_IN_A_PASS})"
            row = ["{", *(f"    {line}" for line in row), "}"]
            row += braced(head, terms(_TERMS_IN_A_PASS, "k", adding=True))
        return self._kernel("product", parameters, loop("i", rows, row))

    def factor(self, n: int) -> str:
        """L D L' as `operations.factor` defines it. Row j of L holds column j for a moment."""
        column = [
            f"const real pivot = maximum(L[{n + 1} * j], least[j]);",
            "const real weight = weights[j] = pivot > 0 ? 1 / pivot : 0;",
            *loop("i", n, [f"L[{n} * j + i] = L[{n} * i + j];"], "j + 1"),
            *loop(
                "i",
                n,
                [
                    f"const real multiple = L[{n} * i + j] *= weight;",
                    *loop("k", "i + 1", [f"L[{n} * i + k] -= multiple * L[{n} * j + k];"], "j + 1"),
                ],
                "j + 1",
            ),
            *loop("i", n, [f"L[{n} * j + i] = i == j ? 1 : 0;"], "j"),
        ]
        parameters = [
            "real *restrict L",
            "real *restrict weights",
            _A,
            "const real *restrict least",
        ]
        body = [f"memcpy(L, a, {n * n} * sizeof *L);", *loop("j", n, column)]
        return self._kernel("factor", parameters, body)

    def substitute(self, op: str, shape: Shape) -> str:
        """out = L⁻¹ b going `forward`, or L⁻ᵀ b going `backward`."""
        n, width = shape
        if op == "forward":
            row, earlier, stride, direction = "turn", "k", 1, 1
            weights = f"a + {n} * i + k"
        else:
            row, earlier, stride, direction = f"{n - 1} - turn", f"({n - 1} - k)", -n, -1
            weights = f"a + {n} * {earlier} + i"
        body = [f"const int i = {row};", "int k = 0;"]
        for count in (4, 1)[n <= 4 :]:
            multiples = ", ".join(f"a{k} = a[{k * stride}]" for k in range(count))
            terms = [f"a{k} * b[j{f' + {k * direction * width}' * (k > 0)}]" for k in range(count)]
            statement = f"out[j] = out[j] - {' - '.join(terms)};".replace("+ -", "- ")
            subtract = self._kernel(
                "subtract_rows",
                [_OUT, _A, _B],
                [f"const real {multiples};", *_along(width, [statement])],
            )
            call = f"{subtract}(out + {width} * i, {weights}, out + {width} * {earlier});"
            body += braced(f"for (; k + {count} <= turn; k += {count})", [call])
        start = f"memcpy(out, b, {n * width} * sizeof *out);"
        return self._kernel(op, [_OUT, _A, _B], [start, *loop("turn", n, body, 1)])
