"""Which parts of a program become functions, and what passes in and out of each."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from codegen.program.lowering.costs import work
from codegen.program.program import Memory, Program, needed_for
from codegen.program.values import Region, Value


@dataclass(eq=False)
class Function:
    """Its body is that of its first use. Values are told by their positions in a use."""

    uses: list[Use] = field(default_factory=list)
    live: set[int] = field(default_factory=set)
    results: list[int] = field(default_factory=list)


class Use:
    def __init__(self, region: Region, memories: dict[Value, Memory]) -> None:
        self.region, self._memories = region, memories
        last = region.values[-1].serial
        # A memory that is stored later on is read by the caller.
        self.values = [
            value
            for value in region.values
            if value.op != "memory"
            or (value in memories and _is_made_by(memories[value].write, last))
        ]
        self.position = {value: position for position, value in enumerate(self.values)}
        self.function = Function()

    def needs(self, value: Value) -> tuple[Value, ...]:
        return _needs(value, self._memories)

    @cached_property
    def inputs(self) -> list[Value]:
        """In the order of their first use, which is the same in all uses of a function."""
        needed = (arg for value in self.values for arg in self.needs(value))
        return [x for x in dict.fromkeys(needed) if x not in self.position and x.op != "constant"]

    def fingerprint(self) -> bytes:
        """Of the operations, but for the numbers in settings and the names of memories."""
        places = self.position | {value: -1 - k for k, value in enumerate(self.inputs)}
        digest = hashlib.blake2b(self.region.name.encode())
        for value in self.inputs:
            digest.update(repr((value.shape, value.symmetric)).encode() + _numbers(value.known))
        for value in self.values:
            args = () if is_setting(value) else self.needs(value)
            found = [places.get(arg) for arg in args]
            depth = value.region.name if value.region else ""
            described = value.op, value.shape, value.symmetric, depth, found, _detail(value)
            digest.update(repr(described).encode() + _numbers(value.known))
            for arg in args:
                if arg.op == "constant":
                    digest.update(repr(arg.shape).encode() + _numbers(arg.known))
        return digest.digest()


def _is_made_by(value: Value, serial: int) -> bool:
    return value.op == "constant" or value.serial <= serial


def _numbers(array: np.ndarray) -> bytes:
    """With one NaN and one zero."""
    return np.where(np.isnan(array), np.nan, array + 0.0).tobytes()


def _detail(value: Value) -> Hashable:
    match value.op:
        case "gather":
            return bytes(value.detail.tobytes())
        case "repeat":
            return int(value.detail.count)
        case "equations":
            return int(value.detail.number)
    return None if value.op == "memory" else str(value.detail)


def _needs(value: Value, memories: dict[Value, Memory]) -> tuple[Value, ...]:
    if value.op == "memory":
        return (memories[value].write,)
    return (*value.args, *value.detail.carried) if value.op == "repeat" else value.args


def is_setting(value: Value) -> bool:
    """A constant that may differ from one use of a function to another."""
    return value.op == "opaque" and value.args[0].op == "constant"


class Outline:
    """A function is made where repeating its body would add more than `repeatable` operations.

    It computes what any of its uses needs. So more may be live than the program's results ask for.
    """

    def __init__(self, program: Program, repeatable: float) -> None:
        self.memories = {m.read: m for m in (*program.memories, *program.idle_memories)}
        self._uses: dict[Region, Use] = {}
        self._functions: dict[bytes, Function] = defaultdict(Function)
        self._wanted = self._worth_making(needed_for(program.results), repeatable)
        self._active: set[Use] = set()
        self.live: set[Value] = set()
        self._mark([*program.results, *(memory.read for memory in program.memories)])
        self.bodies: dict[Use | None, list[Value]] = defaultdict(list)
        self.calls: dict[Use | None, list[Use]] = defaultdict(list)
        for value in sorted(self.live, key=lambda value: value.serial):
            if value.op != "constant":
                self.bodies[next(self._around(value), None)].append(value)
        for use in sorted(self._active, key=lambda use: use.region.values[-1].serial):
            use.function.uses.append(use)
            callers = (self._use(region) for region in use.region.outwards())
            self.calls[next((x for x in callers if x and x is not use), None)].append(use)
        self._find_results(program)

    @property
    def translated(self) -> list[Value]:
        """The values of the step, and of each function once."""
        firsts = (x for x in self.bodies if x is None or x is x.function.uses[0])
        return [value for use in firsts for value in self.bodies[use]]

    def memories_of(self, use: Use | None) -> list[Memory]:
        """Its own, and then those of each function that it calls."""
        own = [self.memories[value] for value in self.bodies[use] if value.op == "memory"]
        return own + [memory for inner in self.calls[use] for memory in self.memories_of(inner)]

    def _worth_making(self, values: list[Value], repeatable: float) -> set[Function]:
        sizes: dict[Region, int] = defaultdict(int)
        for value in values:
            if value.region and value.op != "constant" and repeatable < np.inf:
                size = value.detail.size if value.op == "equations" else work(value)
                for region in value.region.outwards():
                    sizes[region] += size
        found = defaultdict(list)
        for region, size in sizes.items():
            found[self._described(region).function].append(size)
        return {function for function, all_ in found.items() if sum(all_) - max(all_) > repeatable}

    def _described(self, region: Region) -> Use:
        if region not in self._uses:
            use = self._uses[region] = Use(region, self.memories)
            use.function = self._functions[use.fingerprint()]
        return self._uses[region]

    def _use(self, region: Region) -> Use | None:
        if self._wanted and (use := self._described(region)).function in self._wanted:
            return use
        return None

    def _around(self, value: Value) -> Iterator[Use]:
        """The uses that hold it, from the innermost."""
        if value.region and value.op != "constant":
            for region in value.region.outwards():
                if (use := self._use(region)) and value in use.position:
                    yield use

    def _mark(self, values: Iterable[Value]) -> None:
        pending, active = list(values), defaultdict(list)
        while pending:
            if (value := pending.pop()) in self.live:
                continue
            self.live.add(value)
            pending += _needs(value, self.memories)
            for use in self._around(value):
                function, position = use.function, use.position[value]
                if use not in self._active:
                    self._active.add(use)
                    active[function].append(use)
                    pending += [use.values[k] for k in function.live]
                if position not in function.live:
                    function.live.add(position)
                    pending += [other.values[position] for other in active[function]]

    def _find_results(self, program: Program) -> None:
        reports = (report.value for report in program.reports)
        wanted: list[tuple[Value | None, Value]] = [
            (None, x) for x in (program.status, program.candidates, program.likeliest, *reports)
        ]
        wanted += [(user, x) for user in self.live for x in _needs(user, self.memories)]
        results = defaultdict(set)
        for user, value in wanted:
            for use in self._around(value):
                if user in use.position:
                    break
                results[use.function].add(use.position[value])
        for function, positions in results.items():
            function.results = sorted(positions)
