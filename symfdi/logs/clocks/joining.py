"""Tables with their own clocks as one run of rows, in the order of their times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from symfdi.logs.cells import Cells
from symfdi.logs.rows import Rows, one_for_each_stamp, require_order


def joined(tables: Sequence[Cells], period: float) -> Iterator[Rows]:
    """It keeps one chunk of each. Date-times count from the earliest row of all."""
    if len(tables) == 1:
        yield from tables[0]
        return
    streams = [_in_order(table, period) for table in tables]
    waiting = [next(stream) for stream in streams]
    shifts = _shifts(tables)
    waiting = [replace(x, time=x.time + shift) for x, shift in zip(waiting, shifts, strict=True)]
    ends = [rows.time[-1] for rows in waiting]
    while (horizon := min(ends)) < np.inf:
        behind = ends.index(horizon)
        if more := next(streams[behind], None):
            waiting[behind] += replace(more, time=more.time + shifts[behind])
        ends[behind] = waiting[behind].time[-1] if more else np.inf
        cuts = [np.searchsorted(rows.time, min(ends)) for rows in waiting]
        ready = reduce(add, (rows[:cut] for rows, cut in zip(waiting, cuts, strict=True)))
        waiting = [rows[cut:] for rows, cut in zip(waiting, cuts, strict=True)]
        if ready:
            yield one_for_each_stamp(ready[np.argsort(ready.time, kind="stable")])


def _in_order(table: Cells, period: float) -> Iterator[Rows]:
    latest = -np.inf
    for rows in table:
        require_order(rows, latest, period, table.findings)
        time = np.maximum(np.maximum.accumulate(rows.time), latest)
        latest = time[-1]
        yield replace(rows, time=time)


def _shifts(tables: Sequence[Cells]) -> list[float]:
    origins = [table.origin for table in tables]
    known = [origin for origin in origins if origin is not None]
    if 0 < len(known) < len(tables):
        raise tables[origins.index(None)].findings.error(
            "its time is in numbers, and that of another file in date-times",
            "Give all the files the same kind of time.",
        )
    return [(origin - min(known)) / 1e6 for origin in known] or [0.0] * len(tables)
