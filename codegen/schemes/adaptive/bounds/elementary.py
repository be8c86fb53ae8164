"""Elementary functions of one variable: their range over an interval, with or less a tangent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.equations import evaluate
from codegen.program.operations import clip, finite, square
from codegen.program.values import Value, operation
from codegen.schemes.adaptive.bounds.intervals import Interval, hull
from modelspec import functions, lookups
from modelspec.derivatives import jacobian
from modelspec.numeric import lambdify

Z = sp.Dummy("z", real=True)

_RISING = (sp.exp, sp.log, sp.atan, sp.sinh, sp.asinh, sp.tanh, functions.Sign)


@dataclass(frozen=True)
class Elementary:
    """φ(Z). Unless it is a wave, its slope takes no value twice on one side of zero but on a
    straight piece, and takes the same at −z as at z if it takes it on both sides. So φ(z) − φ'(c) z
    is extreme only at the ends of an interval, at ±c, at zero, or at a break.
    """

    formula: sp.Expr
    breaks: tuple[float, ...] = ()
    rising: bool = False
    has_pole: bool = False  # at zero
    is_wave: bool = False  # |φ| ≤ 1 and |φ''| ≤ 1

    def tangent(self, z: float) -> tuple[float, float]:
        """The height and the slope at z; zeros where either is undefined."""
        found = _height_and_slope(self.formula)(z)
        return found if np.isfinite(found).all() else (0.0, 0.0)

    def image(self, z: Interval, slope: float, c: float) -> tuple[Interval, Interval, list[Value]]:
        """φ and φ − slope·z over z, where slope = φ'(c) or 0, and the truths that both need."""
        heights = [self._at(end) for end in z.ends]
        checks = [finite(height) for height in heights]
        if self.has_pole:
            checks.append((z.low > 0) | (z.high < 0))

        def extremes(tilt: float, inner: set[float]) -> Interval:
            ends = [height - tilt * end for height, end in zip(heights, z.ends, strict=True)]
            if len(ends) == 1:
                return Interval.of(*ends)
            if self.is_wave:
                return hull(ends) + Interval.around(0.0, 0.5 * square(z.radius))
            points = [clip(point, z.low, z.high) for point in sorted(inner)]
            return hull([*ends, *(self._at(point) - tilt * point for point in points)])

        turns = set(self.breaks or (0.0,))
        whole = Interval.of(*heights) if self.rising else extremes(0.0, turns)
        if self.is_wave:
            whole = whole.within(Interval.of(-1.0, 1.0))
        if not slope:
            return whole, whole, checks
        remainder = extremes(slope, turns | {c, -c})
        if self.is_wave:
            remainder = remainder.within(whole - z.scaled(slope))
        return whole, remainder, checks

    def _at(self, z: Value) -> Value:
        if z.op == "constant":
            height, _ = _height_and_slope(self.formula)(z.known.item())
            return operation("undefined", (), np.full((1, 1), height))  # a constant, unless NaN
        return evaluate([sp.Matrix([self.formula])], {(Z,): z})[0]


@lru_cache(maxsize=256)
def _height_and_slope(formula: sp.Expr) -> Callable[[float], tuple[float, float]]:
    function = lambdify([[Z]], [formula, jacobian(sp.Matrix([formula]), [Z])[0]])

    def at(z: float) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            height, slope = function([np.float64(z)])
        return float(height), float(slope)

    return at


def power(exponent: sp.Expr) -> Elementary:
    """A root continues as zero below its domain, as it does in the simulator."""
    if exponent.is_integer:
        rising = bool(exponent > 0 and exponent % 2)
        return Elementary(Z**exponent, rising=rising, has_pole=exponent < 0)
    formula = functions.Maximum(Z, sp.S.Zero) ** exponent
    return Elementary(formula, rising=bool(exponent > 0), has_pole=bool(exponent < 0))


def signed_power(exponent: sp.Expr) -> Elementary:
    return Elementary(functions.Sign(Z) * functions.Magnitude(Z) ** exponent, rising=True)


def recognise(node: sp.Expr) -> tuple[Elementary, sp.Expr] | None:
    """The function and its argument, if the node is one of a single variable."""
    kind, first = type(node), node.args[0]
    if node.is_Pow:
        return (power(node.exp), first) if node.exp.is_number else None
    if isinstance(node, _RISING):
        return Elementary(kind(Z), rising=True), first
    if isinstance(node, sp.sin | sp.cos):
        return Elementary(kind(Z), is_wave=True), first
    if isinstance(node, sp.asin | sp.acos | sp.cosh | functions.Magnitude):
        return Elementary(kind(Z)), first
    if isinstance(node, lookups.Interp):
        return Elementary(kind(Z, *node.args[1:]), tuple(map(float, node.args[1]))), first
    if isinstance(node, functions.Minimum | functions.Maximum):
        for limit, other in (node.args, node.args[::-1]):
            if limit.is_number:
                return Elementary(kind(Z, limit), (float(limit),), rising=True), other
    return None
