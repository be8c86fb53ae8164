"""Intervals whose ends are values of the step program, so that they follow the plant as it runs.

Ends that are constants fold at once, which lets the design evaluate the same bounds itself.
Rounding is not directed: the thresholds carry an allowance for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from codegen.program.operations import clip, epsilon, maximum, minimum, stack, where
from codegen.program.values import Operand, Value, as_value

Truths = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Span:
    """Two ends of the same shape. A point has the very same value at both."""

    low: Value
    high: Value

    @staticmethod
    def of(low: Operand, high: Operand | None = None) -> Span:
        first = as_value(low)
        return Span(first, first if high is None else as_value(high))

    @staticmethod
    def around(middle: Operand, radius: Operand) -> Span:
        return Span(as_value(middle) - radius, as_value(middle) + radius)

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

    def rising(self, function: Callable[[Value], Value]) -> Span:
        """The image under a function that never falls."""
        return Span.of(*map(function, self.ends))

    def __getitem__(self, index: int) -> Span:
        return self.rising(lambda end: end[index])

    def __add__(self, other: Span) -> Span:
        if len(other.ends) == 1:
            return self.rising(lambda end: end + other.low)
        return Span(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Span) -> Span:
        if len(other.ends) == 1:
            return self.rising(lambda end: end - other.low)
        return Span(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Span) -> Span:
        for factor, span in ((self, other), (other, self)):
            if len(factor.ends) == 1 and factor.low.op == "constant":
                return span.scaled(factor.low.known.item())
        return hull([a * b for a in self.ends for b in other.ends])

    def scaled(self, factor: float) -> Span:
        if factor == 0:
            return Span.of(np.zeros(self.low.shape))
        ends = self.ends if factor > 0 else self.ends[::-1]
        return Span.of(*(factor * end for end in ends))

    def within(self, other: Span) -> Span:
        """What both hold; where they do not meet, the nearer end of the other."""
        return self.rising(lambda end: clip(end, other.low, other.high))

    def named(self, name: str) -> Span:
        self.low.named(f"{name}_low" if len(self.ends) > 1 else name)
        self.high.named(f"{name}_high")
        return self


def rounding() -> Value:
    """The allowance, relative to the terms of a sum, for rounding here and in the data."""
    return 1e-9 + 16 * epsilon()


def hull(points: Sequence[Value]) -> Span:
    return Span(reduce(minimum, points), reduce(maximum, points))


def chosen(condition: Operand, a: Span, b: Span) -> Span:
    return Span(where(condition, a.low, b.low), where(condition, a.high, b.high))


def stacked(spans: Sequence[Span]) -> Span:
    return Span(stack([span.low for span in spans]), stack([span.high for span in spans]))
