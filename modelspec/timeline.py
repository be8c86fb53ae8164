"""When each logged signal acts or was measured, counted in samples."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from modelspec.model import Model
from modelspec.numeric import Array


def in_samples(seconds: sp.Expr, sample_time: sp.Expr) -> Fraction:
    """To a thousandth of one, so that 0.3333 s is one sample of 1/3 s."""
    return Fraction(round(1000 * float(seconds / sample_time)), 1000)


@dataclass(frozen=True)
class Timeline:
    """Delays cut each sample into pieces, which begin at these fractions of it.

    In piece p, input i acts as it was logged `input_ages[p][i]` samples before. Output j reads the
    plant at the start of piece `taps[j]`, `output_ages[j]` samples before it is logged.

    A monitor judges a moment that is `lag` samples and a `shift` of part of one behind the log, so
    that it has every reading of that moment. Output j must wait `waits[j]` samples for that.
    """

    cuts: tuple[Fraction, ...]
    input_ages: tuple[tuple[int, ...], ...]
    taps: tuple[int, ...]
    output_ages: tuple[int, ...]
    lag: int
    shift: Fraction

    @property
    def spans(self) -> list[float]:
        return [
            float(end - start)
            for start, end in zip(self.cuts, (*self.cuts[1:], Fraction(1)), strict=True)
        ]

    @property
    def waits(self) -> list[int]:
        return [
            self.lag - age + (tap > 0) for age, tap in zip(self.output_ages, self.taps, strict=True)
        ]

    @property
    def memory(self) -> int:
        """The samples that a monitor needs before it knows what acts on the plant."""
        return self.lag + max(self.input_ages[0], default=0)

    @property
    def has_delays(self) -> bool:
        return any((*self.input_ages[0], *self.output_ages))


@lru_cache(maxsize=16)
def timeline(model: Model, shift: Fraction = Fraction(0)) -> Timeline:
    inputs, outputs = (
        [in_samples(signal.delay, model.sample_time) + moved for signal in signals]
        for signals, moved in ((model.inputs, shift), (model.outputs, -shift))
    )
    cuts = sorted({Fraction(0), *(x % 1 for x in inputs), *(-x % 1 for x in outputs)})
    return Timeline(
        cuts=tuple(cuts),
        input_ages=tuple(tuple(math.ceil(x - cut) for x in inputs) for cut in cuts),
        taps=tuple(cuts.index(-x % 1) for x in outputs),
        output_ages=tuple(map(math.ceil, outputs)),
        lag=math.floor(max(outputs, default=0)),
        shift=shift,
    )


@lru_cache(maxsize=16)
def monitor_timeline(model: Model) -> Timeline:
    """Shifted so that the readings fall as late in the monitor's samples as they can.

    An unknown input that is estimated from less than half of a sample gives an unstable filter.
    """
    parts = {in_samples(output.delay, model.sample_time) % 1 for output in model.outputs} or {
        Fraction(0)
    }
    return timeline(
        model, min(parts, key=lambda shift: (max((x - shift) % 1 for x in parts), shift))
    )


def beside_readings(model: Model, predictions: Array, readings: Array) -> Array:
    """A monitor's predictions, each in the row of its reading. One that has none is repeated."""
    line = monitor_timeline(model)
    if not (line.has_delays or line.lag):
        return predictions
    moved, first = readings.copy(), line.memory + 1
    for column, wait in enumerate(line.waits):
        made = predictions[max(first, wait) :, column]
        moved[max(first - wait, 0) :][: len(made), column] = made
    return moved
