"""Intervals whose ends are values of the step program, so that they follow the plant as it runs.

Ends that are constants fold at once, which lets the design evaluate the same bounds itself.
Unlike in `modelspec.analysis.intervals`, rounding is not directed: see `rounding`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from codegen.program.operations import clip, epsilon, maximum, minimum, stack, where
from codegen.program.values import Operand, Value, as_value


@dataclass(frozen=True, eq=False)
class Interval:
    """Two ends of the same shape. A point has the very same value at both."""

    low: Value
    high: Value

    @staticmethod
    def of(low: Operand, high: Operand | None = None) -> Interval:
        first = as_value(low)
        return Interval(first, first if high is None else as_value(high))

    @staticmethod
    def around(middle: Operand, radius: Operand) -> Interval:
        return Interval(as_value(middle) - radius, as_value(middle) + radius)

    @property
    def ends(self) -> tuple[Value, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    @property
    def middle(self) -> Value:
        return self.low if self.low is self.high else 0.5 * (self.low + self.high)

    @property
    def radius(self) -> Value:
        if self.low is self.high:
            return as_value(np.zeros(self.low.shape))
        return 0.5 * (self.high - self.low)

    @property
    def magnitude(self) -> Value:
        return maximum(-self.low, self.high)

    def rising(self, function: Callable[[Value], Value]) -> Interval:
        """The image under a function that never falls."""
        return Interval.of(*map(function, self.ends))

    def __getitem__(self, index: int) -> Interval:
        return self.rising(lambda end: end[index])

    def __add__(self, other: Interval) -> Interval:
        if len(other.ends) == 1:
            return self.rising(lambda end: end + other.low)
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        if len(other.ends) == 1:
            return self.rising(lambda end: end - other.low)
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        for factor, interval in ((self, other), (other, self)):
            if len(factor.ends) == 1 and factor.low.op == "constant":
                return interval.scaled(factor.low.known.item())
        return hull([a * b for a in self.ends for b in other.ends])

    def scaled(self, factor: float) -> Interval:
        if factor == 0:
            return Interval.of(np.zeros(self.low.shape))
        ends = self.ends if factor > 0 else self.ends[::-1]
        return Interval.of(*(factor * end for end in ends))

    def within(self, other: Interval) -> Interval:
        """What both hold; where they do not meet, the nearer end of the other."""
        return self.rising(lambda end: clip(end, other.low, other.high))

    def apart(self, other: Interval) -> Value:
        """For each entry, whether the two have no point in common."""
        return (self.high < other.low) | (other.high < self.low)

    def named(self, name: str) -> Interval:
        self.low.named(f"{name}_low" if len(self.ends) > 1 else name)
        self.high.named(f"{name}_high")
        return self


def rounding() -> Value:
    """The allowance, relative to the terms of a sum, for rounding here and in the data."""
    return 1e-9 + 16 * epsilon()


def hull(points: Sequence[Value]) -> Interval:
    return Interval(reduce(minimum, points), reduce(maximum, points))


def chosen(condition: Operand, a: Interval, b: Interval) -> Interval:
    return Interval(where(condition, a.low, b.low), where(condition, a.high, b.high))


def stacked(parts: Sequence[Interval]) -> Interval:
    return Interval(stack([part.low for part in parts]), stack([part.high for part in parts]))
