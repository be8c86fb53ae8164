"""The modes of a plant: the values of its switches at which other branches are taken.

A switch is an input that has `values` or that a condition depends on, or a state that is compared
by `==`. Random points would never meet a branch that holds at one value, and seldom one that holds
for a few.
"""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise, product

import numpy as np
import sympy as sp

from modelspec.analysis.exact.powers import with_values
from modelspec.derivatives import is_affine
from modelspec.functions import Less, LessEqual, Maximum, Minimum
from modelspec.graph import parts
from modelspec.model import Input, Model, State, symbols
from modelspec.numeric import lambdify
from modelspec.printing import to_text

MOST_MODES = 24
_GRID = 1024  # on which a condition that is not linear is searched
_COMPARISONS = (Less, LessEqual, Minimum, Maximum)


@dataclass(frozen=True)
class Setting:
    """One value of a switch, or those strictly between two."""

    low: sp.Expr
    high: sp.Expr
    text: str

    @property
    def middle(self) -> sp.Expr:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Mode:
    settings: Mapping[sp.Symbol, Setting]

    @property
    def text(self) -> str:
        return " and ".join(setting.text for setting in self.settings.values())


@lru_cache(maxsize=16)
def modes_of(model: Model) -> tuple[Mode, ...]:
    """None, or at least two. If there would be more than `MOST_MODES`, one more tells so."""
    conditions = _conditions(model)
    signals: list[Input | State] = [*model.inputs, *model.states]
    switches = {
        signal.symbol: _settings(signal, conditions)
        for signal in signals
        if any(signal.symbol in condition.free_symbols for condition in conditions)
    }
    declared = [signal for signal in model.inputs if signal.values]
    switches |= {u.symbol: [_only(u.name, value) for value in u.values] for u in declared}
    telling = [*conditions, *symbols(declared)]
    switches = {symbol: settings for symbol, settings in switches.items() if len(settings) > 1}
    found: dict[tuple[sp.Expr, ...], Mode] = {}
    for settings in islice(_combinations(list(switches.values())), 16 * MOST_MODES):
        mode = Mode(dict(zip(switches, settings, strict=True)))
        point = model.nominal_point | {s: setting.middle for s, setting in mode.settings.items()}
        found.setdefault(tuple(condition.xreplace(point) for condition in telling), mode)
    return tuple(found.values())[: MOST_MODES + 1] if len(found) > 1 else ()


def _only(name: str, value: sp.Expr) -> Setting:
    return Setting(value, value, f"{name} = {to_text(value, 6)}")


def _combinations(choices: list[list[Setting]]) -> Iterator[tuple[Setting, ...]]:
    """If all are too many, each setting is at least met beside the others' first and last."""
    if math.prod(map(len, choices)) > MOST_MODES:
        for end, (index, settings) in product((0, -1), enumerate(choices)):
            for setting in settings:
                yield tuple(setting if k == index else c[end] for k, c in enumerate(choices))
    yield from product(*choices)


def _conditions(model: Model) -> dict[sp.Expr, bool]:
    """Of the healthy plant, and whether the equations may jump at each."""
    constants, inputs = model.parameter_values | model.healthy, set(symbols(model.inputs))
    nodes = parts(model.dynamics.col_join(model.measurements), *_COMPARISONS)
    found: dict[sp.Expr, bool] = {}
    for node in sorted(nodes, key=sp.default_sort_key):
        free, jumps = node.free_symbols - constants.keys(), isinstance(node, Less | LessEqual)
        if free and (free <= inputs or (len(free) == 1 and _is_of_equality(node, nodes))):
            sides = (with_values(side, constants) for side in node.args)
            condition = (type(node) if jumps else Less)(*sides)
            found[condition] = jumps or found.get(condition, False)
    return {condition: jumps for condition, jumps in found.items() if condition.free_symbols}


def _is_of_equality(node: sp.Expr, others: Container[sp.Expr]) -> bool:
    """`==` and `!=` are each read as two comparisons."""
    return isinstance(node, Less | LessEqual) and type(node)(*node.args[::-1]) in others


def _settings(signal: Input | State, conditions: Mapping[sp.Expr, bool]) -> list[Setting]:
    """In rising order. A value stands alone if it takes branches that its neighbours do not."""
    x, name = signal.symbol, signal.name
    own = [condition for condition in conditions if condition.free_symbols == {x}]
    edges = {root for condition in own for root in _roots(condition, signal)}
    # As in a*b == 1, which only switches that rest at their ends would meet.
    joint = any(
        x in c.free_symbols and c not in own and _is_of_equality(c, conditions) for c in conditions
    )
    edges |= set(signal.range or (sp.S.Zero, sp.S.One)) if joint else set()
    if not edges:
        return []
    reach = max(*map(abs, edges), 1)
    low, high = signal.range or (min(edges) - reach, max(edges) + reach)
    points = sorted({low, high, *(edge for edge in edges if low <= edge <= high)})

    def taken(value: sp.Expr) -> list[sp.Expr]:
        return [condition.xreplace({x: value}) for condition in own if conditions[condition]]

    alone = [
        point
        for k, point in enumerate(points)
        for beside in [points[max(k - 1, 0) : k] + points[k + 1 : k + 2]]
        if (joint and point in edges) or all(taken((point + p) / 2) != taken(point) for p in beside)
    ]
    settings = [_only(name, point) for point in alone]
    for a, b in pairwise(points):
        holds = [end not in alone and taken(end) == taken((a + b) / 2) for end in (a, b)]
        above, below = ("≤" if held else "<" for held in holds)
        text = f"{to_text(a, 6)} {above} " * bool(signal.range or a != low) + name
        text += f" {below} {to_text(b, 6)}" * bool(signal.range or b != high)
        settings.append(Setting(a, b, text))
    return sorted(settings, key=lambda setting: setting.middle)


def _roots(condition: sp.Expr, signal: Input | State) -> list[sp.Expr]:
    x, difference = signal.symbol, condition.args[0] - condition.args[1]
    if is_affine(difference, {x}):
        slope = difference.diff(x)
        return [-difference.xreplace({x: sp.S.Zero}) / slope] if slope != 0 else []
    function = lambdify([[x]], [difference])
    first, last = map(float, signal.range or (-16, 16))
    grid = np.linspace(first, last, _GRID + 1)
    with np.errstate(all="ignore"):
        signs = np.sign(function([grid])[0])
        crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        low, high = grid[crossings], grid[crossings + 1]
        for _ in range(50):
            middle = (low + high) / 2
            is_before = np.sign(function([middle])[0]) == signs[crossings]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    level = signs == 0
    level[1:-1] &= ~(level[:-2] & level[2:])
    return [sp.Rational(f"{root:.10g}") for root in (*grid[level], *low)][:MOST_MODES]
