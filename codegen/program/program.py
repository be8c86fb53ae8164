"""A whole step program: what it reads, what it remembers and what it reports."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import sympy as sp

from codegen.program.values import Value
from modelspec.model import Model, ObserverSpec, Parameter, fault_pairs, names, pair_name
from modelspec.numeric import Array
from modelspec.timing import timing_labels


class Status(IntEnum):
    """The codes that generated C returns. The words are their names in lower case."""

    HEALTHY = 0
    DETECTED = 1
    ISOLATED = 2
    UNKNOWN = 3
    INVALID = 4


@dataclass(frozen=True)
class Memory:
    """A matrix that is kept between samples. All are read first and written last."""

    name: str  # unique, and stable between releases: saved state is filed under it
    initial: Array
    read: Value
    write: Value
    rows_in_format_1: tuple[int, ...] | None = None  # where it was saved with only these


@dataclass(frozen=True)
class Report:
    """A column of numbers that each step returns, as the attribute `name` of its result."""

    name: str
    description: str
    labels: tuple[str, ...]
    value: Value


@dataclass(frozen=True, eq=False)
class Program:
    """One step of an observer.

    Its leaves are constants, `epsilon`, the "input" values u, y and timing, and the "memory"
    values. Targets take the timing as further entries of u.
    The reports always begin with `state`, `residuals` and `levels` (each test's statistic over
    its threshold); a scheme may add more.
    """

    model: Model  # for names, units and the digest: a target takes no equation from it
    scheme: str
    notes: tuple[str, ...]  # what the user should know about this design
    u: Value
    y: Value
    parameters: tuple[Parameter, ...]  # can be set at run time
    constants: Mapping[sp.Symbol, sp.Expr]  # the parameters that the design depends on
    memories: tuple[Memory, ...]
    status: Value  # a `Status`
    candidates: Value  # a truth for each of `faults`
    likeliest: Value  # the position of a fault, or -1
    reports: tuple[Report, ...]
    idle_memories: tuple[Memory, ...] = ()  # no result needs them, but a shared function may
    observer: ObserverSpec = field(default_factory=ObserverSpec)  # what the spec asked for

    @property
    def faults(self) -> tuple[str, ...]:
        """The model's, and then their pairs if this program names any."""
        singles = names(self.model.faults)
        has_pairs = len(self.candidates) > len(singles)
        return (*singles, *map(pair_name, fault_pairs(self.model) if has_pairs else ()))

    @property
    def timing(self) -> tuple[str, ...]:
        return timing_labels(self.model)

    @property
    def results(self) -> tuple[Value, ...]:
        return (
            self.status,
            self.candidates,
            self.likeliest,
            *(report.value for report in self.reports),
            *(memory.write for memory in self.memories),
        )


def needed_for(results: Iterable[Value]) -> list[Value]:
    """The values that these depend on, and they themselves, each after its arguments."""
    seen = set(results)
    pending = list(seen)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=lambda value: value.serial)
