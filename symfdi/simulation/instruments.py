"""What stands between a simulated plant and its log: delays, sticking, steps, limits and turns."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from modelspec.model import Logged, Model, Output, names
from modelspec.numeric import Array
from modelspec.periods import periods, turn_starts
from modelspec.timeline import timeline


class Instruments:
    """`operations` has `floor`, `clip` and `where`: NumPy's, or those of a step program."""

    def __init__(self, model: Model, signals: Sequence[Logged], operations: ModuleType) -> None:
        self._operations = operations
        self._steps = np.array([signal.resolution for signal in signals])
        self._limits = np.reshape([x.limits or (-np.inf, np.inf) for x in signals], (-1, 2)).T
        outputs = [x for x in signals if isinstance(x, Output)]
        self._turns = periods(outputs) * [y.wraps for y in outputs], turn_starts(outputs)
        stuck = [
            [f.effect == "stuck" and f.target == x for f in model.faults] for x in names(signals)
        ]
        self.stuck_by = np.reshape(stuck, (len(signals), len(model.faults))) * 1.0
        self._sticks, self._rounds, self._clips, self._wraps = (
            x.any() for x in (self.stuck_by, self._steps, np.isfinite(self._limits), self._turns[0])
        )

    def read(self, values: Any) -> Any:
        floor, steps, (lengths, starts) = self._operations.floor, self._steps, self._turns
        if self._rounds:
            rounded = steps * floor(values * (1 / np.where(steps, steps, 1)) + 0.5)
            values = self._operations.where(steps > 0, rounded, values)
        if self._clips:
            values = self._operations.clip(values, *self._limits)
        if self._wraps:
            values = values - lengths * floor((values - starts) / np.where(lengths, lengths, 1))
        return values

    def unless_stuck(self, values: Any, before: Any, faults: Any) -> Any:
        if not self._sticks:
            return values
        return self._operations.where(self.stuck_by @ abs(faults) > 0, before, values)


class Rig:
    """The instruments over one run. Before it, every signal was as at its first sample."""

    def __init__(self, model: Model, samples: int) -> None:
        self.line, self.actuators, self.sensors = (
            timeline(model),
            Instruments(model, model.inputs, np),
            Instruments(model, model.outputs, np),
        )
        self.sticks = bool(self.actuators.stuck_by.any() or self.sensors.stuck_by.any())
        self.faults = np.zeros(len(model.faults))
        self._is_direct = not (self.sticks or self.line.has_delays)
        kept = 0 if self._is_direct else samples
        self._commands, self._acting = np.zeros((kept, len(model.inputs))), np.zeros(0)
        self._truths, self._readings = np.zeros((2, kept, len(model.outputs)))
        self._taps, self._ages = np.array(self.line.taps), np.array(self.line.output_ages)

    def acting(self, k: int, piece: int, commands: Array, is_final: bool = False) -> Array:
        """What drives the plant in that piece of sample k."""
        if self._is_direct:
            return commands
        self._commands[k], rows = (
            commands,
            np.maximum(k - np.array(self.line.input_ages[piece], int), 0),
        )
        acting = self._commands[rows, np.arange(len(rows))]
        if len(self._acting):
            acting = self.actuators.unless_stuck(acting, self._acting, self.faults)
        if is_final:
            self._acting = acting
        return acting

    def tap(self, k: int, piece: int, truths: Array) -> None:
        np.copyto(self._truths[k], truths, where=self._taps == piece)

    def reading(self, k: int, truths: Array, noise: Array) -> Array:
        if self._is_direct:
            return self.sensors.read(truths + noise)
        self._truths[k] = truths
        if not k:
            self._first = truths
        late = self._truths[np.maximum(k - self._ages, 0), np.arange(len(truths))]
        read = self.sensors.read(np.where(k < self._ages, self._first, late) + noise)
        self._readings[k] = (
            self.sensors.unless_stuck(read, self._readings[k - 1], self.faults) if k else read
        )
        return self._readings[k]
