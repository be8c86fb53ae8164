"""The setup, the step and each function in C, and the calls between them."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from codegen.program.lowering.graph import Node
from codegen.program.lowering.routines import Call, Group, Routine
from codegen.targets.c import dialect
from codegen.targets.c.dialect import (
    converted,
    copied,
    from_offset,
    listing,
)
from codegen.targets.c.printer import BlockPrinter
from codegen.targets.c.traffic import Store, Traffic
from codegen.targets.printer import Binding, Text, indented


class FunctionPrinter(BlockPrinter):
    def prepare(self) -> list[str]:
        lines = self.block(self.schedule.setup)
        for node, offset in self._code.prepared.items():
            lines.append(self._stored(Store("observer->prepared", offset, node)))
        return _without_unused_arrays(lines)

    def step(self, usual: Mapping[Node, bool]) -> list[str]:
        """Where the argument `usual` holds, so do these truths, and the compiler folds them."""
        self.assumed = usual
        lowered, lines, holder = self._code.lowered, [], "observer"
        if lowered.is_flat:
            why = "Volatile, or compilers join stores into one that waits for them all."
            holder = "results"
            lines = [
                self.comment(why),
                f"volatile {self._code.prefix}_t *const results = observer;",
            ]
        stores = [
            Store(f"{'observer' if node.shape else holder}->{name}", k, node)
            for name, nodes in lowered.reports.items()
            for k, node in enumerate(nodes)
        ]
        lines += self._computed(stores, f"{holder}->memory")
        for k, node in enumerate(lowered.candidates):
            truth = converted(self.spellings, "not", [self.text(node)], [node.truth])[0]
            lines.append(f"observer->candidates[{k}] = {truth.within(Binding.UNARY)} ? 1u : 0u;")
        lines.append(f"{holder}->likeliest = (int)({self.code(lowered.likeliest)});")
        status = f"(int){self.text(lowered.status).within(Binding.UNARY)}"
        invalid = f"(int){self._code.prefix}_INVALID"
        lines.append(f"{holder}->status = (observer->is_sound != 0) ? {status} : {invalid};")
        lines.append("return observer->status;")
        return _without_unused_arrays(lines)

    def is_usual(self, usual: Mapping[Node, bool]) -> str:
        """The condition, from the inputs and the memory alone."""

        def spelt(node: Node) -> Text:
            if node.op == "memory":
                self.texts[node] = Text(f"{self._memory}[{self._memory_offsets[node]}]")
            elif node.op != "constant":
                for arg in node.args:
                    spelt(arg)
                self.texts[node] = self.expression(node)
            return self.text(node)

        terms = (
            f"{'' if x else '!'}{spelt(node).within(Binding.ATOM)}" for node, x in usual.items()
        )
        return " && ".join(terms)

    def definition(self, routine: Routine) -> list[str]:
        code, name = self._code, self._code.names[routine]
        parameters = [f"{code.prefix}_t *observer"] * code.needs_observer(routine)
        parameters += ["real *memory"] * bool(routine.forms)
        lines = []
        for group in routine.arguments:
            given, kind = self.identifiers.new(group.name, "given"), _type_of(group)
            if len(group.nodes) == 1:
                self.texts[group.nodes[0]] = Text(given)
                parameters.append(
                    f"const real {given}[{group.nodes[0].size}]"
                    if group.is_array
                    else f"{kind} {given}"
                )
            else:
                self._arguments |= {node: f"{given}[{k}]" for k, node in enumerate(group.nodes)}
                self._gathered[group.truth, tuple(group.nodes)] = given, self.schedule.step
                parameters.append(f"const {kind} {given}[{len(group.nodes)}]")
            if not any(self.schedule.users[node] for node in group.nodes):
                lines.append(f"(void){given};")
        fields, stores, pointers = [], [], []
        for member, group in zip(code.members(routine), routine.results, strict=True):
            count = len(group.nodes)
            if group.is_array:
                fields.append(f"const real *{member}; {self.comment(_size(group.nodes[0]))}")
                pointers.append((member, group.nodes[0]))
                continue
            fields.append(f"{_type_of(group)} {member}{f'[{count}]' * (count > 1)};")
            stores += [
                Store(f"results->{member}", k if count > 1 else None, node, truth=group.truth)
                for k, node in enumerate(group.nodes)
            ]
        parameters += [f"struct {name}_results *results"] * bool(fields)
        lines += self._computed(stores, "memory")
        lines += [f"results->{member} = {self.code(array)};" for member, array in pointers]
        struct = [f"struct {name}_results {{", *indented(fields), "};", ""] * bool(fields)
        signature = f"static void {name}({', '.join(parameters)})"
        body = dialect.function(signature, _without_unused_arrays(lines))
        return [*struct, *dialect.prose_comment(routine.purpose), *body]

    def _computed(self, stores: list[Store], memory: str) -> list[str]:
        stores = stores + [
            Store(self._memory if read.shape else memory, self._memory_offsets[read], write, read)
            for held in self._held
            for read, write in zip(held.reads, held.writes, strict=True)
        ]
        self._traffic, lines = Traffic(self.schedule, stores), []
        for node in self.schedule.prepared:
            offset = self._code.prepared[node]
            if node.shape or node.truth or node.name:
                lines.append(self._load(node, "observer->prepared", offset))
            else:
                self.texts[node] = Text(f"observer->prepared[{offset}]")
        lines += self.block(self.schedule.step)
        return lines + [
            self._stored(store)
            for store in self._traffic.stores_after[None]
            if not (store.replaces and self.workspace.lies_in(store.source, store.replaces))
        ]

    def _invocation(self, node: Node, call: Call) -> list[str]:
        code, callee, home = self._code, call.routine, self.schedule.home[node]
        arguments, lines = ["observer"] * code.needs_observer(callee), []
        arguments += [from_offset(self._memory, call.memories[1])] if call.memories else []
        for group, nodes in call.arguments(node):
            spelt = self._truth if group.truth else self._real
            name, block = self._gathered.get((group.truth, nodes), ("", None))
            if len(nodes) == 1:
                name = spelt(nodes[0])
            elif not group.truth and all(x.op == "constant" for x in nodes):
                numbers = np.array([x.detail for x in nodes])
                name = self.table(numbers, f"_{self.identifiers.tidied(call.label)}".rstrip("_"))
            elif block not in list(home.outwards()):
                name = self.identifiers.new(
                    f"{call.label}_{group.name}" if group.name else "", "list"
                )
                items = map(spelt, nodes)
                lines += listing(f"const {_type_of(group)} {name}[{len(nodes)}] =", items)
                self._gathered[group.truth, nodes] = name, home
            arguments.append(name)
        if not callee.results:
            return [*lines, f"{code.names[callee]}({', '.join(arguments)});"]
        holder = self.identifiers.new(
            f"{call.label}_{callee.name}" if call.label else f"of_{callee.name}"
        )
        lines.append(f"struct {code.names[callee]}_results {holder};")
        lines.append(f"{code.names[callee]}({', '.join([*arguments, f'&{holder}'])});")
        found = call.results(self.schedule.results[node])
        for member, (group, results) in zip(code.members(callee), found, strict=True):
            place, used = f"{holder}.{member}", tuple(filter(None, results))
            if group.is_array:  # it lasts only until the next call
                lines += [copied(self.name(array), place, array.size) for array in used]
                continue
            for k, result in enumerate(results):
                if result:
                    self.texts[result] = Text(place if len(results) == 1 else f"{place}[{k}]")
            if len(used) == len(results):
                self._gathered[group.truth, used] = place, home
        return lines


def _size(array: Node) -> str:
    return "{} by {}".format(*array.dimensions)


def _without_unused_arrays(lines: list[str]) -> list[str]:
    """One that is made and used in another's place may never be mentioned again."""
    mentions = Counter(re.findall(r"(?<![>\w])\w+", re.sub(r"/\*.*\*/", "", "\n".join(lines))))
    declarations = (re.match(r" *(?:const )?real \*const (\w+)", line) for line in lines)
    pairs = zip(lines, declarations, strict=True)
    return [line for line, array in pairs if not array or mentions[array[1]] > 1]


def _type_of(group: Group) -> str:
    return "bool" if group.truth else "real"
