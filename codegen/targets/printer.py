"""What printing a schedule has in common, whatever the language."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from codegen.program.lowering.graph import Node
from codegen.program.lowering.routines import Routine
from codegen.program.lowering.schedule import Block, Schedule
from codegen.targets.names import Identifiers

WIDTH = 100
LONGEST_INLINED = 72


class Binding(IntEnum):
    """How tightly an expression holds together."""

    CHOICE = 0
    LOGIC = 1
    COMPARISON = 2
    SUM = 3
    PRODUCT = 4
    UNARY = 5
    ATOM = 6


class Text(NamedTuple):
    code: str
    binding: Binding = Binding.ATOM

    def within(self, needed: Binding) -> str:
        return self.code if self.binding >= needed else f"({self.code})"


class Spelling(NamedTuple):
    template: str
    binding: Binding = Binding.ATOM
    operands: tuple[Binding, ...] = (Binding.CHOICE,) * 3  # what each needs to go unbracketed

    def of(self, operands: Sequence[Text]) -> Text:
        codes = [text.within(needed) for text, needed in zip(operands, self.operands, strict=False)]
        return Text(self.template.format(*codes), self.binding)


def infix(sign: str, binding: Binding, chains: bool = True) -> Spelling:
    """Brackets keep the order of evaluation, and with it the rounding."""
    tighter = Binding(binding + 1)
    return Spelling(f"{{0}} {sign} {{1}}", binding, (binding if chains else tighter, tighter))


ARITHMETIC = {
    "add": infix("+", Binding.SUM),
    "subtract": infix("-", Binding.SUM),
    "multiply": infix("*", Binding.PRODUCT),
    "divide": infix("/", Binding.PRODUCT),
    "negate": Spelling("-{0}", Binding.UNARY, (Binding.ATOM,)),
    "less": infix("<", Binding.COMPARISON, chains=False),
    "less_equal": infix("<=", Binding.COMPARISON, chains=False),
    "greater": infix(">", Binding.COMPARISON, chains=False),
    "greater_equal": infix(">=", Binding.COMPARISON, chains=False),
}
_REVERSED = {"less": "greater", "less_equal": "greater_equal"}


def constant_last(op: str, args: Sequence[Node]) -> tuple[str, Sequence[Node]]:
    """x > 0, not 0 < x."""
    if op in _REVERSED and args[0].op == "constant":
        return _REVERSED[op], args[::-1]
    return op, args


class Printer(ABC):
    """Prints blocks. A scalar that is used once and has no name is written into its user."""

    spellings: Mapping[str, Spelling]

    def __init__(self, schedule: Schedule, identifiers: Identifiers) -> None:
        self.schedule, self.identifiers = schedule, identifiers
        self.texts: dict[Node, Text] = {}
        # The names that a user chose are handed out first, so that they stay as they are.
        signals = [node for node in self.schedule.live if node.op in ("input", "parameter")]
        self._names = {node: identifiers.new(node.name) for node in signals}

    @abstractmethod
    def literal(self, node: Node) -> Text:
        """A constant or a table."""

    @abstractmethod
    def comment(self, text: str) -> str: ...

    @abstractmethod
    def assignment(self, node: Node, text: Text) -> list[str]:
        """Give a scalar its variable."""

    @abstractmethod
    def statement(self, node: Node) -> list[str] | None:
        """The lines for anything that is not a scalar expression."""

    def name(self, node: Node) -> str:
        if node not in self._names:
            stem = "fixed" if not node.varies else "m" if node.shape else "t"
            self._names[node] = self.identifiers.new(node.name, stem)
        self.texts[node] = Text(self._names[node])
        return self._names[node]

    def text(self, node: Node) -> Text:
        return self.texts.get(node) or self.literal(node)

    def code(self, node: Node) -> str:
        return self.text(node).code

    def expression(self, node: Node) -> Text:
        return self.spell(*constant_last(node.op, node.args))

    def spell(self, op: str, args: Sequence[Node]) -> Text:
        return self.spellings[op].of([self.text(arg) for arg in args])

    def block(self, block: Block, section: str = "") -> list[str]:
        lines: list[str] = []
        for node in block.nodes:
            new = self.lines_for(node)
            if new and node.section != section and block.parent is None:
                section = node.section
                lines += ["", self.comment(f"---- {section or 'shared'} ----")]
            lines += new
        return lines

    def lines_for(self, node: Node) -> list[str]:
        if (lines := self.statement(node)) is not None:
            return lines
        text = self.expression(node)
        if len(text.code) > LONGEST_INLINED or not self.may_inline(node):
            return self.assignment(node, text)
        self.texts[node] = text
        return []

    def may_inline(self, node: Node) -> bool:
        user, *others = self.schedule.users[node]
        if others or user is None or node.name or user.shape or user.op == "loop":
            return False
        home = self.schedule.home[node]
        if user.op == "branch":
            is_condition = node is user.args[0] and self.schedule.home[user] is home
            return is_condition or self.schedule.owner.get(home) is user
        return self.schedule.home[user] is home

    def results_of(self, control: Node) -> None:
        """What a loop gives is what it carried last."""
        if control.op == "loop":
            for position, result in self.schedule.results[control].items():
                carried = control.detail[1][position]
                carried.name = carried.name or result.name
                self.texts[result] = Text(self.name(carried))


def function_names(routines: Sequence[Routine]) -> dict[Routine, str]:
    """Variants of one function are numbered."""
    identifiers = Identifiers()
    return {routine: identifiers.new(routine.name) for routine in routines}


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" if line else "" for line in lines]
