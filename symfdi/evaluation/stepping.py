"""Crossing one sample by Runge-Kutta steps with error control, as part of a step program."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.program.control import repeat, when
from codegen.program.operations import clip, largest, maximum, minimum, sqrt, square, total, where
from codegen.program.values import Value
from modelspec.numeric import Array

# Dormand and Prince's pair of orders 5 and 4. The last stage is at the step's result.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_ROUNDS, _DEPTH = 8, 4  # nested loops of at most 4096 steps in all, cheap to leave early
# A step's error as a share of the resolution. It eases as steps add up, to get past chatter.
_TIGHTEST, _LOOSEST, _EASING = 1e-5, 0.03, 16
_RELATIVE = 1e-10
_MARGIN = 4e-15  # of the time: a jump on either end of a step belongs to one side only


def cross(
    rates: Callable[[Value, Value], Value],
    x: Value,
    start: Value,
    end: Value,
    stride: Value,
    *,
    resolution: Array,
    switches: Array,
    alive: Callable[[Value], Value],
) -> tuple[Value, Value, Value]:
    """The last state, the next step's length, and whether the steps ran out before the `end`.

    No step spans one of the `switches` in time, and none is taken from a state that is not `alive`.
    """
    margin = _MARGIN * end

    def step(x: Value, t: Value, stride: Value, count: Value) -> Sequence[Value]:
        stop = end
        if len(switches):
            ahead = (t + 4 * margin < switches) & (end - 4 * margin > switches)
            stop = -largest(where(ahead, -switches, -end))
        h = minimum(stride, stop - t)
        slopes = [rates(t + margin, x)]
        for weights in _STAGES:
            new = x + h * _mix(weights, slopes)
            slopes.append(rates(clip(t + sum(weights) * h, t + margin, stop - margin), new))
        share = minimum(_TIGHTEST * (1 + square(count / _EASING)), _LOOSEST)
        allowed = share * resolution + _RELATIVE * abs(x)
        error = sqrt(total(square(h * _mix(_ERROR, slopes) / allowed)))
        good, arrives = error <= 1, stride >= stop - t
        fitting = h * clip(0.8 / sqrt(sqrt(error + 1e-30)), 0.1, 4)
        return (
            where(good, new, x),
            where(good, where(arrives, stop, t + h), t),
            where(good & arrives, maximum(stride, fitting), fitting),
            count + 1,
        )

    def unfinished(x: Value, t: Value) -> Value:
        return (t < end) & alive(x)

    def rounds(depth: int) -> Callable[..., Sequence[Value]]:
        def body(*carried: Value) -> Sequence[Value]:
            further = repeat(_ROUNDS, rounds(depth - 1), carried) if depth else step(*carried)
            return when(unfinished(*carried[:2]), further, carried)

        return body

    x, t, stride, _ = repeat(_ROUNDS, rounds(_DEPTH - 1), [x, start, stride, np.zeros(1)])
    return x, stride, unfinished(x, t)


def _mix(weights: Sequence[float], slopes: Sequence[Value]) -> Value:
    first, *others = (w * slope for w, slope in zip(weights, slopes, strict=True) if w)
    return sum(others, first)
