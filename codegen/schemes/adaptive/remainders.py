"""Each expression as a constant gradient times the state, plus an enclosed remainder.

Taking the linear part out operation by operation avoids the usual overestimate of f(x) − A x,
in which both terms vary over the whole box on their own. It needs no derivative at run time,
so it stays finite across a kink or a jump.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import sympy as sp

from codegen.program.operations import maximum, minimum
from codegen.program.values import Value
from codegen.schemes.adaptive import curves
from codegen.schemes.adaptive.spans import Span, chosen
from modelspec import functions
from modelspec.numeric import Array


class NoEnclosure(Exception):
    """An expression has a function for which there is no interval rule."""


@dataclass(frozen=True)
class Enclosed:
    whole: Span
    rest: Span  # of the expression less `gradient @ x`
    gradient: Array
    nominal: float
    checks: frozenset[Value] = frozenset()  # the spans hold if all these truths do


class Encloser:
    """Encloses expressions over spans of their symbols. The gradients do not depend on the spans.

    With `tangent`, they are the slopes at the nominal point; without, those of linear terms only.
    """

    def __init__(
        self,
        states: Sequence[sp.Symbol],
        spans: Mapping[sp.Symbol, Span],
        nominal: Mapping[sp.Symbol, float],
        tangent: bool,
    ) -> None:
        self._states, self._spans, self._tangent = states, spans, tangent
        self._known: dict[sp.Expr, Enclosed] = {
            symbol: self._flat(span, nominal[symbol]) for symbol, span in spans.items()
        }
        for symbol, unit in zip(states, np.eye(len(states)), strict=True):
            self._known[symbol] = Enclosed(spans[symbol], Span.of(0.0), unit, nominal[symbol])

    def __call__(self, node: sp.Expr) -> Enclosed:
        if node not in self._known:
            self._known[node] = self._enclose(node)
        return self._known[node]

    def _enclose(self, node: sp.Expr) -> Enclosed:
        if node.is_number:
            return self._flat(Span.of(float(node)), float(node))
        if node.is_Add:
            return reduce(self._sum, map(self, node.args))
        if node.is_Mul:
            factors = sorted(self._factors(node), key=lambda factor: factor.gradient.any())
            return reduce(self._product, factors)
        if curve := curves.as_curve(node):
            return self._bent(*curve)
        if node.is_Pow:
            return self(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        if isinstance(node, sp.tan | sp.cot):
            sine, cosine = sp.sin(node.args[0]), sp.cos(node.args[0])
            return self(sine / cosine if isinstance(node, sp.tan) else cosine / sine)
        rules: dict[type, Callable[..., Enclosed]] = {
            functions.Less: lambda a, b: self._comparison(a, b, strict=True),
            functions.LessEqual: lambda a, b: self._comparison(a, b, strict=False),
            functions.Where: self._where,
            functions.Minimum: lambda a, b: self._extreme(a, b, largest=False),
            functions.Maximum: lambda a, b: self._extreme(a, b, largest=True),
            sp.atan2: lambda *_: self._angle(*node.args),
        }
        if type(node) not in rules:
            raise NoEnclosure(type(node).__name__)
        return rules[type(node)](*map(self, node.args))

    def _flat(self, span: Span, nominal: float, *parts: Enclosed) -> Enclosed:
        return Enclosed(span, span, np.zeros(len(self._states)), nominal, _checks(*parts))

    def _sum(self, a: Enclosed, b: Enclosed) -> Enclosed:
        whole, nominal = a.whole + b.whole, a.nominal + b.nominal
        if not (a.gradient.any() or b.gradient.any()):
            return self._flat(whole, nominal, a, b)
        return Enclosed(whole, a.rest + b.rest, a.gradient + b.gradient, nominal, _checks(a, b))

    def _product(self, a: Enclosed, b: Enclosed) -> Enclosed:
        """If only one factor has a gradient, it is b."""
        whole, nominal = a.whole * b.whole, a.nominal * b.nominal
        gradient = a.nominal * b.gradient + b.nominal * a.gradient
        if not gradient.any() or (a.gradient.any() and not self._tangent):
            return self._flat(whole, nominal, a, b)
        change = a.whole - Span.of(a.nominal)
        if a.gradient.any():
            rest = change * (b.whole - Span.of(b.nominal))
            rest += (a.rest - Span.of(a.nominal)).scaled(b.nominal)
        else:
            rest = change * b.whole
        return Enclosed(whole, rest + b.rest.scaled(a.nominal), gradient, nominal, _checks(a, b))

    def _factors(self, product: sp.Expr) -> list[Enclosed]:
        """sign(z)·|z|ᵉ and z·|z|ᵉ count as one rising curve: their factors change sign together."""
        others, joined = list(product.args), []
        for factor in product.args:
            base, exponent = factor.as_base_exp()
            if not (isinstance(base, functions.Magnitude) and exponent.is_number and exponent > 0):
                continue
            for z in (base.args[0], -base.args[0]):
                for partner, more in ((functions.Sign(z), 0), (z, 1)):
                    if partner in others and factor in others:
                        others.remove(partner)
                        others.remove(factor)
                        joined.append(self._bent(curves.signed_power(exponent + more), z))
        return [*map(self, others), *joined]

    def _bent(self, curve: curves.Curve, argument: sp.Expr) -> Enclosed:
        z = self(argument)
        nominal, slope = curve.tangent(z.nominal)
        slope *= bool(self._tangent and z.gradient.any())
        whole, rest, checks = curve.image(z.whole, slope, z.nominal)
        if slope:
            rest += z.rest.scaled(slope)
        return Enclosed(whole, rest, slope * z.gradient, nominal, z.checks.union(checks))

    def _comparison(self, a: Enclosed, b: Enclosed, strict: bool) -> Enclosed:
        gap = b.whole - a.whole
        truth = gap.rising(lambda end: end > 0 if strict else end >= 0)
        nominal = a.nominal < b.nominal if strict else a.nominal <= b.nominal
        return self._flat(truth, float(nominal), a, b)

    def _where(self, condition: Enclosed, yes: Enclosed, no: Enclosed) -> Enclosed:
        truth = condition.whole
        always, never = (truth.low > 0) | (truth.high < 0), truth.magnitude <= 0

        def either(a: Span, b: Span) -> Span:
            both = Span(minimum(a.low, b.low), maximum(a.high, b.high))
            return chosen(always, a, chosen(never, b, both))

        checks = condition.checks.union(
            (never | check for check in yes.checks), (always | check for check in no.checks)
        )
        usual, whole = yes if condition.nominal else no, either(yes.whole, no.whole)
        if not (self._tangent and usual.gradient.any()):
            return replace(self._flat(whole, usual.nominal), checks=checks)
        rest = either(self._rebased(yes, usual.gradient), self._rebased(no, usual.gradient))
        return Enclosed(whole, rest, usual.gradient, usual.nominal, checks)

    def _rebased(self, part: Enclosed, gradient: Array) -> Span:
        """Its remainder after another gradient."""
        changes = zip(self._states, part.gradient - gradient, strict=True)
        terms = (self._spans[state].scaled(change) for state, change in changes if change)
        return reduce(Span.__add__, terms, part.rest)

    def _extreme(self, a: Enclosed, b: Enclosed, largest: bool) -> Enclosed:
        takes_a = self._comparison(*((b, a) if largest else (a, b)), strict=False)
        found, pick = self._where(takes_a, a, b), maximum if largest else minimum
        whole = Span(pick(a.whole.low, b.whole.low), pick(a.whole.high, b.whole.high))
        return replace(found, whole=whole, rest=found.rest if found.gradient.any() else whole)

    def _angle(self, y: sp.Expr, x: sp.Expr) -> Enclosed:
        """atan2, by whichever half-plane holds the whole box; any angle if none does."""
        angle = self._flat(Span.of(-np.pi, np.pi), 0.0, self(x), self(y))
        for side, formula in (
            (-y, -sp.pi / 2 - sp.atan(x / y)),
            (y, sp.pi / 2 - sp.atan(x / y)),
            (x, sp.atan(y / x)),
        ):
            if not formula.has(sp.zoo, sp.nan, sp.AccumBounds):
                inside = self._flat(Span.of(self(side).whole.low > 0), self(side).nominal > 0)
                angle = self._where(inside, self(formula), angle)
        return angle


def _checks(*parts: Enclosed) -> frozenset[Value]:
    return frozenset().union(*(part.checks for part in parts))
