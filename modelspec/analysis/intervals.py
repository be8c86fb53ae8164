"""Interval arithmetic on SymPy expressions: bounds that hold at every point of a box.

    box = operating_box(model)
    enclose(expression, box)        # one pass
    tightened(expression, box)      # narrower, by splitting the box

An enclosure holds every real value that the expression takes; points at which it is undefined
are passed over. Ends are floats, rounded outwards, and may be infinite.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import sympy as sp
from flint import arb

from modelspec import functions, lookups
from modelspec.analysis.exact.balls import ball, precision, root
from modelspec.analysis.exact.powers import Power
from modelspec.graph import Named, bottom_up
from modelspec.graph import parts as parts_of
from modelspec.implicit.roots import Root
from modelspec.model import Model


@dataclass(frozen=True)
class Interval:
    low: float
    high: float

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)

    @property
    def width(self) -> float:
        return self.high - self.low

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __abs__(self) -> "Interval":
        return Interval(max(self.low, -self.high, 0.0), self.magnitude)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(_sum(self.low, other.low).low, _sum(self.high, other.high).high)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        ends = (self.low, self.high)
        return hull(_product(a, b) for a in ends for b in (other.low, other.high))


Box = Mapping[sp.Symbol, Interval]
EVERYTHING = Interval(-math.inf, math.inf)
_ZERO, _ONE = Interval(0.0, 0.0), Interval(1.0, 1.0)


def hull(intervals: Iterable[Interval]) -> Interval:
    each = list(intervals)
    return Interval(min(part.low for part in each), max(part.high for part in each))


def operating_box(model: Model) -> dict[sp.Symbol, Interval]:
    """Each signal over its declared range (the whole line without one), and each parameter."""
    signals = (*model.states, *model.inputs, *model.disturbances, *model.faults)
    return point_box(model.parameter_values) | {
        signal.symbol: hull(enclose(end, {}) for end in signal.range)
        if signal.range
        else EVERYTHING
        for signal in signals
    }


def point_box(point: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, Interval]:
    return {symbol: enclose(value, {}) for symbol, value in point.items()}


def enclose(expression: sp.Expr, box: Box) -> Interval:
    """Bounds over the box; a symbol that it lacks may be anything."""
    known: dict[sp.Expr, Interval] = {}

    def visit(node: sp.Expr) -> Interval:
        if node.is_Symbol:
            return box.get(node, EVERYTHING)
        if node in known:
            return known[node]
        if isinstance(node, Named):
            for lower in bottom_up(node, lambda other: other not in known):
                known[lower] = visit(lower.meaning)
        elif node.is_Atom:
            return _constant(node)
        if node not in known:
            known[node] = _apply(node, visit)
        return known[node]

    with precision(64):
        return visit(expression)


@lru_cache(maxsize=4096)
def _constant(atom: sp.Expr) -> Interval:
    return _outwards(ball(atom))


def tightened(expression: sp.Expr, box: Box, splits: int = 32) -> Interval:
    """`enclose`, after splitting the parts of the box that give the lowest and highest bound."""
    variables = sorted(expression.free_symbols, key=str)
    parts = [(enclose(expression, box), box)]
    for step in range(splits):
        extremes = [part.high if step % 2 else -part.low for part, _ in parts]
        index = extremes.index(max(extremes))
        if pieces := halves(parts[index][1], variables, box):
            parts[index : index + 1] = [(enclose(expression, piece), piece) for piece in pieces]
    return hull(part for part, _ in parts)


def halves(box: Box, variables: Iterable[sp.Symbol], whole: Box) -> list[Box]:
    """The box cut across the variable that has been cut least since `whole`; [] if none can be."""
    shares = {
        variable: part.width / whole[variable].width
        for variable in variables
        if 1e-12 * (part := box.get(variable, EVERYTHING)).magnitude < part.width < math.inf
    }
    if not shares:
        return []
    variable = max(shares, key=lambda candidate: shares[candidate])
    part = box[variable]
    middle = part.low + part.width / 2
    return [
        {**box, variable: Interval(*ends)} for ends in ((part.low, middle), (middle, part.high))
    ]


def may_jump(expression: sp.Expr, box: Box, variables: Iterable[sp.Symbol]) -> bool:
    """False proves that, within the box, no move of these variables makes it jump."""

    def switches(node: sp.Expr) -> bool:
        if isinstance(node, sp.atan2):
            y, x = (enclose(part, box) for part in node.args)
            return 0 in y and x.low <= 0
        if isinstance(node, functions.Modulo):
            node = functions.Floor(node.args[0] / node.args[1])
        return enclose(node, box).width > 0

    moving = set(variables)
    wraps = functions.Floor, functions.Modulo, sp.atan2
    steps = parts_of(
        expression, functions.Sign, sp.sign, functions.Less, functions.LessEqual, *wraps
    )
    return any(switches(node) for node in steps if node.free_symbols & moving)


def _around(value: float) -> Interval:
    return Interval(math.nextafter(value, -math.inf), math.nextafter(value, math.inf))


def _sum(a: float, b: float) -> Interval:
    total = a + b
    if math.isnan(total):
        return EVERYTHING
    return Interval(total, total) if total - a == b and total - b == a else _around(total)


def _product(a: float, b: float) -> Interval:
    return _around(a * b) if a and b else _ZERO


def _outwards(value: arb) -> Interval:
    if not value.is_finite():
        return EVERYTHING
    middle = float(value.mid())
    if math.isfinite(middle) and value == arb(middle):
        return Interval(middle, middle)
    low, high = _around(float(value.lower())).low, _around(float(value.upper())).high
    return Interval(max(low, 0.0) if value > 0 else low, min(high, 0.0) if value < 0 else high)


def _rising(function: Callable[[arb], arb], x: Interval, values: Interval = EVERYTHING) -> Interval:
    """An increasing function, all of whose `values` are given."""

    def at(end: float) -> Interval:
        return _outwards(function(arb(end))) if math.isfinite(end) else values

    return Interval(max(at(x.low).low, values.low), min(at(x.high).high, values.high))


def _within(x: Interval, low: float, high: float) -> Interval:
    return Interval(min(max(x.low, low), high), max(min(x.high, high), low))


_POSITIVE = Interval(0.0, math.inf)
_QUARTER_TURN = _around(math.pi / 2)
_ANGLES = Interval(-_QUARTER_TURN.high, _QUARTER_TURN.high)


def _reciprocal(x: Interval) -> Interval:
    if x.low < 0 < x.high or x == _ZERO:
        return EVERYTHING
    if x.high <= 0:
        return -_reciprocal(-x)
    return Interval(
        max(_around(1 / x.high).low, 0.0), _around(1 / x.low).high if x.low else math.inf
    )


def _exp(x: Interval) -> Interval:
    return _rising(arb.exp, x, _POSITIVE)


def _log(x: Interval) -> Interval:
    return _rising(arb.log, _within(x, 0.0, math.inf))


def _power(x: Interval, exponent: sp.Rational) -> Interval:
    if exponent < 0:
        return _reciprocal(_power(x, -exponent))
    if exponent.is_Integer:
        whole = int(exponent)
        if whole % 2:
            return _rising(lambda end: end**whole, x)
        return _rising(lambda end: end**whole, abs(x), _POSITIVE)
    base = _within(x, 0.0, math.inf)
    return _rising(lambda end: end if end == 0 else end ** ball(exponent), base, _POSITIVE)


def _meets(x: Interval, phase: float, period: float) -> bool:
    """Whether x may hold (phase + k·period)·π for a whole k."""
    turns = [(arb(end) / arb.pi() - phase) / period for end in (x.low, x.high)]
    first, last = hull(map(_outwards, turns)).low, hull(map(_outwards, turns)).high
    return not last - first < 1 or math.floor(last) >= first


def _wave(function: Callable[[arb], arb], x: Interval, crest: float) -> Interval:
    ends = hull(_outwards(function(arb(end))) for end in (x.low, x.high))
    low = -1.0 if _meets(x, crest + 1, 2) else ends.low
    return _within(Interval(low, 1.0 if _meets(x, crest, 2) else ends.high), -1.0, 1.0)


def _tan(x: Interval) -> Interval:
    return EVERYTHING if _meets(x, 0.5, 1) else _rising(arb.tan, x)


def _asin(x: Interval) -> Interval:
    return _rising(arb.asin, _within(x, -1.0, 1.0), _ANGLES)


def _atan2(y: Interval, x: Interval) -> Interval:
    if x.low > 0:
        return _rising(arb.atan, y * _reciprocal(x), _ANGLES)
    if 0 not in y:
        axis = _QUARTER_TURN if y.low > 0 else -_QUARTER_TURN
        return axis - _rising(arb.atan, x * _reciprocal(y), _ANGLES)
    return _ANGLES + _ANGLES


def _sign(x: Interval) -> Interval:
    return Interval(*(float((end > 0) - (end < 0)) for end in (x.low, x.high)))


def _floor(x: Interval) -> Interval:
    return Interval(*(end // 1 if math.isfinite(end) else end for end in (x.low, x.high)))


def _mod(x: Interval, m: Interval) -> Interval:
    turns = _floor(x * _reciprocal(m))
    return x - m * turns if turns.width == 0 else hull((_ZERO, m))


def _where(condition: Interval, x: Interval, y: Interval) -> Interval:
    return y if condition == _ZERO else hull((x, y)) if 0 in condition else x


_RULES: dict[type, Callable[..., Interval]] = {
    sp.Add: lambda *terms: reduce(Interval.__add__, terms),
    sp.Mul: lambda *factors: reduce(Interval.__mul__, factors),
    sp.exp: _exp,
    sp.log: _log,
    sp.sin: lambda x: _wave(arb.sin, x, 0.5),
    sp.cos: lambda x: _wave(arb.cos, x, 0.0),
    sp.tan: _tan,
    sp.cot: lambda x: _tan(_QUARTER_TURN - x),
    sp.asin: _asin,
    sp.acos: lambda x: _QUARTER_TURN - _asin(x),
    sp.atan: lambda x: _rising(arb.atan, x, _ANGLES),
    sp.atan2: _atan2,
    sp.sinh: lambda x: _rising(arb.sinh, x),
    sp.cosh: lambda x: _rising(arb.cosh, abs(x), _ONE + _POSITIVE),
    sp.tanh: lambda x: _rising(arb.tanh, x, Interval(-1.0, 1.0)),
    sp.asinh: lambda x: _rising(arb.asinh, x),
    sp.acosh: lambda x: _rising(arb.acosh, _within(x, 1.0, math.inf), _POSITIVE),
    sp.atanh: lambda x: _rising(arb.atanh, _within(x, -1.0, 1.0)),
    functions.Floor: _floor,
    functions.Modulo: _mod,
    sp.Abs: abs,
    sp.sign: _sign,
    functions.Magnitude: abs,
    functions.Sign: _sign,
    functions.Less: lambda a, b: Interval(float(a.high < b.low), float(a.low < b.high)),
    functions.LessEqual: lambda a, b: Interval(float(a.high <= b.low), float(a.low <= b.high)),
    functions.Where: _where,
    functions.Minimum: lambda a, b: Interval(min(a.low, b.low), min(a.high, b.high)),
    functions.Maximum: lambda a, b: Interval(max(a.low, b.low), max(a.high, b.high)),
    functions.Reciprocal: lambda x: hull((_reciprocal(x), _ZERO)) if 0 in x else _reciprocal(x),
}


def _apply(node: sp.Expr, visit: Callable[[sp.Expr], Interval]) -> Interval:
    if node.is_Pow or isinstance(node, Power):
        base, exponent = map(visit, node.args)
        if node.args[1].is_Rational:
            return _power(base, node.args[1])
        if not exponent.width and exponent.low.is_integer() and exponent.low:
            return _power(base, sp.Integer(int(exponent.low)))
        size = _exp(exponent * _log(abs(base)))
        # A negative base has a real power wherever the exponent is whole.
        return size if base.low >= 0 else hull((-size, size))
    if isinstance(node, lookups.Interp | lookups.InterpSlope):
        return _table(node, visit(node.args[0]), visit)
    if isinstance(node, Root):
        given = map(visit, node.args[2:])
        return _outwards(root(node, [arb(x.low).union(arb(x.high)) for x in given]))
    if isinstance(node, lookups.Interp2):
        return visit(node.spelt_out())
    if isinstance(node, lookups.Entry):
        at = _within(visit(node.args[0]), 0.0, len(node.args[1]) - 1.0)
        # Rounding outwards has moved a whole position only slightly.
        return hull(map(visit, node.args[1][round(at.low) : round(at.high) + 1]))
    rule = _RULES.get(type(node))
    return EVERYTHING if rule is None else rule(*map(visit, node.args))


def _table(node: sp.Expr, x: Interval, visit: Callable[[sp.Expr], Interval]) -> Interval:
    xs, ys = ([visit(entry) for entry in column] for column in node.args[1:])
    is_slope = isinstance(node, lookups.InterpSlope)
    parts = [_ZERO if is_slope else ys[0]] if x.low <= xs[0].high else []
    if x.high >= xs[-1].low:
        parts.append(_ZERO if is_slope else ys[-1])
    for left, right, start, end in zip(xs, xs[1:], ys, ys[1:], strict=False):
        if x.high >= left.low and x.low <= right.high:
            slope = (end - start) * _reciprocal(right - left)
            value = start + slope * (_within(x, left.low, right.high) - left)
            parts.append(slope if is_slope else value)
    return hull(parts)
