"""A lowered program in Python: `_prepare` is called once, and `_advance` at each sample."""

import keyword
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.graph import Node
from codegen.program.lowering.lowered import Lowered
from codegen.program.lowering.packing import Block, Packing, Scatter
from codegen.program.lowering.routines import Call, Routine
from codegen.program.lowering.scalars import LIBM, TRUTH_ARGUMENTS
from codegen.program.lowering.schedule import CONTROLS, Schedule, Slot
from codegen.program.lowering.translation import Evaluation
from codegen.program.values import TRUTHS
from codegen.targets.names import Identifiers, one_line
from codegen.targets.printer import (
    ARITHMETIC,
    LONGEST_INLINED,
    Binding,
    Printer,
    Spelling,
    Text,
    constant_last,
    function_names,
    indented,
    infix,
)
from codegen.targets.python.layout import as_tuple, definition, literal, unbracketed

COSTS = Costs(call=30, lanes=40, transfer=1.5, largest_scattered=20)

_MOST_PLACES_IN_LINE = 12
_MOST_IN_ORDER = 1000  # entries of a matrix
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
        "entry": Spelling("_entry({0}, {1})"),
        "dot": Spelling("_dot({0}, {1})"),
        "slope": Spelling("_slope({0}, {1}, {2})"),
    }
)
_ON_ARRAYS = (
    ARITHMETIC
    | {op: Spelling(f"np.{op}({{0}})") for op in ("abs", "sqrt", "exp", "floor")}
    | {op: Spelling(f"np.logical_{op}({{0}}, {{1}})") for op in ("and", "or")}
    | {
        "minimum": Spelling("_minimum({0}, {1})"),
        "maximum": Spelling("_maximum({0}, {1})"),
        "finite": Spelling("np.isfinite({0})"),
        "not": Spelling("np.logical_not({0})"),
        "where": Spelling("np.where({0}, {1}, {2})"),
        "matmul": Spelling("{0}.dot({1})", operands=(_ATOM, Binding.CHOICE)),
        "forward": Spelling("_forward({0}, {1})"),
        "backward": Spelling("_backward({0}, {1})"),
    }
)
_IN_ORDER = {  # as the loops in C round
    "matmul": Spelling("_product({0}, {1})"),
    "forward": Spelling("_solve_forward({0}, {1})"),
    "backward": Spelling("_solve_backward({0}, {1})"),
}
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
    *("u", "y", "at", "memory", "prepared", "candidates", "reports", "parameters"),
)


class PythonCode:
    """The constant tables, `_prepare`, the functions and `_advance`."""

    def __init__(self, lowered: Lowered) -> None:
        self.compact = lowered.compact
        self.tables: list[str] = []
        self.evaluations: dict[str, Evaluation] = {}
        self._table_names: dict[tuple[object, ...], str] = {}
        self._table_identifiers = Identifiers()
        self.names = {x: f"_{name}" for x, name in function_names(lowered.functions).items()}
        routines = [*lowered.functions, lowered.step]
        self.preparing = [routine for routine in routines if routine.schedule.prepared]
        parts = [_Body(self, lowered.setup).prepare(len(lowered.program.parameters))]
        parts += [_Body(self, routine.schedule).function(routine) for routine in lowered.functions]
        parts.append(_Body(self, lowered.step.schedule).advance(lowered))
        self.lines = [*self.tables, *(line for part in parts for line in ("", "", *part))]

    def table(self, array: np.ndarray, hint: str = "") -> str:
        key = (array.shape, array.dtype, array.tobytes())
        if key not in self._table_names:
            name = self._table_names[key] = "_" + self._table_identifiers.new("", hint or "TABLE_")
            self.tables += definition(name, array)
        return self._table_names[key]

    def context(self, routine: Routine) -> list[str]:
        """What a function is given before its own arguments."""
        needs_prepared = any(x in self.preparing for x in routine.with_callees())
        return ["prepared"] * needs_prepared + ["memory"] * bool(routine.forms)


class _Body(Printer):
    spellings = _SCALAR

    def __init__(self, code: PythonCode, schedule: Schedule) -> None:
        super().__init__(schedule, Identifiers(_RESERVED))
        self._code, self._table = code, code.table
        self._at = ""  # where the routine's block of the memory begins
        self._tuples: dict[tuple[str, ...], str] = {}  # those that a variable holds already

    def prepare(self, count: int) -> list[str]:
        body = ['"""What depends only on the parameters, and so is computed once."""']
        given = {node.detail: node for node in self.schedule.live if node.op == "parameter"}
        body += self._unpack([given.get(k) for k in range(count)], "parameters")
        body += self.block(self.schedule.setup)
        parts = as_tuple(self._tuple(x.schedule.prepared) for x in self._code.preparing)
        return self._defined(
            "_prepare(*parameters: float)", [*body, f"return {parts}"], self.schedule.live
        )

    def advance(self, lowered: Lowered) -> list[str]:
        body = [
            '"""One sample: status, candidates and likeliest, the reports and the next memory."""',
            "memory = list(memory)",
        ]
        inputs = {node.detail: node for node in self.schedule.live if node.op == "input"}
        program = lowered.program
        for name, size in (("u", len(program.u) + len(program.timing)), ("y", len(program.y))):
            body += self._unpack([inputs.get((name, k)) for k in range(size)], name)
        body += self._computed(lowered.step)
        body.append(f"candidates = {self._tuple(lowered.candidates)}")
        body.append(f"reports = {as_tuple(map(self._group, lowered.reports.values()))}")
        status, likeliest = self.code(lowered.status), self.code(lowered.likeliest)
        body.append(f"return {status}, candidates, {likeliest}, reports, memory")
        signature = "_advance(prepared: tuple, memory: list, u: list[float], y: list[float])"
        nodes = (x for routine in lowered.step.with_callees() for x in routine.schedule.live)
        return self._defined(signature, body, (node for node in nodes if node.varies))

    def function(self, routine: Routine) -> list[str]:
        self._at, parameters, body = "at + ", [], [f'"""{routine.purpose}"""']
        for group in routine.arguments:
            first, used = (
                group.nodes[0],
                [x if self.schedule.users[x] else None for x in group.nodes],
            )
            if len(group.nodes) == 1:
                first.name = first.name or group.name
                parameters.append(self.name(first))
                entries = {
                    x.detail: x for x in self.schedule.users[first] if x and x.op == "element"
                }
                if 1 < len(entries) == first.size:
                    listed = f"{parameters[-1]}.ravel().tolist()"
                    body += self._unpack([entries[k] for k in range(first.size)], listed)
                continue
            parameters.append(self.identifiers.new(group.name, "given"))
            for k, node in enumerate(group.nodes):
                node.name = node.name or f"{parameters[-1]}_{k}"
            if all(used):
                self._tuples[tuple(map(self.name, group.nodes))] = parameters[-1]
            body += self._unpack(used, parameters[-1])
        body += self._computed(routine)
        body.append(f"return {as_tuple(self._passed(group.nodes) for group in routine.results)}")
        parameters = [*self._code.context(routine), *["at"] * bool(routine.forms), *parameters]
        return self._defined(f"{self._code.names[routine]}({', '.join(parameters)})", body)

    def _computed(self, routine: Routine) -> list[str]:
        lines, block = [], f"memory[{self._at[:2]}:{self._at}{len(routine.held)}]"
        if routine.held:
            lines.append(f"{_targets([self._recalled(x.reads) for x in routine.held])} = {block}")
        if routine in self._code.preparing:
            part = f"prepared[{self._code.preparing.index(routine)}]"
            lines += self._unpack(self.schedule.prepared, part)
        lines += self.block(self.schedule.step)
        if routine.held:
            written = as_tuple(self._group(held.writes) for held in routine.held)
            lines.append(f"{block} = {written}")
        return lines

    def _recalled(self, reads: Sequence[Node]) -> str:
        names = [self.name(node) if self.schedule.users[node] else "_" for node in reads]
        return names[0] if reads[0].shape or set(names) == {"_"} else as_tuple(names)

    def _defined(self, signature: str, body: list[str], nodes: Iterable[Node] = ()) -> list[str]:
        """NumPy is silenced if these nodes, its own or its functions', call it."""
        uses_numpy = any(node.shape or node.op in LIBM for node in nodes)
        decorator = ['@np.errstate(all="ignore")'] if uses_numpy else []
        return [*decorator, f"def {signature}{' -> tuple' * (':' in signature)}:", *indented(body)]

    def _passed(self, nodes: Sequence[Node]) -> str:
        codes = tuple(map(self.code, nodes))
        return codes[0] if len(codes) == 1 else self._tuples.get(codes) or as_tuple(codes)

    def _call(self, node: Node, call: Call) -> list[str]:
        arguments = self._code.context(call.routine)
        arguments += [f"{self._at}{call.memories[0]}"] if call.memories else []
        arguments += [self._passed(nodes) for _, nodes in call.arguments(node)]
        targets = []
        for group, results in call.results(self.schedule.results[node]):
            for k, result in enumerate(results):
                if result and not result.name and group.name:
                    result.name = f"{group.name}_{k}" if len(results) > 1 else group.name
            names = [self.name(result) if result else "_" for result in results]
            targets.append(as_tuple(names) if any(results) and len(names) > 1 else names[0])
        called = f"{self._code.names[call.routine]}({', '.join(arguments)})"
        return [f"{_targets(targets)} = {called}" if self.schedule.results[node] else called]

    def _tuple(self, nodes: Sequence[Node]) -> str:
        return as_tuple(map(self.code, nodes))

    def _group(self, nodes: Sequence[Node]) -> str:
        return self.code(nodes[0]) if nodes and nodes[0].shape else self._tuple(nodes)

    def _unpack(self, nodes: Sequence[Node | None], source: str) -> list[str]:
        names = [self.name(node) if node else "_" for node in nodes]
        return [f"{_targets(names)} = {source}"] if any(nodes) else []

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
            case "element":
                return Text(f"{self.text(node.args[0]).within(_ATOM)}.item({node.detail})")
            case "reduce":
                return Text(_REDUCTIONS[node.detail].format(self.text(node.args[0]).within(_ATOM)))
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
            case "input" | "argument" | "memory" | "parameter":
                return []
            case "element" if node in self.texts:
                return []
            case "call":
                return self._call(node, node.detail)
            case "branch":
                return self._branch(node)
            case "loop":
                return self._loop(node)
            case "pack":
                return self._pack(node, node.detail)
            case "factor":
                both = [self.schedule.results[node][k] for k in (0, 1)]
                results = [result if self.schedule.users[result] else None for result in both]
                routine = "_eliminate" if self._in_order(node) else "_factor"
                return self._unpack(results, f"{routine}{self._tuple(node.args)}")
            case "evaluation":
                function = f"_equations_{len(self._code.evaluations)}"
                self._code.evaluations[function] = node.detail
                return [f"{self.name(node)} = {function}({self._tuple(node.args)})"]
        if node.shape is None:
            return None
        op, args = constant_last(node.detail if node.op == "map" else node.op, node.args)
        text = ((self._in_order(node) and _IN_ORDER.get(op)) or _ON_ARRAYS[op]).of(
            [self.text(arg) for arg in args]
        )
        if (
            node.op == "map"
            and node.detail in TRUTHS
            and not all(_takes_truth(x, node) for x in self.schedule.users[node])
        ):
            text = Text(f"1.0 * {text.within(_ATOM)}", Binding.PRODUCT)
        return self._array(node, text)

    def _in_order(self, node: Node) -> bool:
        """Small plants get the same rounding on every target, and large ones more speed."""
        return self._code.compact and len(node.args) == 2 and node.args[0].size <= _MOST_IN_ORDER

    def may_inline(self, node: Node) -> bool:
        user, *others = self.schedule.users[node]
        if not (user or others or node.name) and self._code.compact:
            return True
        if user is None or others or node.name or user.op in ("result", *CONTROLS):
            is_chosen = user is not None and user.op == "branch"
            return (is_chosen or not node.shape) and super().may_inline(node)
        if node.shape and not (user.shape or user.op in ("reduce", "dot", "call")):
            return False
        return self.schedule.home[user] is self.schedule.home[node]

    def _array(self, node: Node, text: Text) -> list[str]:
        if len(text.code) > LONGEST_INLINED or not self.may_inline(node):
            return self.assignment(node, text)
        self.texts[node] = text
        return []

    def _branch(self, node: Node) -> list[str]:
        slots, sides = self.schedule.slots[node], []
        for side, block in enumerate(self.schedule.blocks[node]):
            sides.append(self.block(block) + self._set(slots, side))
        condition = self.code(node.args[0])
        if len(sides[0]) == len(sides[1]) == len(slots) == 1:
            choice = self.spell("where", [node.args[0], *slots[0].sources])
            return self.assignment(slots[0].variable, choice)
        return [f"if {condition}:", *indented(sides[0]), "else:", *indented(sides[1])]

    def _loop(self, node: Node) -> list[str]:
        self.results_of(node)
        slots = self.schedule.slots[node]
        lines = self._set(slots, 0)
        body = self.block(self.schedule.blocks[node][0])
        if moved := [slot for slot in slots if slot.sources[1] is not slot.variable]:
            lines += [f"for _ in range({node.detail[0]}):", *indented(body + self._set(moved, 1))]
        return lines

    def _set(self, slots: Sequence[Slot], side: int) -> list[str]:
        """All at once, where one may be another's source or lines are to be saved."""
        names = [self.name(slot.variable) for slot in slots]
        codes = [self.code(slot.sources[side]) for slot in slots]
        if slots[1:] and (self._code.compact or not {*names}.isdisjoint(codes)):
            return [f"{', '.join(names)} = {as_tuple(codes)}"]
        return [f"{name} = {code}" for name, code in zip(names, codes, strict=True)]

    def _pack(self, node: Node, packing: Packing) -> list[str]:
        shape, copies = node.dimensions, list(zip(packing.copies, node.args, strict=False))
        scalars = node.args[len(copies) :]
        if len(packing.places) == node.size:
            listed = f"np.array({self._tuple(scalars)}, float).reshape{shape}"
            if self._code.compact and shape[1] == 1:
                listed = f"_column({', '.join(map(self.code, scalars))})"
            return self._array(node, Text(listed))
        lines: list[str] = []
        if whole := self._joined(node, packing):
            if packing.triangle is None:
                return self._array(node, Text(whole))
        else:
            whole, lines = self.name(node), self._filled(node, packing)
        if packing.triangle is not None:
            half = "lower" if packing.triangle[1, 0] else "upper"
            lines.append(f"{self.name(node)} = _mirror_{half}({unbracketed(whole)})")
        return lines

    def _joined(self, node: Node, packing: Packing) -> str | None:
        """As one expression, if it is a view of one array or a row or a column of such views."""
        blocks = [
            (x, y) for x, y in zip(packing.copies, node.args, strict=False) if isinstance(x, Block)
        ]
        area = sum(len(block.rows) * len(block.columns) for block, _ in blocks)
        if len(blocks) < len(node.args) or area != node.size or packing.background is not None:
            return None
        blocks.sort(key=lambda pair: (pair[0].rows.start, pair[0].columns.start))
        views = [self._view(*pair) for pair in blocks]
        for axis, size in enumerate(node.dimensions[::-1]):
            if all(len((block.columns, block.rows)[axis]) == size for block, _ in blocks):
                spans = [(block.rows, block.columns)[axis] for block, _ in blocks]
                if all(a.stop == b.start for a, b in pairwise(spans)):
                    return f"np.concatenate({as_tuple(views)}, {axis})" if views[1:] else views[0]
        return None

    def _filled(self, node: Node, packing: Packing) -> list[str]:
        name, shape = self.name(node), node.dimensions
        copies = list(zip(packing.copies, node.args, strict=False))
        scalars = node.args[len(copies) :]
        first = copies[0][0] if copies else None
        if isinstance(first, Block) and (len(first.rows), len(first.columns)) == shape:
            start = f"{self._view(first, copies.pop(0)[1])}.copy()"
        elif packing.background is not None and packing.background.any():
            start = f"{self._table(packing.background)}.copy()"
        else:
            start = f"np.zeros({shape})"
        lines = [f"{name} = {start}"]
        for copy, source in copies:
            if isinstance(copy, Scatter):
                taken = f"{self.text(source).within(_ATOM)}.take({self._places(copy.origins)})"
                if len(copy.places) == node.size:
                    return [f"{name} = {taken}.reshape{shape}"]
                lines.append(f"{name}.put({self._places(copy.places)}, {taken})")
            else:
                area = _slices(copy.rows, copy.columns, shape)
                lines.append(f"{name}{area or '[:]'} = {self._view(copy, source)}")
        if packing.places:
            lines.append(
                f"{name}.put({self._places(np.array(packing.places))}, {self._tuple(scalars)})"
            )
        return lines

    def _places(self, places: np.ndarray) -> str:
        if self._code.compact and len(places) <= _MOST_PLACES_IN_LINE:
            return literal(places.tolist())
        return self._table(places, "PLACES_")

    def _view(self, block: Block, source: Node) -> str:
        area = _slices(block.source_rows, block.source_columns, source.dimensions)
        return f"{self.text(source).within(_ATOM)}{area}{'.T' if block.transposed else ''}"


def _targets(names: Sequence[str]) -> str:
    return as_tuple(names) if len(names) == 1 else ", ".join(names)


def _takes_truth(user: Node | None, array: Node) -> bool:
    """Whether an array of bools will do."""
    if user is None or user.op not in ("map", "reduce"):
        return False
    return array not in user.args[TRUTH_ARGUMENTS.get(user.detail, 0) :]


def _slices(rows: range, columns: range, shape: tuple[int, int]) -> str:
    parts = [
        ":" if len(part) == size else f"{part.start}:{part.stop}{f':{part.step}' * (part.step > 1)}"
        for part, size in zip((rows, columns), shape, strict=True)
    ]
    return "" if parts == [":", ":"] else f"[{', '.join(parts)}]"
