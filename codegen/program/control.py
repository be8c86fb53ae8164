"""Branches and counted loops. Both leave the time of a step bounded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.operations import result
from codegen.program.values import Operand, Value, agreed, as_value, unknown


def when(
    condition: Value, then: Sequence[Operand], otherwise: Sequence[Operand]
) -> tuple[Value, ...]:
    """Like `where` on one truth, but what only one side needs is computed only on that side.

    The operation's arguments are the condition, all of `then`, and all of `otherwise`. Targets
    take `otherwise` for the usual side.
    """
    yes, no = [as_value(value) for value in then], [as_value(value) for value in otherwise]
    if [value.shape for value in yes] != [value.shape for value in no]:
        raise ValueError(f"the sides of a branch differ in shape: {yes} and {no}")
    if condition.op == "constant":
        return tuple(yes if condition.known.item() else no)
    branch = Value("when", (condition, *yes, *no), unknown(0, 0))
    return tuple(
        result(branch, index, agreed(a.known, b.known), a.symmetric and b.symmetric)
        for index, (a, b) in enumerate(zip(yes, no, strict=True))
    )


@dataclass(frozen=True)
class Loop:
    count: int
    carried: tuple[Value, ...]  # stand, in the body, for what the last round left


def repeat(
    count: int, body: Callable[..., Sequence[Value]], start: Sequence[Operand]
) -> tuple[Value, ...]:
    """Apply `body` to its own results `count` times.

    The operation's arguments are the first values of what is carried, then the body's results.
    """
    first = [as_value(value) for value in start]
    if count == 1:
        return tuple(body(*first))
    known = [value.known for value in first]
    for rounds in range(count + 1):  # or until no round fills another entry
        carried = tuple(Value("carried", (), entries) for entries in known)
        results = tuple(body(*carried))
        kept = [agreed(entries, new.known) for entries, new in zip(known, results, strict=True)]
        pairs = zip(known, kept, strict=True)
        if rounds == count or all(np.array_equal(a, b, equal_nan=True) for a, b in pairs):
            break
        known = kept
    loop = Value("repeat", (*first, *results), unknown(0, 0), Loop(count, carried))
    return tuple(result(loop, index, entries) for index, entries in enumerate(known))
