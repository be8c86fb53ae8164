"""A small plant and a log of it, to be saved in many ways."""

import io
from functools import cache

import numpy as np

from modelspec.reading import loads

SPEC = """
name = "oven"
sample_time = 1
[inputs]
power = { unit = "W", nominal = 1000 }
[states]
wall = { initial = 20 }
air = { initial = 20 }
[faults]
bias = { sensor = "T_air" }
[dynamics]
wall = "power/5000 - (wall - air)/50"
air = "(wall - air)/20 - air/100"
[outputs]
T_wall = { equation = "wall", noise = 0.1, unit = "degC" }
T_air = { equation = "air", noise = 0.1, unit = "degC", column = "Luft außen" }
[scenarios.bias]
duration = 80
inputs = { power = "1000 + 200*sin(t/5)" }
faults = { bias = "5*step(t - 40)" }
"""
HEADER = "time,power,T_wall,Luft außen"
ROWS = ["0,1200.5,20.25,-1.5", "1,1200.5,20.5,0.125", "2,800,20.75,1e-3", "3,800,21.125,2"]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
VALUES = np.array([[float(cell) for cell in row.split(",")] for row in ROWS])


@cache
def oven():
    return loads(SPEC)


def table_of(log):
    return np.column_stack([log.time, log.u, log.y])


class Trickle(io.BufferedIOBase):
    """A feed whose bytes arrive a few at a time, or else a line at a time."""

    def __init__(self, data, size=None):
        parts = [data[i : i + size] for i in range(0, len(data), size)] if size else None
        self.parts = parts or data.splitlines(keepends=True)

    def read1(self, size=-1):
        return self.parts.pop(0) if self.parts else b""
