"""The statements of a routine in C."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.demand import demand
from codegen.program.lowering.graph import Node
from codegen.program.lowering.packing import Packing
from codegen.program.lowering.routines import Call, Routine
from codegen.program.lowering.schedule import Block
from codegen.program.program import Program
from codegen.targets.c import dialect
from codegen.targets.c.compact import CompactArrays, start_of_view
from codegen.targets.c.dialect import as_real, braced, converted, copied, from_offset
from codegen.targets.c.fast import FastArrays
from codegen.targets.c.traffic import Store, Traffic
from codegen.targets.c.unit import CCode, laid_out
from codegen.targets.printer import Binding, Printer, Text, indented

COSTS = Costs(call=150, lanes=4, transfer=3, largest_scattered=100, row_loops=True)


def input_text(program: Program, node: Node) -> str:
    if program.model.variable_step and node.detail == ("u", len(program.u)):
        return "elapsed"
    return "{}[{}]".format(*node.detail)


class BlockPrinter(Printer):
    """Of a routine or, with none, of the setup."""

    def __init__(self, code: CCode, routine: Routine | None) -> None:
        schedule = routine.schedule if routine else code.lowered.setup
        signals = ["u", "y", *["elapsed"] * code.lowered.program.model.variable_step]
        signals = signals if routine is code.lowered.step else []
        super().__init__(schedule, dialect.LocalNames(code.prefix, [*code.reserved, *signals]))
        self._code, self.table = code, code.table
        self.precision, self.spellings = code.precision, dialect.spellings(code.precision)
        self.workspace = code.spaces[routine] if routine else code.setup_space
        self._work_start = code.work_starts[routine] if routine else 0
        self._arrays: CompactArrays | FastArrays = (
            CompactArrays(self.spellings, self.text, code.table, self.workspace.unstored)
            if code.lowered.compact
            else FastArrays(self.spellings, self._real, code.table, code.kernels, demand(schedule))
        )
        self._held = routine.held if routine else []
        self._memory = "observer->memory" if routine is code.lowered.step else "memory"
        self._memory_offsets = laid_out([node for held in self._held for node in held.reads])[0]
        self._traffic = Traffic(schedule, [])
        # Scalars that lie in an array already: its name, and the block that declares it.
        self._gathered: dict[tuple[bool, tuple[Node, ...]], tuple[str, Block]] = {}
        self._arguments: dict[Node, str] = {}
        self.assumed: Mapping[Node, bool] = {}

    @abstractmethod
    def _invocation(self, node: Node, call: Call) -> list[str]: ...

    def _truth(self, node: Node) -> str:
        return str(bool(node.detail)).lower() if node.op == "constant" else self.code(node)

    def lines_for(self, node: Node) -> list[str]:
        traffic = self._traffic
        lines = [line for read in traffic.reads_before[node] for line in self._read(read)]
        if node not in traffic.read_late:
            lines += super().lines_for(node)
        return [*lines, *map(self._stored, traffic.stores_after[node])]

    def _place(self, array: Node) -> str:
        where = self.workspace.offset(array)
        if isinstance(where, Node):
            return from_offset(self._memory, self._memory_offsets[where])
        return from_offset("observer->work", self._work_start + where)

    def _read(self, node: Node) -> list[str]:
        return [self._load(node, self._memory, self._memory_offsets[node])]

    def _load(self, node: Node, member: str, offset: int) -> str:
        if node.shape:
            return f"const real *const {self.name(node)} = {from_offset(member, offset)};"
        source = f"{member}[{offset}]{' != (real)0' * node.truth}"
        return self.assignment(node, Text(source))[0]

    def _stored(self, store: Store) -> str:
        if store.source.shape:
            return self._copy(from_offset(store.array, store.offset or 0), store.source)
        return f"{store.place} = {(self._truth if store.truth else self._real)(store.source)};"

    def _copy(self, target: str, array: Node) -> str:
        return copied(target, self.code(array), array.size)

    def _real(self, node: Node) -> str:
        return (as_real(self.text(node)) if node.truth else self.text(node)).code

    def literal(self, node: Node) -> Text:
        if node.shape:
            return Text(self.table(node.detail))
        code = self.precision.number(node.detail)
        return Text(code, Binding.UNARY if node.detail < 0 else Binding.ATOM)

    def comment(self, text: str) -> str:
        return dialect.comment(text)

    def assignment(self, node: Node, text: Text) -> list[str]:
        return [f"const {'bool' if node.truth else 'real'} {self.name(node)} = {text.code};"]

    def may_inline(self, node: Node) -> bool:
        """What is read from an array is read at once, before the array's place is used again."""
        reads_an_array = any(arg.shape for arg in node.args)
        return not reads_an_array and super().may_inline(node)

    def spell(self, op: str, args: Sequence[Node]) -> Text:
        operands = converted(
            self.spellings, op, [*map(self.text, args)], [arg.truth for arg in args]
        )
        if op in ("and", "or") and args[0].op == op:
            needs = Binding.LOGIC, Binding.UNARY
            return self.spellings[op]._replace(operands=needs).of(operands)
        return self.spellings[op].of(operands)

    def expression(self, node: Node) -> Text:
        args = node.args
        if node in self.assumed:
            known = "usual ||" if self.assumed[node] else "!usual &&"
            return Text(f"{known} {super().expression(node).within(Binding.ATOM)}", Binding.CHOICE)
        match node.op:
            case "parameter":
                return Text(f"observer->parameters[{node.detail}]")
            case "input":
                return Text(input_text(self._code.lowered.program, node))
            case "element":
                return Text(f"{self.code(args[0])}[{node.detail}]")
            case "reduce" | "dot":
                return Text(self._arrays.reduction(node))
            case "interpolate" | "slope" | "entry":
                return Text(f"{node.op}({', '.join(map(self._real, args))}, {args[1].size})")
        return super().expression(node)

    def statement(self, node: Node) -> list[str] | None:
        if node.op == "memory":
            return self._read(node)
        if node.op == "argument":
            return self._argument(node)
        if node in self.workspace.unstored:
            return self._view(node)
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
            case "call":
                return places + self._invocation(node, node.detail)
            case "pack":
                return places + self._pack(node, node.detail)
        return places + self._arrays.operation(node, arrays) if arrays else None

    def _view(self, node: Node) -> list[str]:
        if node.op == "element":
            self.texts[node] = self.expression(node)
            if node.name in self._code.signals:
                return self.assignment(node, self.texts[node])
        if (start := start_of_view(node)) is None:
            return []
        if start == 0 and not node.name:
            self.texts[node] = self.text(node.args[0])
            return []
        return [self._load(node, self.code(node.args[0]), start)]

    def _argument(self, node: Node) -> list[str]:
        """Those that the user has named get variables."""
        if node in self._arguments:
            self.texts[node] = Text(self._arguments[node])
            if node.name in self._code.signals:
                return self.assignment(node, self.texts[node])
        return []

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
                lines.append(f"const real {name} = {store.place};")
        lines += self.block(side)
        lines += [self._stored(replace(store, source=slot.sources[0])) for slot, store in pairs]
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
            if packing.background.any():
                lines.append(copied(name, self.table(packing.background), node.size))
            else:
                lines.append(f"memset({name}, 0, {node.size}u * sizeof(real));")
        for copy, source in zip(packing.copies, node.args, strict=False):
            if not self.workspace.lies_in(source, node):
                lines += self._arrays.copy(node, copy, source)
        for place, scalar in zip(packing.places, node.args[len(packing.copies) :], strict=True):
            lines.append(self._stored(Store(name, place, scalar)))
        return lines if packing.triangle is None else lines + self._arrays.mirror(node)
