"""The step, and each function that it calls, translated once."""

from collections.abc import Sequence

import numpy as np

from codegen.program.lowering.graph import Entries, Node, column, entries_of
from codegen.program.lowering.outline import Function, Outline, Use, is_setting
from codegen.program.lowering.routines import Call, Form, Group, Held, Routine
from codegen.program.lowering.scalars import as_truth
from codegen.program.lowering.translation import Shared, Translation
from codegen.program.values import Value


class Body(Translation):
    """Of the step or, given the first `use` of a function, of that."""

    def __init__(
        self, shared: Shared, outline: Outline, bodies: dict[Function, "Body"], use: Use | None
    ) -> None:
        super().__init__(shared, in_function=use is not None)
        self._outline, self._bodies, self._use = outline, bodies, use
        self.routine = Routine(use.region.name, use.region.purpose) if use else Routine("step")
        self._inputs: list[tuple[int, Form, bool]] = []  # among a use's, and whether truths
        self._settings: list[tuple[int, np.ndarray]] = []  # a position, and the entries that differ
        self._returned: dict[int, tuple[Entries, list[Node], Entries | None]] = {}
        if use:
            self._take_settings(use)
            self._take_arguments(use)
        values, own_section = outline.bodies[use], use.region.section if use else ""
        kept = [value for value in values if value.op == "memory"]
        self.routine.forms = [self.kept_form(value) for value in kept]
        steps: list[tuple[float, Value | Use]] = [(value.serial, value) for value in values]
        steps += [(inner.region.values[-1].serial + 0.5, inner) for inner in outline.calls[use]]
        for _, step in sorted(steps, key=lambda pair: pair[0]):
            section = step.region.section if isinstance(step, Use) else step.section
            self.graph.section = "" if section == own_section else section
            if isinstance(step, Use):
                self._call(step)
            elif step not in self.found:
                self.found[step] = self.lower(step)
        self.graph.section = ""
        self._keep(kept)
        if use:
            self._give_results(use)

    def _argument(self, name: str, shapes: Sequence[tuple[int, int] | None], truth: bool) -> Group:
        place = self.routine, len(self.routine.arguments)
        nodes = [
            self.graph.node("argument", (), (*place, k), shape, truth=truth)
            for k, shape in enumerate(shapes)
        ]
        self.routine.arguments.append(Group(name, nodes))
        return self.routine.arguments[-1]

    def _take_settings(self, use: Use) -> None:
        """Only the numbers that differ between uses are passed, all in one table."""
        for position in sorted(use.function.live):
            if is_setting(use.values[position]):
                first, *others = (x.values[position].args[0].known for x in use.function.uses)
                self._settings.append((position, np.any([first != x for x in (first, *others)], 0)))
        count = sum(int(differs.sum()) for _, differs in self._settings)
        nodes = iter(self._argument("settings", [None] * count, False).nodes if count else ())
        for position, differs in self._settings:
            value = use.values[position]
            entries = self.found[value] = self.graph.constants(value.args[0].known)
            entries[differs] = column([next(nodes) for _ in range(differs.sum())])[:, 0]
            self.name(entries, value.name)

    def _take_arguments(self, use: Use) -> None:
        used = {arg for position in use.function.live for arg in use.needs(use.values[position])}
        for index, value in enumerate(use.inputs):
            if value in used:
                form, given = self.kept_form(value), [x.inputs[index] for x in use.function.uses]
                truth = form.places is not None and all(x.is_truth for x in given)
                name = next(filter(None, map(_name_of, given)), "")
                nodes = self._argument(name, form.shapes, truth).nodes
                nodes[0].known = value.known if form.places is None else None
                self._inputs.append((index, form, truth))
                self.found[value] = self.with_known(form.join(nodes), value)

    def _keep(self, memories: list[Value]) -> None:
        for read in memories:
            form, reads = self.memories[read]
            written = self.entries(self._outline.memories[read].write)
            self.name(written, f"next_{self.name_of_memory(read)}")
            self.routine.held.append(Held(form, reads, form.split(self.graph, written)))

    def _give_results(self, use: Use) -> None:
        """What never changes is no result, for the caller has it too."""
        graph, positions = self.graph, self.routine.positions
        for position in use.function.results:
            entries, which = self.found[value := use.values[position]], None
            is_large = self.costs.compact and self.kept_form(value).places is None
            if self.is_array(entries) or (is_large and any(graph.census(entries))):
                nodes = Form(value.shape, None).split(graph, entries)
            else:
                changing = [node for node in graph.scalars(entries) if node.varies]
                nodes = list(dict.fromkeys(changing))
                places = {node: k for k, node in enumerate(nodes)}
                which = np.reshape([places.get(x, -1) for x in graph.scalars(entries)], value.shape)
            self._returned[position] = entries, nodes, which
            if new := [node for node in nodes if node not in positions]:
                positions |= {node: k for k, node in enumerate(new, len(positions))}
                self.routine.results.append(Group(_name_of(value), new))

    def _call(self, use: Use) -> None:
        graph, function, forms = self.graph, use.function, self.routine.forms
        if function not in self._bodies:
            section = graph.section
            self._bodies[function] = Body(
                self.shared, self._outline, self._bodies, function.uses[0]
            )
            graph.section = section
        callee = self._bodies[function]
        before = (len(forms), sum(form.size for form in forms)) if callee.routine.forms else None
        label = use.region.label if self._use is None else ""
        call = graph.node("call", callee._given(self, use), Call(callee.routine, label, before))
        if before:
            forms += callee.routine.forms
            self.routine.keeping.append(call)
        truths = {x for group in callee.routine.results if group.truth for x in group.nodes}
        for position, (inner, nodes, which) in callee._returned.items():
            results = [
                graph.node(
                    "result", [call], callee.routine.positions[x], x.shape, truth=x in truths
                )
                for x in nodes
            ]
            if which is None:
                results[0].known, entries = graph.known(inner), entries_of(results[0])
            else:
                entries = np.where(which < 0, inner, np.append(column(results), 0)[which])
            value = use.values[position]
            self.found[value] = self.with_known(entries, value)
            self.name(entries, f"{label}_{value.name}" if label and value.name else value.name)

    def _given(self, caller: "Body", use: Use) -> list[Node]:
        """The caller's nodes for this function's arguments."""
        graph, args = self.graph, []
        for position, differs in self._settings:
            args += graph.scalars(caller.setting(use.values[position])[differs])
        for index, form, truth in self._inputs:
            entries = caller.entries(use.inputs[index])
            nodes = (
                graph.scalars(entries[form.places]) if truth else form.split(graph, entries, True)
            )
            args += [as_truth(graph, node) if truth else node for node in nodes]
        return args

    def setting(self, value: Value) -> Entries:
        """One within a function that this one calls is among this one's own settings too."""
        return self.found[value] if self._use else self.graph.constants(value.args[0].known)


def _name_of(value: Value) -> str:
    if not value.name and value.op in ("opaque", "transpose", "symmetric"):
        return _name_of(value.args[0])
    return value.name
