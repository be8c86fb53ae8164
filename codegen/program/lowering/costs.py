"""What decides between unrolling an operation and keeping it whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.program.values import Value

_MOST_UNROLLED = 40_000  # operations; past this, code outgrows caches and compilers slow down
_MOST_VALUES, _CALL_IN_LARGE_PROGRAMS = 3000, 40  # a large bank unrolls less, for the same reason


@dataclass(frozen=True)
class Costs:
    """A target's prices, in scalar operations."""

    call: float  # to start an operation on whole arrays
    lanes: float  # how many of its operations then take the time of one
    transfer: float  # to move one number into an array, or out of one
    largest_scattered: float  # a matrix with more entries is remembered as one array
    row_loops: bool = False  # products are loops along rows, which can skip zeros
    largest_small: float = 150  # a program with no larger matrix is unrolled throughout
    repeatable: float = -1  # so many operations may be written out again to save calls
    compact: bool = False  # then only what is scattered is unrolled, and loops are plain ones

    def compacted(self) -> "Costs":
        """A loop takes the room of about three operations, and a line of NumPy that of one."""
        return replace(self, largest_scattered=3 if self.row_loops else 1, compact=True)

    def suited_to(self, values: Sequence[Value]) -> "Costs":
        """Small programs have no arrays. A few among scalars would cost more than they save, and
        without them every target rounds in the same order.
        """
        if self.compact:
            return self
        sizes = [work(value) for value in values] or [0]
        largest = max((np.isnan(value.known).sum() for value in values), default=0)
        small = largest <= self.largest_small and max(sizes) <= 2 * self.largest_small**1.5
        if small and sum(sizes) <= _MOST_UNROLLED:
            return _UNROLLED
        if len(values) > _MOST_VALUES:
            return replace(self, call=min(self.call, _CALL_IN_LARGE_PROGRAMS))
        return self


_UNROLLED = Costs(call=math.inf, lanes=1, transfer=0, largest_scattered=math.inf)


def work(value: Value) -> int:
    """Roughly, in scalar operations."""
    if value.op in ("matmul", "forward", "backward"):
        a, b = (arg.known != 0 for arg in value.args)
        return int(2 * a.sum(axis=0) @ b.sum(axis=1))
    return (
        0
        if value.op in ("gather", "transpose", "symmetric", "opaque")
        else int(np.isnan(value.known).sum())
    )
