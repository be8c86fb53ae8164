"""Loops in the forms that a compiler vectorises at -O2: of a constant count that fills vectors."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from codegen.program.lowering.demand import Mask
from codegen.targets.c.dialect import braced, loop

NARROW, WIDE = 4, 8  # numbers in a vector
_MOST_BANDS = 4


def at(*terms: tuple[int, str]) -> str:
    """An index: the sum of each number times its variable, if it has one."""
    parts = [str(k) if not name else name if k == 1 else f"{k} * {name}" for k, name in terms if k]
    return " + ".join(parts).replace("+ -", "- ") or "0"


def along(columns: range, statement: Sequence[str]) -> list[str]:
    """Loops over j that fill wide vectors and narrow ones, then one for the rest."""
    cuts = [columns.start, *(columns.stop - len(columns) % k for k in (WIDE, NARROW)), columns.stop]
    spans = [(start, stop) for start, stop in pairwise(cuts) if start < stop]
    return [line for start, stop in spans for line in loop("j", stop, statement, start)]


def by_rows(wanted: Mask, statement: Sequence[str], before: Sequence[str] = ()) -> list[str]:
    """Loops over i and j in a few bands of rows, each only as wide as it must be."""
    rows, width = wanted.shape
    wanted = wanted if wanted.any() else ~wanted  # an empty function would draw warnings
    height = NARROW * math.ceil(rows / (NARROW * _MOST_BANDS))
    bands: list[tuple[range, range]] = []
    for top in range(0, rows, height):
        used = np.flatnonzero(wanted[top : top + height].any(axis=0)).tolist()
        if used:
            count = min(NARROW * math.ceil((used[-1] + 1 - used[0]) / NARROW), width)
            start = min(used[0], width - count)
            band, columns = range(top, min(top + height, rows)), range(start, start + count)
            if bands and bands[-1][1] == columns:
                band = range(bands.pop()[0].start, band.stop)
            bands.append((band, columns))
    return [
        line
        for band, columns in bands
        for line in loop("i", band.stop, [*before, *along(columns, statement)], band.start)
    ]


def tiles(index: str, count: int, size: int, body: Sequence[str]) -> list[str]:
    """The index starts each tile in turn. The last overlaps its neighbour, and leaves no rest."""
    last, step = count - size, f"{index}_next"
    start = f"const int {index} = {step} < {last} ? {step} : {last};"
    return braced(f"for (int {step} = 0; {step} < {count}; {step} += {size})", [start, *body])
