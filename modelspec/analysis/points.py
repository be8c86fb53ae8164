"""The operating points at which a plant is linearised, and its exact matrices there."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache

import sympy as sp
from flint import arb

from modelspec.analysis.exact.balls import ball, precision
from modelspec.analysis.exact.elimination import Row, floating
from modelspec.analysis.exact.numbers import Arithmetic, Number, Real, Undecided, enclosure, number
from modelspec.analysis.exact.powers import with_values
from modelspec.analysis.exact.ring import Ring
from modelspec.analysis.exact.rounding import (
    RoundedArithmetic,
    doubted,
    doubts,
    holds_long_numbers,
    is_rounded,
)
from modelspec.analysis.exact.system import System
from modelspec.analysis.intervals import Interval, enclose, may_jump, point_box
from modelspec.analysis.modes import MOST_MODES, modes_of
from modelspec.curvature import slopes_to_judge
from modelspec.derivatives import jacobian
from modelspec.functions import Piecewise
from modelspec.graph import parts
from modelspec.model import Input, Model, names, symbols

Point = Mapping[sp.Symbol, sp.Expr]

NOMINAL = 0
WRITTEN = -1  # the nominal point, with rounded numbers taken as exact
NEARBY = (1, 2)  # on opposite sides of the nominal point
SPREAD = (3, 4, 5, 6)  # anywhere in the declared ranges
EDGES = (7, 8)  # near their upper and their lower ends, which a dead zone seldom covers
_POINTS_IN_A_MODE = 10


def in_mode(point: int, mode: int | None) -> int:
    """The number of that point, with the switches as in that one of `modes_of`."""
    return point if mode is None else point + _POINTS_IN_A_MODE * (mode + 1)


def mode_numbers(model: Model) -> range:
    return range(min(len(modes_of(model)), MOST_MODES))


@lru_cache(maxsize=16)
def system_matrix(model: Model) -> dict[tuple[int, int], sp.Expr]:
    """The nonzero entries of [A E F; C Ey Fy], with the parameters' values put in."""
    d = slopes_to_judge(model)
    n, q = len(model.states), len(model.disturbances)
    blocks = (d.A, 0, 0), (d.E, 0, n), (d.F, 0, n + q), (d.C, n, 0), (d.Ey, n, n), (d.Fy, n, n + q)
    entries = {
        (top + row, left + column): with_values(entry, model.parameter_values)
        for block, top, left in blocks
        for (row, column), entry in block.todok().items()
    }
    return {index: entry for index, entry in entries.items() if entry != 0}


def columns_of(model: Model, signals: Sequence[str]) -> list[int]:
    """Where these disturbances and faults stand in the system matrix."""
    order = names((*model.disturbances, *model.faults))
    return [len(model.states) + order.index(name) for name in signals]


def _columns_in_play(model: Model, signals: Sequence[str]) -> tuple[int, ...]:
    return (*range(len(model.states)), *columns_of(model, signals))


@lru_cache(maxsize=16)
def _varying_columns(model: Model) -> frozenset[int]:
    return frozenset(j for (_, j), entry in system_matrix(model).items() if entry.free_symbols)


def varies(model: Model, signals: Sequence[str]) -> bool:
    """Whether A, C or a direction of these signals depends on the operating point."""
    return not _varying_columns(model).isdisjoint(_columns_in_play(model, signals))


@lru_cache(maxsize=128)
def operating_point(model: Model, index: int) -> Point:
    """What the slopes depend on, at `NOMINAL` or at one of the seeded points."""
    d = slopes_to_judge(model)
    used = set().union(*(slopes.free_symbols for slopes in (d.C, d.Ey, d.F, d.Fy)))
    signals = [*model.states, *model.inputs, *(x for x in model.disturbances if x.symbol in used)]
    nominal = {symbol: model.nominal_point[symbol] for symbol in symbols(signals)}
    if index in (NOMINAL, WRITTEN):
        return nominal
    mode, index = divmod(index, _POINTS_IN_A_MODE)
    settings = modes_of(model)[mode - 1].settings if mode else {}
    draw, point = random.Random(index), {}
    for signal in signals:
        centre = float(nominal[signal.symbol])
        reach = abs(centre) or 1.0
        low, high = map(float, signal.range or (centre - reach / 2, centre + reach / 2))
        if setting := settings.get(signal.symbol):
            share = sp.Rational(random.Random(index).randrange(1, 997), 997)
            point[signal.symbol] = setting.low + share * (setting.high - setting.low)
            continue
        if isinstance(signal, Input) and signal.values:
            point[signal.symbol] = signal.nominal if index in NEARBY else draw.choice(signal.values)
            continue
        if index in SPREAD:
            value = draw.uniform(low, high)
        elif index in EDGES:
            inset = draw.uniform(0.001, 0.01) * (high - low)
            value = high - inset if index == EDGES[0] else low + inset
        else:
            step = draw.uniform(0.002, 0.02) * min(high - low, abs(centre) or high - low)
            upwards = centre <= low or (index == NEARBY[0] and centre < high)
            value = centre + step if upwards else centre - step
        point[signal.symbol] = sp.Rational(f"{value:.7g}")
    return point


def acts(model: Model, signal: str) -> bool:
    """Whether a disturbance or fault is left in the equations once the parameters are put in."""
    symbol = next(s.symbol for s in (*model.disturbances, *model.faults) if s.name == signal)
    return any(
        symbol in with_values(equation, model.parameter_values).free_symbols
        for equation in (*model.dynamics, *model.measurements)
        if symbol in equation.free_symbols
    )


def without_slope(model: Model) -> list[str]:
    """The signals that act on the plant but on none of its linearisations, as d² does at 0."""
    sloped = {column for _, column in system_matrix(model)}
    signals = enumerate(names((*model.disturbances, *model.faults)), len(model.states))
    return [name for column, name in signals if column not in sloped and acts(model, name)]


def on_kink(model: Model, signals: Sequence[str]) -> bool:
    """Whether the equations have no one slope at the nominal point, in a state or these signals."""
    return not _kinked_columns(model).isdisjoint(_columns_in_play(model, signals))


@lru_cache(maxsize=16)
def _kinked_columns(model: Model) -> frozenset[int]:
    centres = {s: float(x) for s, x in {**operating_point(model, NOMINAL), **model.healthy}.items()}
    parameters = point_box(model.parameter_values)
    close, wide = (
        {s: Interval(x - r * (abs(x) or 1), x + r * (abs(x) or 1)) for s, x in centres.items()}
        | parameters
        for r in (1e-14, 1e-9)
    )

    def jumps(entry: sp.Expr) -> bool:
        if not parts(entry, Piecewise):
            return False
        # The bounds of a continuous function close in as the box does.
        bounds = enclose(entry, close)
        is_narrow = bounds.width < 1e-9 * bounds.magnitude or not bounds.width
        return not is_narrow and not bounds.width < enclose(entry, wide).width / 2

    kinked = {column for (_, column), entry in system_matrix(model).items() if jumps(entry)}
    # The matrix shows neither a jump of the equations themselves nor a kink in an unknown input.
    variables = symbols((*model.states, *model.disturbances, *model.faults))
    columns = {symbol: column for column, symbol in enumerate(variables)}
    for equation in (*model.dynamics, *model.measurements):
        inside = set().union(*(node.free_symbols for node in parts(equation, Piecewise)))
        for symbol in inside & columns.keys():
            if (may_jump(equation, close, [symbol]) and jumps(equation)) or (
                symbol in model.healthy and jumps(jacobian(sp.Matrix([equation]), [symbol])[0])
            ):
                kinked.add(columns[symbol])
    return frozenset(kinked)


@lru_cache(maxsize=16)
def rounded_entries(model: Model) -> frozenset[tuple[int, int]]:
    """Those of the system matrix that hold a number with the many digits of floating point."""
    entries = system_matrix(model) if holds_long_numbers(model.source.text) else {}
    return frozenset(index for index, entry in entries.items() if is_rounded(entry))


def _is_rational_function(entry: sp.Expr) -> bool:
    return not parts(entry, sp.Function) and all(n.exp.is_Integer for n in parts(entry, sp.Pow))


class Linearisation:
    """The system matrix at one point, from which any choice of signals and sensors is cut."""

    def __init__(self, model: Model, point_number: int) -> None:
        point = operating_point(model, point_number)
        self._model = model
        self._rounded = rounded_entries(model) if point_number != WRITTEN else frozenset()
        # Any other point is only a sample.
        self._seeks_proof = point_number in (NOMINAL, WRITTEN) and not self._rounded
        self._bits = 384 + 16 * len(model.states)  # elimination loses some bits for each state
        entries = system_matrix(model)
        # SymPy is slow to take roots exactly, and at a sample nothing is gained by it.
        exact = {
            index: entry.xreplace(point) if entry.free_symbols else entry
            for index, entry in entries.items()
            if self._seeks_proof or not entry.free_symbols or _is_rational_function(entry)
        }
        self._ring = Ring({entry for entry in exact.values() if not entry.is_Number})
        self._rows: list[Row] = [{} for _ in (*model.states, *model.outputs)]
        self._undefined: set[tuple[int, int]] = set()
        self._assumed_zero: set[tuple[int, int]] = set()
        with precision(self._bits):
            known = {symbol: ball(value) for symbol, value in point.items()}
            for index, entry in entries.items():
                value = number(exact[index]) if index in exact else Real(ball(entry, known), None)
                self._put(index, value)
            if self._rounded:
                self._doubt()

    def _doubt(self) -> None:
        model, rows = self._model, self._rows
        n = len(model.states)
        matrix = floating(rows, range(n + len(model.disturbances) + len(model.faults)))
        held = {(i, j): matrix[i, j] for i, j in self._rounded if 0 < abs(matrix[i, j]) < math.inf}
        for (i, j), doubt in doubts(held, matrix, n).items():
            rows[i][j] = doubted(enclosure(rows[i][j]), doubt)
            if not rows[i][j]:
                del rows[i][j]

    def _put(self, index: tuple[int, int], value: Number) -> None:
        if type(value) is Real and not value.ball.is_finite():
            self._undefined.add(index)
        elif value and not (type(value) is Real and self._is_zero(index, value)):
            self._rows[index[0]][index[1]] = value

    def _is_zero(self, index: tuple[int, int], value: Real) -> bool:
        arithmetic = Arithmetic(self._ring)
        try:
            is_zero = arithmetic.is_zero(value, size=arb(1))
        except Undecided:
            self._undefined.add(index)
            return True
        if not arithmetic.proved:
            self._assumed_zero.add(index)
        return is_zero

    @contextmanager
    def system(
        self, signals: Sequence[str], sensors: Sequence[int] | None = None, strict: bool = True
    ) -> Iterator[System]:
        """The plant with these unknown inputs, in this order, and these outputs (by default all).

        Its arithmetic has the right precision only inside the `with` block. An undefined entry
        raises `Undecided`, or is left out if not `strict`.
        """
        n = len(self._model.states)
        sensors = range(len(self._model.outputs)) if sensors is None else sensors
        rows = [*range(n), *(n + sensor for sensor in sensors)]
        place = {j: k for k, j in enumerate(_columns_in_play(self._model, signals))}

        def meets(entries: set[tuple[int, int]]) -> bool:
            return any(column in place and row in rows for row, column in entries)

        if strict and meets(self._undefined):
            raise Undecided("the equations have no finite slope at this operating point")
        kind = RoundedArithmetic if self._rounded else Arithmetic
        arithmetic = kind(self._ring, self._seeks_proof)
        arithmetic.proved = not (self._rounded or meets(self._assumed_zero))
        cut = [{place[j]: x for j, x in self._rows[i].items() if j in place} for i in rows]
        with precision(self._bits):
            yield System(arithmetic, cut[:n], cut[n:])


@lru_cache(maxsize=64)
def linearised(model: Model, index: int) -> Linearisation:
    return Linearisation(model, index)
