"""Signals that wrap round: headings, bearings, encoders and counters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives
from modelspec.functions import Modulo
from modelspec.graph import Named, parts, rewritten, written_size
from modelspec.model import LARGEST_WRITTEN_OUT, Model, Output, State
from modelspec.numeric import Array
from modelspec.operating_points import evaluator, operating_points
from modelspec.substitution import substituted

_WHOLE_TURN = 0.99  # of the period, as the ranges [0, 6.28] and [0, 4095] are meant


def periods(signals: Sequence[State | Output]) -> Array:
    """Zero for a signal that has none."""
    return np.array([float(signal.period or 0) for signal in signals])


def turn_starts(signals: Sequence[State | Output]) -> Array:
    """Where each one's turn begins: with its range, or so that a narrow range is in the middle."""
    spans = [
        signal.range or (-(signal.period or 0) / 2, (signal.period or 0) / 2) for signal in signals
    ]
    (low, high), lengths = np.array(spans, float).reshape(-1, 2).T, periods(signals)
    return np.where(high - low >= _WHOLE_TURN * lengths, low, (low + high - lengths) / 2)


def wrapped(values: Array, signals: Sequence[State | Output]) -> Array:
    if not (lengths := periods(signals)).any():
        return values
    return values - lengths * np.floor(
        (values - turn_starts(signals)) / np.where(lengths, lengths, 1)
    )


def unwrapped(readings: Array, outputs: Sequence[Output]) -> Array:
    """With each reading in the turn that is nearest to the one before."""
    result = readings.copy()
    for column, length in zip(result.T, periods(outputs), strict=True):
        if length:
            read = np.isfinite(column)
            column[read] = np.unwrap(column[read], period=length)
    return result


def with_period(model: Model, output: Output) -> Output:
    """The period that an output has through `atan2`, `mod` or a periodic state.

    A sum takes it only as an angle does, in radians or degrees. A force that grows with a slip
    angle has none.
    """
    states = {x.symbol: x for x in model.states if x.period}
    equation = output.equation
    turning = parts(equation, sp.atan2, Modulo) or states.keys() & equation.free_symbols
    if not turning or output.limits or written_size(equation) > LARGEST_WRITTEN_OUT:
        return output
    constants = model.parameter_values | {fault.symbol: sp.S.Zero for fault in model.faults}
    terms = list(_terms(equation, constants))
    offset = sp.Add(*(weight for weight, term in terms if term == 1))
    terms = [(weight, term) for weight, term in terms if term != 1 and weight != 0]
    turns = []
    for weight, term in terms:
        turn = (-sp.pi, sp.pi) if isinstance(term, sp.atan2) else None
        if isinstance(term, Modulo) and (modulus := substituted(term.args[1], constants)).is_number:
            turn = sp.S.Zero, modulus
        elif term in states:
            start = sp.nsimplify(turn_starts([states[term]])[0], [sp.pi])
            turn = start, start + states[term].period
        if turn and (len(terms) == 1 or abs(weight) in (1, 180 / sp.pi)):
            turns.append(tuple(sorted((weight * end + offset for end in turn), key=float)))
    if len(lengths := {high - low for low, high in turns}) != 1:
        return output
    if (period := lengths.pop()) != (output.period or period):
        return output
    if len(terms) > 1 or isinstance(term := terms[0][1], sp.atan2):
        return replace(output, period=period)
    if isinstance(term, Modulo):  # the instrument wraps it, and the plant is as smooth as without
        equation = rewritten(equation, lambda layer: layer.xreplace({term: term.args[0]}))
    span = output.range if output.period else output.range or turns[0]
    return replace(output, equation=equation, period=period, range=span, wraps=True)


def _terms(
    expression: sp.Expr, constants: dict[sp.Symbol, sp.Expr]
) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """As a sum of constants times what varies."""
    varying = [x for x in sp.Mul.make_args(expression) if not x.free_symbols <= constants.keys()]
    if not varying:
        yield substituted(expression, constants), sp.S.One
    elif isinstance(expression, Named):
        yield from _terms(expression.meaning, constants)
    elif expression.is_Add:
        yield from (term for part in expression.args for term in _terms(part, constants))
    elif expression.is_Mul and len(varying) == 1:
        factor = substituted(expression / varying[0], constants)
        yield from ((factor * weight, term) for weight, term in _terms(varying[0], constants))
    else:
        yield sp.S.One, expression


@lru_cache(maxsize=16)
def free_turns(model: Model) -> Array:
    """Each state's period, if one turn more changes nothing in the equations; else zero.

    Two ends of a shaft are not free, since their difference twists it. Their turns are counted.
    """
    lengths, n = periods(model.states), len(model.states)
    if not lengths.any():
        return lengths
    equations = evaluator(model, derivatives(model).f.col_join(derivatives(model).h))
    points = operating_points(model, 8)
    points[1:] += np.random.default_rng(0).uniform(0, 1e-3, points[1:].shape) * (points[1:] == 0)
    here = equations(points)[:, :, 0]
    for k in np.flatnonzero(lengths):
        change = equations(points + lengths[k] * np.eye(points.shape[1])[k])[:, :, 0] - here
        allowed = np.append(lengths * (np.arange(n) == k) * model.discrete, periods(model.outputs))
        left = change - allowed * np.round(change / np.where(allowed, allowed, 1))
        lengths[k] *= not (np.abs(left) > 1e-9 * (np.fmax.reduce(np.abs(here)) + allowed)).any()
    return lengths
