"""Operations on whole arrays, as static functions of fixed size. Arrays are stored row by row."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.program.lowering.demand import Mask
from codegen.program.lowering.graph import Shape
from codegen.program.lowering.matrices import RowProduct
from codegen.program.lowering.packing import Block
from codegen.targets.c.dialect import braced, function, loop
from codegen.targets.c.loops import NARROW, WIDE, along, at, by_rows, tiles
from codegen.targets.printer import indented

_MOST_TERMS, _TERMS_IN_A_PASS = 16, 10  # of a sum, so that its vectors stay in registers
_OUT, _A, _B, _C = "real *restrict out", *(f"const real *restrict {name}" for name in "abc")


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
        self, op: str, wanted: Mask, args: Sequence[Shape | None], spell: Callable[[list[str]], str]
    ) -> str:
        """A scalar, a row or a column among the arguments is repeated."""
        flat = all(arg in (None, wanted.shape) for arg in args)
        flat = flat and (wanted.mean() > 0.7 or wanted.shape[1] < 2 * WIDE)
        parameters, operands, loads = [_OUT], [], []
        for name, arg in zip("abc", args, strict=False):
            parameters.append(f"const real *restrict {name}" if arg else f"real {name}")
            operands.append(f"{name}_j" if arg else name)
            if arg:
                index = at((arg[1] * (arg[0] > 1), "i"), (arg[1] > 1, "j"))
                loads.append(f"{name}_j = {name}[{'j' if flat else index}]")
        target = "j" if flat else at((wanted.shape[1], "i"), (1, "j"))
        statement = [f"const real {', '.join(loads)};", f"out[{target}] = {spell(operands)};"]
        body = along(range(wanted.size), statement) if flat else by_rows(wanted, statement)
        return self._kernel(op, parameters, body)

    def reduce(self, op: str, size: int) -> str:
        first, update = {
            "add": ("real result = 0;", "result += a[j];"),
            "maximum": ("real result = a[0];", "result = maximum(result, a[j]);"),
            "and": ("bool result = true;", "result &= a[j] != 0;"),
            "or": ("bool result = false;", "result |= a[j] != 0;"),
        }[op]
        body = [first, *loop("j", size, [update]), "return result;"]
        return self._kernel(f"reduce_{op}", [_A], body, returns=first.split()[0])

    def copy(self, block: Block, wanted: Mask, source_width: int) -> str:
        rows, width = len(block.rows), wanted.shape[1]
        transposition = Block(range(rows), range(width), range(width), range(rows), True)
        if block == transposition and source_width == rows and min(rows, width) >= NARROW:
            move = f"{self._tile(width, rows)}(out + {width} * i + j, a + {rows} * j + i);"
            i, j = np.nonzero(wanted[:rows])
            if (reach := (j - i).max(initial=0) + NARROW) < width - WIDE:
                move = f"if (j < i + {reach}) {move}"  # the rest is never read
            body = tiles("i", rows, NARROW, tiles("j", width, NARROW, [move]))
            return self._kernel("transpose", [_OUT, _A], body)
        strides = [source_width * block.source_rows.step, block.source_columns.step]
        along_i, along_j = strides[::-1] if block.transposed else strides
        first = block.source_rows.start * source_width + block.source_columns.start
        corner = block.rows.start * width + block.columns.start
        part, step = wanted[np.ix_(block.rows, block.columns)], 1
        if part.shape[1] == 1:  # one loop down the column
            part, along_i, along_j, width, step = part.T, 0, along_i, 0, width
        source = f"a[{at((along_i, 'i'), (along_j, 'j'), (first, ''))}]"
        statement = [f"out[{at((width, 'i'), (step, 'j'), (corner, ''))}] = {source};"]
        return self._kernel("copy", [_OUT, _A], by_rows(part, statement))

    def scatter(self, count: int) -> str:
        tables = ["const int *restrict places", "const int *restrict origins"]
        body = loop("j", count, ["out[places[j]] = a[origins[j]];"])
        return self._kernel("scatter", [_OUT, _A, *tables], body)

    def _tile(self, width: int, source_width: int) -> str:
        """Copies a small square, transposed."""
        body = [
            " ".join(f"out[{width * i + j}] = a[{source_width * j + i}];" for j in range(NARROW))
            for i in range(NARROW)
        ]
        return self._kernel("tile", [_OUT, _A], body, returns="inline void")

    def mirror(self, size: int, from_lower: bool) -> str:
        """Whole tiles off the diagonal, the entries in those on it, then the rows that are left."""
        down, across = (size, 1) if from_lower else (1, size)
        source, target = at((down, "i"), (across, "j")), at((across, "i"), (down, "j"))
        tiled, body = size - size % NARROW if size >= WIDE else 0, []
        if tiled:
            move = f"{self._tile(size, size)}(out + {target}, out + {source});"
            row = braced(f"for (int j = 0; j < i; j += {NARROW})", [move])
            body += braced(f"for (int i = {NARROW}; i < {tiled}; i += {NARROW})", row)
            moves = [
                f"out[k + {across * i + down * j}] = out[k + {down * i + across * j}];"
                for i, j in np.argwhere(np.tri(NARROW, k=-1))
            ]
            body += braced(
                f"for (int k = 0; k < {size * tiled}; k += {NARROW * (size + 1)})", moves
            )
        if tiled < size:
            body += loop("i", size, loop("j", "i", [f"out[{target}] = out[{source}];"]), tiled)
        return self._kernel("mirror", ["real *out"], body)

    def matmul(self, wanted: Mask, depth: int, product: RowProduct) -> str:
        """Each row of the product is a sum of multiples of b's rows: all, or those `used`."""
        rows, width = wanted.shape
        tiled = product.rows is None and min(rows, width) >= WIDE
        one_pass = _pass_in_a_tile if tiled else _pass_by_rows
        first = depth if depth <= _MOST_TERMS else (depth - 1) % _TERMS_IN_A_PASS + 1
        body = one_pass(wanted, _Terms(product, wanted.shape, depth, first, later=False))
        if first < depth:
            head = f"for (int k = {first}; k < {depth}; k += {_TERMS_IN_A_PASS})"
            terms = _Terms(product, wanted.shape, depth, _TERMS_IN_A_PASS, later=True)
            body = ["{", *indented(body), "}", *braced(head, one_pass(wanted, terms))]
        parameters = [_OUT, _A, _B, *[_C] * bool(product.onto)]
        parameters += ["const int *restrict used"] * (product.rows is not None)
        return self._kernel(
            "product", parameters, tiles("left", width, WIDE, body) if tiled else body
        )

    def factor(self, n: int) -> str:
        """L D L' as `operations.factor` defines it. Row j of L holds column j for a moment."""
        row = [
            f"const real multiple = L[{n} * i + j] *= weight;",
            *loop("k", "i + 1", [f"L[{n} * i + k] -= multiple * L[{n} * j + k];"], "j + 1"),
        ]
        column = [
            f"const real pivot = maximum(L[{n + 1} * j], b[j]);",
            "const real weight = weights[j] = pivot > 0 ? 1 / pivot : 0;",
            *loop("i", n, [f"L[{n} * j + i] = L[{n} * i + j];"], "j + 1"),
            *loop("i", n, row, "j + 1"),
            *loop("i", n, [f"L[{n} * j + i] = i == j ? 1 : 0;"], "j"),
        ]
        body = [f"memcpy(L, a, {n * n} * sizeof *L);", *loop("j", n, column)]
        return self._kernel("factor", ["real *restrict L", "real *restrict weights", _A, _B], body)

    def substitute(self, op: str, shape: Shape) -> str:
        """Solves a out = b going `forward`, or a' out = b going `backward`."""
        n, width = shape
        if 1 < n <= _MOST_TERMS and width >= NARROW:
            return self._kernel(op, [_OUT, _A, _B], _substitution_in_registers(op, n, width))
        if op == "forward":
            row, earlier, weight, stride, direction = "turn", "k", f"{n} * i + k", 1, 1
        else:
            row, earlier = f"{n - 1} - turn", f"({n - 1} - k)"
            weight, stride, direction = f"{n} * {earlier} + i", -n, -1
        body = [f"const int i = {row};", "int k = 0;"]
        for count in (NARROW, 1)[n <= NARROW :]:
            multiples = ", ".join(f"a{k} = a[{k * stride}]" for k in range(count))
            terms = [f"a{k} * b[{at((1, 'j'), (k * direction * width, ''))}]" for k in range(count)]
            change = along(range(width), [f"out[j] = out[j] - {' - '.join(terms)};"])
            subtract = self._kernel("rows", [_OUT, _A, _B], [f"const real {multiples};", *change])
            call = f"{subtract}(out + {width} * i, a + {weight}, out + {width} * {earlier});"
            body += braced(f"for (; k + {count} <= turn; k += {count})", [call])
        start = f"memcpy(out, b, {n * width} * sizeof *out);"
        return self._kernel(op, [_OUT, _A, _B], [start, *loop("turn", n, body, 1)])


class _Terms:
    """Some of a product's terms: the first few or, if `later`, those from k on."""

    def __init__(
        self, product: RowProduct, shape: Shape, depth: int, count: int, later: bool
    ) -> None:
        rows, width = shape
        along_i, along_k = (1, rows) if product.transposed else (depth, 1)
        places = [
            at((along_i, "i"), (along_k * later, "k"), (along_k * k, "")) for k in range(count)
        ]
        self.weights = f"const real {', '.join(f'a{k} = a[{x}]' for k, x in enumerate(places))};"
        self.starts = [at((width * later, "k"), (width * k, "")) for k in range(count)]
        if product.rows is not None:
            self.starts = [f"{width} * used[{place}]" for place in places]
        self._base = "out" if later else "c" if product.onto else ""
        self._sign = " - " if product.onto == "subtract" else " + "

    def assignment(self, place: str) -> str:
        summands = [f"a{k} * b{k}[j]" for k in range(len(self.starts))]
        base = [f"{self._base}[{place}]"] if self._base else []
        return f"out[{place}] = {self._sign.join(base + summands)};"


def _pass_by_rows(wanted: Mask, terms: _Terms) -> list[str]:
    rows = ", ".join(f"*b{k} = b + {start}" for k, start in enumerate(terms.starts))
    statement = terms.assignment(at((wanted.shape[1], "i"), (1, "j")))
    return by_rows(wanted, [statement], before=[terms.weights, f"const real {rows};"])


def _pass_in_a_tile(wanted: Mask, terms: _Terms) -> list[str]:
    """A few columns of b are held in registers while the rows of a go by."""
    rows, width = wanted.shape
    lower, upper = (
        rows == width and not part.any() for part in (np.triu(wanted, 1), np.tril(wanted, -1))
    )
    loads = [f"b{k}[j] = b[{start} + left + j];" for k, start in enumerate(terms.starts)]
    row = [terms.weights, *loop("j", WIDE, [terms.assignment(f"{width} * i + left + j")])]
    return [
        f"real {', '.join(f'b{k}[{WIDE}]' for k in range(len(loads)))};",
        *loop("j", WIDE, loads),
        *loop("i", f"left + {WIDE}" if upper else rows, row, "left_next" if lower else 0),
    ]


def _substitution_in_registers(op: str, n: int, width: int) -> list[str]:
    order = range(n) if op == "forward" else range(n)[::-1]
    column = []
    for turn, i in enumerate(order):
        place = at((width * i, ""), (1, "left"), (1, "j"))
        terms = [f" - a[{n * max(i, k) + min(i, k)}] * x{k}" for k in order[:turn]]
        column += [f"const real x{i} = b[{place}]{''.join(terms)};", f"out[{place}] = x{i};"]
    return tiles("left", width, NARROW, loop("j", NARROW, column))
