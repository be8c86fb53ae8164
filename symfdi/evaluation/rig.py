"""The delays and stuck signals of `simulation.instruments.Rig`, in a step program."""

from collections.abc import Sequence

import numpy as np

from codegen.program import operations
from codegen.program.builder import Builder
from codegen.program.operations import stack, where
from codegen.program.values import Value
from modelspec.model import Model
from modelspec.timeline import timeline
from symfdi.simulation.instruments import Instruments


class Rig:
    """Ask what acts and what is read, and at the end let it `remember` the sample."""

    def __init__(self, builder: Builder, model: Model, faults: Value) -> None:
        self._builder, self._faults, self.line = builder, faults, timeline(model)
        self.actuators, self._sensors = (
            Instruments(model, signals, operations) for signals in (model.inputs, model.outputs)
        )
        self._started = builder.memory("started")
        self._commands, self._truths = (
            [builder.memory(f"{kind}{k}", np.zeros(age)) for k, age in enumerate(ages)]
            for kind, ages in (
                ("command", self.line.input_ages[0]),
                ("truth", self.line.output_ages),
            )
        )
        self._acting = builder.memory("acting", np.zeros(len(model.inputs)))
        self._reading = builder.memory("reading", np.zeros(len(model.outputs)))

    def _lines(self, pasts: Sequence[Value], now: Value) -> list[Value]:
        return [stack([now[k], where(self._started, past, now[k])]) for k, past in enumerate(pasts)]

    def _aged(self, pasts: Sequence[Value], now: Value, ages: Sequence[int]) -> Value:
        if not any(ages):
            return now
        return stack([line[age] for line, age in zip(self._lines(pasts, now), ages, strict=True)])

    def acting(self, piece: int, commands: Value) -> Value:
        first, now = (
            self._aged(self._commands, commands, self.line.input_ages[p]) for p in (0, piece)
        )
        return self.actuators.unless_stuck(
            now, where(self._started, self._acting, first), self._faults
        )

    def reading(self, truths: Value, noise: Value) -> Value:
        read = self._sensors.read(self._aged(self._truths, truths, self.line.output_ages) + noise)
        return self._sensors.unless_stuck(
            read, where(self._started, self._reading, read), self._faults
        )

    def remember(self, commands: Value, truths: Sequence[Value], reading: Value) -> None:
        """`truths` has the outputs at the start of each piece."""
        store = self._builder.store
        store(self._started, 1)
        store(self._acting, self.acting(len(truths) - 1, commands))
        store(self._reading, reading)
        for past, line in zip(self._commands, self._lines(self._commands, commands), strict=True):
            store(past, line[:-1])
        for k, line in enumerate(self._lines(self._truths, truths[0])):
            store(self._truths[k], stack([truths[self.line.taps[k]][k], line[1:]])[:-1])
