"""A lowered program as two Python functions: `_prepare` once, and `_advance` at each sample."""

import keyword
from collections.abc import Sequence

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.graph import Node
from codegen.program.lowering.lowered import Lowered
from codegen.program.lowering.packing import Block, Packing, Scatter
from codegen.program.lowering.scalars import LIBM
from codegen.program.lowering.translation import Call
from codegen.targets.names import Identifiers, one_line
from codegen.targets.printer import ARITHMETIC, Binding, Printer, Spelling, Text, indented, infix
from codegen.targets.python.layout import as_tuple, definition, literal

COSTS = Costs(call=30, lanes=40, transfer=1.5, largest_scattered=20)

_LOGIC, _SUM, _ATOM = Binding.LOGIC, Binding.SUM, Binding.ATOM
_SCALAR = (
    ARITHMETIC
    | {op: Spelling(f"float(np.{name}({{0}}))") for op, name in LIBM.items()}
    | {op: Spelling(f"float(np.{LIBM[op]}({{0}}, {{1}}))") for op in ("pow", "atan2")}
    | {
        "safe_divide": Spelling("_divide({0}, {1})"),
        "abs": Spelling("abs({0})"),
        "sqrt": Spelling("_sqrt({0})"),
        "sign": Spelling("_sign({0})"),
        "minimum": Spelling("min({1}, {0})"),
        "maximum": Spelling("max({1}, {0})"),
        "finite": Spelling("abs({0}) < inf", Binding.COMPARISON),
        "nonzero": Spelling("{0} != 0.0", Binding.COMPARISON, (_SUM,)),
        "and": infix("and", _LOGIC, chains=False),
        "or": infix("or", _LOGIC, chains=False),
        "not": Spelling("not {0}", _LOGIC, (_ATOM,)),
        "where": Spelling("{1} if {0} else {2}", Binding.CHOICE, (_LOGIC,) * 3),
        "interpolate": Spelling("_interpolate({0}, {1}, {2})"),
        "slope": Spelling("_slope({0}, {1}, {2})"),
    }
)
_ON_ARRAYS = (
    ARITHMETIC
    | {op: Spelling(f"np.{op}({{0}})") for op in ("abs", "sqrt", "exp")}
    | {op: Spelling(f"1.0 * np.{op}({{0}}, {{1}})") for op in ("less", "less_equal")}
    | {op: Spelling(f"1.0 * np.logical_{op}({{0}}, {{1}})") for op in ("and", "or")}
    | {
        "minimum": Spelling("np.where({0} < {1}, {0}, {1})"),
        "maximum": Spelling("np.where({0} > {1}, {0}, {1})"),
        "finite": Spelling("1.0 * np.isfinite({0})"),
        "not": Spelling("1.0 * np.logical_not({0})"),
        "where": Spelling("np.where({0}, {1}, {2})"),
        "matmul": Spelling("{0}.dot({1})"),
        "forward": Spelling("_forward({0}, {1})"),
        "backward": Spelling("_backward({0}, {1})"),
    }
)
_REDUCTIONS = {
    "add": "float({0}.sum())",
    "maximum": "float({0}.max())",
    "and": "bool({0}.all())",
    "or": "bool({0}.any())",
}
_RESERVED = (
    *keyword.kwlist,
    *keyword.softkwlist,
    *("abs", "min", "max", "float", "bool", "range", "np", "inf", "nan", "l", "I", "O"),
    *("u", "y", "memory", "prepared", "candidates", "reports", "parameters"),
)


class PythonPrinter(Printer):
    spellings = _SCALAR

    def __init__(self, lowered: Lowered) -> None:
        super().__init__(lowered, Identifiers(_RESERVED))
        self.tables: list[str] = []
        self.calls: dict[str, Call] = {}
        self._table_names: dict[tuple[object, ...], str] = {}
        self._table_identifiers = Identifiers()

    def functions(self) -> list[str]:
        """The constant tables, and the two functions."""
        prepare, advance = self._prepare(), self._advance()
        return [*self.tables, "", "", *prepare, "", "", *advance]

    def _prepare(self) -> list[str]:
        body = [
            '"""What depends only on the parameters, and so is computed once."""',
            *self.block(self.schedule.setup),
            f"return {self._tuple(self.schedule.prepared)}",
        ]
        return self._function("_prepare(*parameters: float)", body, self.schedule.setup.nodes)

    def _advance(self) -> list[str]:
        lowered, program, live = self.lowered, self.lowered.program, set(self.schedule.live)
        body = [
            '"""One sample: status, candidates and likeliest, the reports and the next memory."""'
        ]
        body += self._unpack(self.schedule.prepared, "prepared")
        inputs = {node.detail: node for node in live if node.op == "input"}
        for name, vector in (("u", program.u), ("y", program.y)):
            body += self._unpack([inputs.get((name, k)) for k in range(len(vector))], name)
        body += [*self.block(self.schedule.step), ""]
        body.append(f"candidates = {self._tuple(lowered.candidates)}")
        body += ["reports = (", *indented([*map(self._group, lowered.reports.values())]), ")"]
        body += ["memory = (", *indented([self._group(k.writes) for k in lowered.memories]), ")"]
        status, likeliest = self.code(lowered.status), self.code(lowered.likeliest)
        body.append(f"return {status}, candidates, {likeliest}, reports, memory")
        signature = "_advance(prepared: tuple, memory: tuple, u: list[float], y: list[float])"
        return self._function(signature, body, [node for node in live if node.varies])

    def _function(self, signature: str, body: list[str], nodes: Sequence[Node]) -> list[str]:
        uses_numpy = any(node.shape or node.op in LIBM for node in nodes)
        decorator = ['@np.errstate(all="ignore")'] if uses_numpy else []
        return [*decorator, f"def {signature} -> tuple:", *indented(body)]

    def _tuple(self, nodes: Sequence[Node]) -> str:
        return as_tuple(map(self.code, nodes))

    def _group(self, nodes: Sequence[Node]) -> str:
        return f"{self.code(nodes[0]) if nodes and nodes[0].shape else self._tuple(nodes)},"

    def _unpack(self, nodes: Sequence[Node | None], source: str) -> list[str]:
        names = [self.name(node) if node else "_" for node in nodes]
        target = as_tuple(names) if len(names) == 1 else ", ".join(names)
        return [f"{target} = {source}"] if any(nodes) else []

    def _table(self, array: np.ndarray, hint: str = "") -> str:
        key = (array.shape, array.dtype, array.tobytes())
        if key not in self._table_names:
            name = self._table_names[key] = "_" + self._table_identifiers.new("", hint or "TABLE_")
            self.tables += definition(name, array)
        return self._table_names[key]

    def literal(self, node: Node) -> Text:
        if node.shape:
            return Text(self._table(node.detail))
        return Text(literal(node.detail), Binding.UNARY if node.detail < 0 else _ATOM)

    def comment(self, text: str) -> str:
        return f"# {one_line(text)}"

    def assignment(self, node: Node, text: Text) -> list[str]:
        return [f"{self.name(node)} = {text.code}"]

    def expression(self, node: Node) -> Text:
        match node.op:
            case "parameter":
                return Text(f"parameters[{node.detail}]")
            case "element":
                return Text(f"{self.code(node.args[0])}.item({node.detail})")
            case "reduce":
                return Text(_REDUCTIONS[node.detail].format(self.code(node.args[0])))
            case "divide" if node.args[1].op != "constant":
                return self.spell("safe_divide", node.args)
            case "and" | "or" if node.args[0].op == node.op:
                left, right = map(self.text, node.args)
                return infix(node.op, _LOGIC).of([left, right])
            case op if op in LIBM and any(arg.truth for arg in node.args):
                return _SCALAR[op].of([Text(f"float({self.code(arg)})") for arg in node.args])
        return super().expression(node)

    def statement(self, node: Node) -> list[str] | None:
        match node.op:
            case "input":
                return []
            case "memory":
                return [] if node in self.texts else self._recall(node)
            case "branch":
                return self._branch(node)
            case "loop":
                return self._loop(node)
            case "pack":
                return self._pack(node, node.detail)
            case "factor":
                both = [self.schedule.results[node][k] for k in (0, 1)]
                results = [result if self.schedule.users[result] else None for result in both]
                return self._unpack(results, f"_factor{self._tuple(node.args)}")
            case "call":
                function = f"_equations_{len(self.calls)}"
                self.calls[function] = node.detail
                return [f"{self.name(node)} = {function}({self._tuple(node.args)})"]
        if node.shape is None:
            return None
        spelling = _ON_ARRAYS[node.detail if node.op == "map" else node.op]
        operands = [self.text(arg) for arg in node.args]
        return self.assignment(node, spelling.of(operands))

    def _recall(self, first: Node) -> list[str]:
        """The whole memory that this is a part of."""
        k, kept = next((k, x) for k, x in enumerate(self.lowered.memories) if first in x.reads)
        if kept.layout == "array":
            return [f"{self.name(first)} = memory[{k}]"]
        return self._unpack(
            [x if self.schedule.users[x] else None for x in kept.reads], f"memory[{k}]"
        )

    def _branch(self, node: Node) -> list[str]:
        slots, sides = self.schedule.slots[node], []
        for side, block in enumerate(self.schedule.blocks[node]):
            sides.append(self.block(block))
            sides[-1] += [
                f"{self.name(slot.variable)} = {self.code(slot.sources[side])}" for slot in slots
            ]
        condition = self.code(node.args[0])
        if len(sides[0]) == len(sides[1]) == 1:
            choice = self.spell("where", [node.args[0], *slots[0].sources])
            return self.assignment(slots[0].variable, choice)
        return [f"if {condition}:", *indented(sides[0]), "else:", *indented(sides[1])]

    def _loop(self, node: Node) -> list[str]:
        self.results_of(node)
        slots = self.schedule.slots[node]
        lines = [f"{self.name(slot.variable)} = {self.code(slot.sources[0])}" for slot in slots]
        body = self.block(self.schedule.blocks[node][0])
        moved = [slot for slot in slots if slot.sources[1] is not slot.variable]
        if any(slot.sources[1].op == "carried" for slot in moved):
            together = self.identifiers.new("carried")
            body.append(f"{together} = {self._tuple([slot.sources[1] for slot in moved])}")
            body += self._unpack([slot.variable for slot in moved], together)
        else:
            body += [f"{self.code(slot.variable)} = {self.code(slot.sources[1])}" for slot in moved]
        return [*lines, f"for _ in range({node.detail[0]}):", *indented(body)] if moved else lines

    def _pack(self, node: Node, packing: Packing) -> list[str]:
        name, shape = self.name(node), node.dimensions
        copies = list(zip(packing.copies, node.args, strict=False))
        scalars = self._tuple(node.args[len(copies) :])
        if len(packing.places) == node.size:
            return [f"{name} = np.array({scalars}, dtype=float).reshape{shape}"]
        first = copies[0][0] if copies else None
        if isinstance(first, Block) and (len(first.rows), len(first.columns)) == shape:
            changed = len(copies) > 1 or packing.places
            start = self._view(first, copies.pop(0)[1]) + (".copy()" if changed else "")
        elif packing.background is not None and packing.background.any():
            start = f"{self._table(packing.background)}.copy()"
        else:
            start = f"np.zeros({shape})"
        lines = [f"{name} = {start}"]
        for copy, source in copies:
            if isinstance(copy, Scatter):
                taken = f"{self.code(source)}.take({self._table(copy.origins, 'PLACES_')})"
                lines.append(f"{name}.put({self._table(copy.places, 'PLACES_')}, {taken})")
            else:
                area = _slices(copy.rows, copy.columns, shape)
                lines.append(f"{name}{area or '[:]'} = {self._view(copy, source)}")
        if packing.places:
            places = self._table(np.array(packing.places), "PLACES_")
            lines.append(f"{name}.put({places}, {scalars})")
        if packing.triangle is not None:
            lower = f"_LOWER_{shape[0]}"
            if (table := f"{lower} = np.tri({shape[0]}, dtype=bool)") not in self.tables:
                self.tables.append(table)
            sides = f"{name}, {name}.T" if packing.triangle[1, 0] else f"{name}.T, {name}"
            lines.append(f"{name} = np.where({lower}, {sides})")
        return lines

    def _view(self, block: Block, source: Node) -> str:
        area = _slices(block.source_rows, block.source_columns, source.dimensions)
        return f"{self.code(source)}{area}{'.T' if block.transposed else ''}"


def _slices(rows: range, columns: range, shape: tuple[int, int]) -> str:
    parts = [
        ":" if len(part) == size else f"{part.start}:{part.stop}{f':{part.step}' * (part.step > 1)}"
        for part, size in zip((rows, columns), shape, strict=True)
    ]
    return "" if parts == [":", ":"] else f"[{', '.join(parts)}]"
