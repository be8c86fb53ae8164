"""How deep the stack of a step goes, as far as that can be told before compiling."""

from collections import Counter
from functools import cache
from itertools import accumulate

from codegen.program.lowering.lowered import Lowered
from codegen.program.lowering.routines import Routine
from codegen.program.lowering.schedule import LITERALS

_FRAME = 128  # bytes of saved registers, addresses and counters
_LIBRARY = 128  # for a helper or a function of libm


def stack_bytes(lowered: Lowered, number: int) -> int:
    """With so many bytes in a number."""

    @cache
    def depth(routine: Routine) -> int:
        callees = (depth(node.detail.routine) for node in routine.calls)
        return _FRAME + number * _slots(routine) + max(callees, default=_LIBRARY)

    return depth(lowered.step)


def _slots(routine: Routine) -> int:
    """The most scalars that are alive at once, and what every call passes and gets back."""
    schedule, changes = routine.schedule, Counter[int]()
    for node in schedule.live:
        is_held = (
            node.varies and not node.shape and node.op not in (*LITERALS, "result", "argument")
        )
        if is_held and (users := [user.index for user in schedule.users[node] if user]):
            changes[node.index] += 1
            changes[max(users)] -= 1
    results = (group for node in routine.calls for group in node.detail.routine.results)
    passed = sum(len(node.args) for node in routine.calls) + sum(len(x.nodes) for x in results)
    return passed + max(accumulate(changes[index] for index in sorted(changes)), default=0)
