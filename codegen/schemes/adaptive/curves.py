"""Functions of one variable: their exact range over a span, with or without a tangent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.program.equations import evaluate
from codegen.program.operations import clip, finite, square
from codegen.program.values import Value, operation
from codegen.schemes.adaptive.spans import Span, hull
from modelspec import functions, lookups
from modelspec.derivatives import jacobian
from modelspec.numeric import lambdify

Z = sp.Dummy("z", real=True)

_RISING = (sp.exp, sp.log, sp.atan, sp.sinh, sp.asinh, sp.tanh, functions.Sign)


@dataclass(frozen=True)
class Curve:
    """φ(Z). Unless it is a wave, its slope takes no value twice on one side of zero but on a
    straight piece, and takes the same at −z as at z if it takes it on both sides. So φ(z) − φ'(c) z
    is extreme only at the ends of a span, at ±c, at zero, or at a break.
    """

    formula: sp.Expr
    breaks: tuple[float, ...] = ()
    rising: bool = False
    has_pole: bool = False  # at zero
    is_wave: bool = False  # |φ| ≤ 1 and |φ''| ≤ 1

    def tangent(self, z: float) -> tuple[float, float]:
        """The height and the slope at z; zeros where either is undefined."""
        slope = _slope(self.formula)
        found = np.array([_numeric(formula)(z) for formula in (self.formula, slope)])
        return (float(found[0]), float(found[1])) if np.isfinite(found).all() else (0.0, 0.0)

    def image(self, z: Span, slope: float, touching: float) -> tuple[Span, Span, list[Value]]:
        """φ and φ − slope·z over the span, and the truths on which both rest."""
        heights = [self._at(end) for end in z.ends]
        checks = [finite(height) for height in heights]
        if self.has_pole:
            checks.append((z.low > 0) | (z.high < 0))

        def extremes(tilt: float, inner: set[float]) -> Span:
            ends = [height - tilt * end for height, end in zip(heights, z.ends, strict=True)]
            if len(ends) == 1:
                return Span.of(*ends)
            if self.is_wave:
                return hull(ends) + Span.around(0.0, 0.5 * square(z.radius))
            points = [clip(point, z.low, z.high) for point in sorted(inner)]
            return hull([*ends, *(self._at(point) - tilt * point for point in points)])

        turns = set(self.breaks or (0.0,))
        whole = Span.of(*heights) if self.rising else extremes(0.0, turns)
        if self.is_wave:
            whole = whole.within(Span.of(-1.0, 1.0))
        if not slope:
            return whole, whole, checks
        rest = extremes(slope, turns | {touching, -touching})
        return whole, rest.within(whole - z.scaled(slope)) if self.is_wave else rest, checks

    def _at(self, z: Value) -> Value:
        if z.op == "constant":
            return operation(
                "undefined", (), np.full((1, 1), _numeric(self.formula)(z.known.item()))
            )
        return evaluate([sp.Matrix([self.formula])], {(Z,): z})[0]


@lru_cache(maxsize=256)
def _slope(formula: sp.Expr) -> sp.Expr:
    return jacobian(sp.Matrix([formula]), [Z])[0]


@lru_cache(maxsize=256)
def _numeric(formula: sp.Expr) -> Callable[[float], float]:
    function = lambdify([[Z]], [formula])

    def at(z: float) -> float:
        with np.errstate(all="ignore"):
            return float(function([np.float64(z)])[0])

    return at


def power(exponent: sp.Expr) -> Curve:
    """A root continues as zero below its domain, as it does in the simulator."""
    if exponent.is_integer:
        return Curve(Z**exponent, rising=bool(exponent > 0 and exponent % 2), has_pole=exponent < 0)
    formula = functions.Maximum(Z, sp.S.Zero) ** exponent
    return Curve(formula, rising=bool(exponent > 0), has_pole=bool(exponent < 0))


def signed_power(exponent: sp.Expr) -> Curve:
    return Curve(functions.Sign(Z) * functions.Magnitude(Z) ** exponent, rising=True)


def as_curve(node: sp.Expr) -> tuple[Curve, sp.Expr] | None:
    """The curve that this is of one argument, and that argument."""
    kind, first = type(node), node.args[0]
    if node.is_Pow:
        return (power(node.exp), first) if node.exp.is_number else None
    if isinstance(node, _RISING):
        return Curve(kind(Z), rising=True), first
    if isinstance(node, sp.sin | sp.cos):
        return Curve(kind(Z), is_wave=True), first
    if isinstance(node, sp.asin | sp.acos | sp.cosh | functions.Magnitude):
        return Curve(kind(Z)), first
    if isinstance(node, lookups.Interp):
        return Curve(kind(Z, *node.args[1:]), tuple(map(float, node.args[1]))), first
    if isinstance(node, functions.Minimum | functions.Maximum):
        for limit, other in (node.args, node.args[::-1]):
            if limit.is_number:
                return Curve(kind(Z, limit), (float(limit),), rising=True), other
    return None
