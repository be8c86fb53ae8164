"""The signals of the moment that a filter judges, out of their delays and safe to compute with."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, finite, floor, minimum, some, stack, where
from codegen.program.values import Value
from codegen.schemes.filtering.timing import Timing
from modelspec.model import ROUNDING, Input, Output, State
from modelspec.numeric import Array
from modelspec.periods import periods, turn_starts
from modelspec.timeline import monitor_timeline


class Sample:
    """`last_pieces` has the inputs of each piece of the last sample, and `last_u` is the first."""

    def __init__(self, builder: Builder) -> None:
        self._builder, model = builder, builder.model
        self._outputs, line = model.outputs, monitor_timeline(model)
        if seconds := float((line.lag + line.shift) * model.sample_time):
            builder.note(
                f"To wait for its delayed sensors, the monitor judges the plant as it was"
                f" {seconds:g} s before each sample. Its state and predictions are of then."
            )
        nominal = [float(signal.nominal) for signal in model.inputs]
        self.last_pieces = [
            builder.memory("last_u" + f"_{piece}" * (piece > 0), nominal)
            for piece in range(len(line.cuts))
        ]
        self.y = self._aligned(builder.y, line.output_ages, line.waits)
        self.present = finite(self.y).named("present").usually(True)
        self.timing = Timing(builder, self._line)
        pieces = self._acting(np.array(line.input_ages, int) + line.lag)
        known = [finite(u).usually(True) for u in pieces]
        self.inputs_known = (every(stack(known)) & self.timing.follows_on).named("inputs_known")
        held = [where(*parts) for parts in zip(known, pieces, self.last_pieces, strict=True)]
        self.u, self.last_u = held[0].named("held_u"), self.last_pieces[0]
        for last, u in zip(self.last_pieces, held, strict=True):
            builder.store(last, u)

    def only(self, present: Value) -> "Sample":
        other = copy(self)
        other.present = present
        return other

    def nearest(self, outputs: Value) -> Value:
        """These values of the outputs, each in the turn that is nearest to its reading."""
        if not (lengths := periods(self._outputs)).any():
            return outputs
        middle = where(self.present, self.y, turn_starts(self._outputs) + lengths / 2)
        return outputs - whole_turns(outputs - middle + lengths / 2, lengths)

    def _acting(self, ages: np.ndarray) -> list[Value]:
        builder, inputs = self._builder, self._builder.model.inputs
        if not (ages.any() or any(u.values or u.limits for u in inputs)):
            return [builder.u] * len(ages)
        lines = [
            self._line(u.name, _vetted(u, builder.u[k]), ages[:, k].max())
            for k, u in enumerate(inputs)
        ]
        return [stack([line[age] for line, age in zip(lines, row, strict=True)]) for row in ages]

    def _aligned(self, y: Value, ages: Sequence[int], waits: Sequence[int]) -> Value:
        """A reading of a time before the first sample is left out."""
        if not any((*ages, *waits)):
            return y
        seen = self._builder.memory("delays.samples_seen")
        self._builder.store(seen, minimum(seen + 1, max(ages)))
        y = where(seen > np.array(ages) - 0.5, y, np.inf)
        pairs = enumerate(zip(self._outputs, waits, strict=True))
        return stack([self._line(output.name, y[k], wait)[wait] for k, (output, wait) in pairs])

    def _line(self, name: str, newest: Value, length: int) -> Value:
        """The signal now and so many samples back; not finite where that is unknown."""
        if not length:
            return newest
        past = self._builder.memory(f"delays.of.{name}", np.full(length, np.inf))
        self._builder.store(past, (line := stack([newest, past]))[:-1])
        return line


def _vetted(signal: Input, logged: Value) -> Value:
    """Unknown where its instrument is at a limit, or where it has none of its values."""
    if signal.limits:
        low, high = signal.clipped_from
        return where((logged > low) & (logged < high), logged, np.inf)
    if signal.values:
        values = np.array(signal.values, float)
        matches = abs(logged - values) < ROUNDING * np.abs(values).max()
        return where(some(matches), values[None] @ matches, np.inf)
    return logged


def whole_turns(values: Value, lengths: Array) -> Value:
    """What to take off for them to lie from 0 to their periods. A period of 0 is none."""
    return lengths * floor(
        values * np.divide(1, lengths, np.zeros(len(lengths)), where=lengths > 0)
    )


def in_range(values: Value, signals: Sequence[State | Output]) -> Value:
    return values - whole_turns(values - turn_starts(signals), periods(signals))
