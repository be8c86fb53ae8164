"""A lowered program as the bodies of two C functions: one to prepare, and one to step."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.demand import demand, to_fill
from codegen.program.lowering.graph import Node
from codegen.program.lowering.lowered import Lowered
from codegen.program.lowering.packing import Packing, Scatter
from codegen.program.values import TRUTHS
from codegen.targets.c import dialect
from codegen.targets.c.dialect import Precision, as_real, braced, converted, listing
from codegen.targets.c.kernels import Kernels
from codegen.targets.c.traffic import Store, Traffic
from codegen.targets.c.workspace import Workspace
from codegen.targets.printer import Binding, Printer, Text, indented, infix

COSTS = Costs(call=150, lanes=4, transfer=3, largest_scattered=100, row_loops=True)


class CPrinter(Printer):
    def __init__(self, lowered: Lowered, precision: Precision, prefix: str) -> None:
        super().__init__(lowered, dialect.LocalNames(prefix))
        self._prefix = prefix
        self.precision, self.spellings = precision, dialect.spellings(precision)
        arrays = {k.reads[0]: k.writes[0] for k in lowered.memories if k.layout == "array"}
        self.kernels, self.workspace = Kernels(), Workspace(lowered.schedule, arrays)
        self.demand = demand(lowered.schedule)
        self.tables: list[str] = []
        self._table_names: dict[tuple[str, bytes], str] = {}
        self.memory_offsets, self.memory_size = _laid_out(
            [node for kept in lowered.memories for node in kept.reads]
        )
        self._prepared_offsets, self.prepared_size = _laid_out(self.schedule.prepared)
        self._traffic = Traffic(lowered, self.memory_offsets)

    def prepare(self) -> list[str]:
        lines = self.block(self.schedule.setup)
        for node, offset in self._prepared_offsets.items():
            lines += self._store("observer->prepared", offset, node)
        return _without_unused_arrays(lines)

    def step(self) -> list[str]:
        lowered = self.lowered
        lines = [
            self.comment("Volatile, or compilers join stores into one that waits for them all."),
            f"volatile {self._prefix}_t *const results = observer;",
        ]
        for node, offset in self._prepared_offsets.items():
            if node.shape or node.truth or node.name:
                lines.append(self._load(node, "observer->prepared", offset))
            else:
                self.texts[node] = Text(f"observer->prepared[{offset}]")
        lines += [*self.block(self.schedule.step), "", self.comment("---- results ----")]
        for store in self._traffic.stores_after[None]:
            if not (store.replaces and self.workspace.lies_in(store.source, store.replaces)):
                lines.append(self._result(store))
        for k, node in enumerate(lowered.candidates):
            lines.append(f"observer->candidates[{k}] = {self.code(node)} != 0;")
        lines.append(f"results->likeliest = (int)({self.code(lowered.likeliest)});")
        lines.append(f"results->status = (int){self.code(lowered.status)};")
        lines.append("return observer->status;")
        return _without_unused_arrays(lines)

    def lines_for(self, node: Node) -> list[str]:
        traffic = self._traffic
        lines = [line for read in traffic.reads_before[node] for line in self._read(read)]
        if node not in traffic.read_late:
            lines += super().lines_for(node)
        return [*lines, *map(self._result, traffic.stores_after[node])]

    def _place(self, array: Node) -> str:
        where = self.workspace.offset(array)
        if isinstance(where, Node):
            return f"observer->memory + {self.memory_offsets[where]}"
        return f"observer->work + {where}"

    def _read(self, node: Node) -> list[str]:
        return [self._load(node, "observer->memory", self.memory_offsets[node])]

    def _result(self, store: Store) -> str:
        holder = "observer" if store.source.shape else "results"
        return self._store(f"{holder}->{store.member}", store.offset, store.source)[0]

    def _load(self, node: Node, member: str, offset: int) -> str:
        if node.shape:
            return f"const real *const {self.name(node)} = {member} + {offset};"
        source = f"{member}[{offset}]{' != 0' * node.truth}"
        return self.assignment(node, Text(source))[0]

    def _store(self, member: str, offset: int, node: Node) -> list[str]:
        if node.shape:
            return [self._copy(f"{member} + {offset}" if offset else member, node)]
        return [f"{member}[{offset}] = {self._real(node)};"]

    def _copy(self, target: str, array: Node) -> str:
        return f"memcpy({target}, {self.code(array)}, {array.size} * sizeof(real));"

    def _real(self, node: Node) -> str:
        return (as_real(self.text(node)) if node.truth else self.text(node)).code

    def table(self, array: np.ndarray) -> str:
        kind = "real" if array.dtype.kind == "f" else "int"
        key = (kind, array.tobytes())
        if key not in self._table_names:
            name = self._table_names[key] = f"table_{len(self._table_names) + 1}"
            items = map(self.precision.number if kind == "real" else str, array.ravel().tolist())
            self.tables += listing(f"static const {kind} {name}[{array.size}] =", items)
        return self._table_names[key]

    def literal(self, node: Node) -> Text:
        if node.shape:
            return Text(self.table(node.detail))
        code = self.precision.number(node.detail)
        return Text(code, Binding.UNARY if node.detail < 0 else Binding.ATOM)

    def comment(self, text: str) -> str:
        return f"/* {dialect.comment_text(text)} */"

    def assignment(self, node: Node, text: Text) -> list[str]:
        return [f"const {'int' if node.truth else 'real'} {self.name(node)} = {text.code};"]

    def may_inline(self, node: Node) -> bool:
        """What is read from an array is read at once, before the array's place is used again."""
        reads_an_array = any(arg.shape for arg in node.args)
        return not reads_an_array and super().may_inline(node)

    def spell(self, op: str, args: Sequence[Node]) -> Text:
        operands = converted(op, [*map(self.text, args)], [arg.truth for arg in args])
        if op in ("and", "or") and args[0].op == op:
            return infix("&&" if op == "and" else "||", Binding.LOGIC).of(operands)
        return self.spellings[op].of(operands)

    def expression(self, node: Node) -> Text:
        args = node.args
        match node.op:
            case "parameter":
                return Text(f"observer->parameters[{node.detail}]")
            case "input":
                return Text("{}[{}]".format(*node.detail))
            case "element":
                return Text(f"{self.code(args[0])}[{node.detail}]")
            case "reduce":
                return Text(self._call(self.kernels.reduce(node.detail, args[0].size), *args))
            case "interpolate" | "slope":
                return Text(self._call(node.op, *args, str(args[1].size)))
        return super().expression(node)

    def _call(self, function: str, *args: Node | str) -> str:
        codes = [arg if isinstance(arg, str) else self._real(arg) for arg in args]
        return f"{function}({', '.join(codes)})"

    def statement(self, node: Node) -> list[str] | None:
        if node.op == "memory":
            return self._read(node)
        self.results_of(node)
        arrays = self.workspace.made_by(node)
        places = [f"real *const {self.name(array)} = {self._place(array)};" for array in arrays]
        match node.op:
            case "branch" if node in self._traffic.amendments:
                return self._amendment(node)
            case "branch":
                return places + self._branch(node)
            case "loop":
                return places + self._loop(node)
            case "pack":
                return places + self._pack(node, node.detail)
        if not arrays:
            return None
        indices = (
            [self.table(rows)] if (rows := getattr(node.detail, "rows", None)) is not None else []
        )
        return [*places, f"{self._call(self._kernel(node), *arrays, *node.args, *indices)};"]

    def _kernel(self, node: Node) -> str:
        rows, columns = node.args[0].dimensions
        match node.op:
            case "map":
                shapes = [arg.shape for arg in node.args]
                op = node.detail
                return self.kernels.map(
                    op, self.demand[node], shapes, lambda a: self._mapped(op, a)
                )
            case "matmul":
                depth = rows if node.detail.transposed else columns
                return self.kernels.matmul(self.demand[node], depth, node.detail)
            case "factor":
                return self.kernels.factor(rows)
        return self.kernels.substitute(node.op, node.dimensions)

    def _mapped(self, op: str, operands: list[str]) -> str:
        text = self.spellings[op].of(converted(op, [*map(Text, operands)], [False] * len(operands)))
        return f"{text.within(Binding.LOGIC)} ? (real)1 : (real)0" if op in TRUTHS else text.code

    def _set(self, variable: Node, source: Node) -> str:
        if variable.shape:
            return self._copy(self.name(variable), source)
        return f"{self.name(variable)} = {self._real(source)};"

    def _branch(self, node: Node) -> list[str]:
        slots = self.schedule.slots[node]
        lines = [f"real {self.name(slot.variable)};" for slot in slots if not slot.variable.shape]
        yes, no = (
            self.block(block)
            + [
                self._set(slot.variable, slot.sources[side])
                for slot in slots
                if not self.workspace.lies_in(slot.sources[side], slot.variable)
            ]
            for side, block in enumerate(self.schedule.blocks[node])
        )
        head = f"if ({self.code(node.args[0])}) {{"
        return [*lines, head, *indented(yes), "} else {", *indented(no), "}"]

    def _amendment(self, node: Node) -> list[str]:
        """What was stored is read back, so that nothing has to be held in case it is amended."""
        side, texts, lines = self.schedule.blocks[node][0], dict(self.texts), []
        pairs = list(zip(self.schedule.slots[node], self._traffic.amendments[node], strict=True))
        for usual, store in {slot.sources[1]: store for slot, store in pairs}.items():
            homes = (self.schedule.home[user] for user in self.schedule.users[usual] if user)
            if side in homes and not usual.truth:
                self.texts[usual] = Text(name := self.identifiers.new("", "stored"))
                lines.append(f"const real {name} = results->{store.member}[{store.offset}];")
        lines += self.block(side)
        lines += [self._result(replace(store, source=slot.sources[0])) for slot, store in pairs]
        self.texts = texts
        return braced(f"if ({self.code(node.args[0])})", lines)

    def _loop(self, node: Node) -> list[str]:
        slots = self.schedule.slots[node]
        lines = [
            ("" if slot.variable.shape else "real ") + self._set(slot.variable, slot.sources[0])
            for slot in slots
        ]
        body, updates = self.block(self.schedule.blocks[node][0]), []
        for slot in slots:
            source = slot.sources[1]
            if source.op == "carried":  # it may be written over before this slot's turn
                before = self.identifiers.new("")
                body.append(f"const real {before} = {self.code(source)};")
                updates.append(f"{self.name(slot.variable)} = {before};")
            else:
                updates.append(self._set(slot.variable, source))
        turn = self.identifiers.new("", "turn")
        head = f"for (long {turn} = 0; {turn} < {node.detail[0]}; {turn}++)"
        return [*lines, *braced(head, [*body, *updates])]

    def _pack(self, node: Node, packing: Packing) -> list[str]:
        name, lines = self.name(node), []
        if packing.background is not None:
            size = f"{node.size} * sizeof(real)"
            if packing.background.any():
                lines.append(f"memcpy({name}, {self.table(packing.background)}, {size});")
            else:
                lines.append(f"memset({name}, 0, {size});")
        wanted = to_fill(packing, self.demand[node])
        for copy, source in zip(packing.copies, node.args, strict=False):
            if self.workspace.lies_in(source, node):
                continue
            if isinstance(copy, Scatter):
                kernel, tables = self.kernels.scatter(copy.places.size), [copy.places, copy.origins]
            else:
                kernel, tables = self.kernels.copy(copy, wanted, source.dimensions[1]), []
            lines.append(f"{self._call(kernel, name, source, *map(self.table, tables))};")
        for place, scalar in zip(packing.places, node.args[len(packing.copies) :], strict=True):
            lines += self._store(name, place, scalar)
        if packing.triangle is not None and (self.demand[node] & ~packing.triangle).any():
            lines.append(f"{self.kernels.mirror(len(wanted), packing.triangle[1, 0])}({name});")
        return lines


def _without_unused_arrays(lines: list[str]) -> list[str]:
    """One that is made and used in another's place may never be mentioned again."""
    mentions = Counter(re.findall(r"(?<![>\w])\w+", re.sub(r"/\*.*\*/", "", "\n".join(lines))))
    declarations = (re.match(r" *real \*const (\w+)", line) for line in lines)
    pairs = zip(lines, declarations, strict=True)
    return [line for line, array in pairs if not array or mentions[array[1]] > 1]


def _laid_out(nodes: Sequence[Node]) -> tuple[dict[Node, int], int]:
    """Each one's offset when they lie end to end, and their total size."""
    *offsets, size = accumulate((node.size for node in nodes), initial=0)
    return dict(zip(nodes, offsets, strict=True)), size
