"""Operations on whole arrays, each by a kernel that is made for its size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.lowering.demand import Mask, to_fill
from codegen.program.lowering.graph import Node
from codegen.program.lowering.packing import Block, Scatter
from codegen.program.values import TRUTHS
from codegen.targets.c.dialect import as_real, converted
from codegen.targets.c.kernels import Kernels
from codegen.targets.printer import Spelling, Text


@dataclass(frozen=True)
class FastArrays:
    spellings: Mapping[str, Spelling]
    code: Callable[[Node], str]
    table: Callable[[np.ndarray], str]
    kernels: Kernels
    demand: Mapping[Node, Mask]

    def operation(self, node: Node, results: Sequence[Node]) -> list[str]:
        rows = getattr(node.detail, "rows", None)
        tables = [] if rows is None else [rows]
        return [f"{self._call(self._kernel(node), [*results, *node.args], tables)};"]

    def reduction(self, node: Node) -> str:
        return self._call(self.kernels.reduce(node.detail, node.args[0].size), node.args)

    def copy(self, node: Node, copy: Block | Scatter, source: Node) -> list[str]:
        if isinstance(copy, Scatter):
            kernel, tables = self.kernels.scatter(copy.places.size), [copy.places, copy.origins]
        else:
            wanted = to_fill(node.detail, self.demand[node])
            kernel, tables = self.kernels.copy(copy, wanted, source.dimensions[1]), []
        return [f"{self._call(kernel, [node, source], tables)};"]

    def mirror(self, node: Node) -> list[str]:
        triangle = node.detail.triangle
        if not (self.demand[node] & ~triangle).any():
            return []
        return [f"{self._call(self.kernels.mirror(len(triangle), triangle[1, 0]), [node])};"]

    def _call(self, kernel: str, args: Sequence[Node], tables: Sequence[np.ndarray] = ()) -> str:
        return f"{kernel}({', '.join([*map(self.code, args), *map(self.table, tables)])})"

    def _kernel(self, node: Node) -> str:
        rows, columns = node.args[0].dimensions
        match node.op:
            case "map":
                op, shapes = node.detail, [arg.shape for arg in node.args]
                return self.kernels.map(op, self.demand[node], shapes, lambda a: self._entry(op, a))
            case "matmul":
                depth = rows if node.detail.transposed else columns
                return self.kernels.matmul(self.demand[node], depth, node.detail)
            case "factor":
                return self.kernels.factor(rows)
        return self.kernels.substitute(node.op, node.dimensions)

    def _entry(self, op: str, operands: list[str]) -> str:
        text = self.spellings[op].of(
            converted(self.spellings, op, [*map(Text, operands)], [False] * len(operands))
        )
        return (as_real(text) if op in TRUTHS else text).code
