"""First-order Taylor models: an expression as gradient @ x plus an interval remainder.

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
from codegen.schemes.adaptive.bounds.elementary import Elementary, recognise, signed_power
from codegen.schemes.adaptive.bounds.intervals import Interval, chosen
from modelspec import functions
from modelspec.analysis.support import USE_UIEKO
from modelspec.errors import DesignError
from modelspec.numeric import Array


@dataclass(frozen=True)
class TaylorModel:
    whole: Interval  # of the expression
    remainder: Interval  # of the expression less `gradient @ x`
    gradient: Array
    nominal: float  # its value at the nominal point
    checks: frozenset[Value] = frozenset()  # the intervals hold if all these truths do


class TaylorArithmetic:
    """Gives the Taylor model of an expression, over intervals of its symbols.

    The gradient does not depend on the intervals. With `tangent` it is the slope at the nominal
    point, and otherwise that of the linear terms only.
    """

    def __init__(
        self,
        states: Sequence[sp.Symbol],
        box: Mapping[sp.Symbol, Interval],
        nominal: Mapping[sp.Symbol, float],
        tangent: bool,
    ) -> None:
        self._states, self._box, self._tangent = states, box, tangent
        self._known = {symbol: self._flat(box[symbol], nominal[symbol]) for symbol in box}
        for state, unit in zip(states, np.eye(len(states)), strict=True):
            self._known[state] = TaylorModel(box[state], Interval.of(0.0), unit, nominal[state])

    def __call__(self, node: sp.Expr) -> TaylorModel:
        if node not in self._known:
            self._known[node] = self._expand(node)
        return self._known[node]

    def _expand(self, node: sp.Expr) -> TaylorModel:
        if node.is_number:
            return self._flat(Interval.of(float(node)), float(node))
        if node.is_Add:
            return reduce(self._sum, map(self, node.args))
        if node.is_Mul:
            factors = sorted(self._factors(node), key=lambda factor: factor.gradient.any())
            return reduce(self._product, factors)
        if function := recognise(node):
            return self._composed(*function)
        if node.is_Pow:
            return self(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        if isinstance(node, sp.tan | sp.cot):
            sine, cosine = sp.sin(node.args[0]), sp.cos(node.args[0])
            return self(sine / cosine if isinstance(node, sp.tan) else cosine / sine)
        rules: dict[type, Callable[..., TaylorModel]] = {
            functions.Less: lambda a, b: self._comparison(a, b, strict=True),
            functions.LessEqual: lambda a, b: self._comparison(a, b, strict=False),
            functions.Where: self._where,
            functions.Minimum: lambda a, b: self._extreme(a, b, largest=False),
            functions.Maximum: lambda a, b: self._extreme(a, b, largest=True),
            sp.atan2: lambda *_: self._angle(*node.args),
        }
        if type(node) not in rules:
            name = type(node).__name__.lower()
            raise DesignError(f"the scheme 'adaptive' cannot bound the function {name}", USE_UIEKO)
        return rules[type(node)](*map(self, node.args))

    def _flat(self, whole: Interval, nominal: float, *parts: TaylorModel) -> TaylorModel:
        """With no gradient: all of it is remainder."""
        checks = frozenset().union(*(part.checks for part in parts))
        return TaylorModel(whole, whole, np.zeros(len(self._states)), nominal, checks)

    def _sum(self, a: TaylorModel, b: TaylorModel) -> TaylorModel:
        whole, nominal = a.whole + b.whole, a.nominal + b.nominal
        if not (a.gradient.any() or b.gradient.any()):
            return self._flat(whole, nominal, a, b)
        remainder, gradient = a.remainder + b.remainder, a.gradient + b.gradient
        return TaylorModel(whole, remainder, gradient, nominal, a.checks | b.checks)

    def _product(self, a: TaylorModel, b: TaylorModel) -> TaylorModel:
        """If only one factor has a gradient, it is b."""
        whole, nominal = a.whole * b.whole, a.nominal * b.nominal
        gradient = a.nominal * b.gradient + b.nominal * a.gradient
        if not gradient.any() or (a.gradient.any() and not self._tangent):
            return self._flat(whole, nominal, a, b)
        change = a.whole - Interval.of(a.nominal)
        if a.gradient.any():
            remainder = change * (b.whole - Interval.of(b.nominal))
            remainder += (a.remainder - Interval.of(a.nominal)).scaled(b.nominal)
        else:
            remainder = change * b.whole
        remainder += b.remainder.scaled(a.nominal)
        return TaylorModel(whole, remainder, gradient, nominal, a.checks | b.checks)

    def _factors(self, product: sp.Expr) -> list[TaylorModel]:
        """sign(z)·|z|ᵉ and z·|z|ᵉ count as one rising function: both factors turn at z = 0."""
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
                        joined.append(self._composed(signed_power(exponent + more), z))
        return [*map(self, others), *joined]

    def _composed(self, function: Elementary, argument: sp.Expr) -> TaylorModel:
        z = self(argument)
        nominal, slope = function.tangent(z.nominal)
        slope *= bool(self._tangent and z.gradient.any())
        whole, remainder, checks = function.image(z.whole, slope, z.nominal)
        if slope:
            remainder += z.remainder.scaled(slope)
        return TaylorModel(whole, remainder, slope * z.gradient, nominal, z.checks.union(checks))

    def _comparison(self, a: TaylorModel, b: TaylorModel, strict: bool) -> TaylorModel:
        gap = b.whole - a.whole
        truth = gap.rising(lambda end: end > 0 if strict else end >= 0)
        nominal = a.nominal < b.nominal if strict else a.nominal <= b.nominal
        return self._flat(truth, float(nominal), a, b)

    def _where(self, condition: TaylorModel, yes: TaylorModel, no: TaylorModel) -> TaylorModel:
        truth = condition.whole
        always, never = (truth.low > 0) | (truth.high < 0), truth.magnitude <= 0

        def either(a: Interval, b: Interval) -> Interval:
            both = Interval(minimum(a.low, b.low), maximum(a.high, b.high))
            return chosen(always, a, chosen(never, b, both))

        checks = condition.checks.union(
            (never | check for check in yes.checks), (always | check for check in no.checks)
        )
        usual, whole = yes if condition.nominal else no, either(yes.whole, no.whole)
        if not (self._tangent and usual.gradient.any()):
            return replace(self._flat(whole, usual.nominal), checks=checks)
        remainder = either(*(self._rebased(side, usual.gradient) for side in (yes, no)))
        return TaylorModel(whole, remainder, usual.gradient, usual.nominal, checks)

    def _rebased(self, part: TaylorModel, gradient: Array) -> Interval:
        """Its remainder after another gradient."""
        changes = zip(self._states, part.gradient - gradient, strict=True)
        terms = (self._box[state].scaled(change) for state, change in changes if change)
        return reduce(Interval.__add__, terms, part.remainder)

    def _extreme(self, a: TaylorModel, b: TaylorModel, largest: bool) -> TaylorModel:
        takes_a = self._comparison(*((b, a) if largest else (a, b)), strict=False)
        found, pick = self._where(takes_a, a, b), maximum if largest else minimum
        whole = Interval(pick(a.whole.low, b.whole.low), pick(a.whole.high, b.whole.high))
        remainder = found.remainder if found.gradient.any() else whole
        return replace(found, whole=whole, remainder=remainder)

    def _angle(self, y: sp.Expr, x: sp.Expr) -> TaylorModel:
        """atan2, by whichever half-plane holds the whole box; any angle if none does."""
        angle = self._flat(Interval.of(-np.pi, np.pi), 0.0, self(x), self(y))
        for side, formula in (
            (-y, -sp.pi / 2 - sp.atan(x / y)),
            (y, sp.pi / 2 - sp.atan(x / y)),
            (x, sp.atan(y / x)),
        ):
            if not formula.has(sp.zoo, sp.nan, sp.AccumBounds):
                inside = self._flat(Interval.of(self(side).whole.low > 0), self(side).nominal > 0)
                angle = self._where(inside, self(formula), angle)
        return angle
