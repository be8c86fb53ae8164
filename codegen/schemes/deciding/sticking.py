"""What is known of a stuck sensor or actuator besides its direction: that it does not move."""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import largest, maximum, minimum, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.sizes import Sizes
from codegen.schemes.filtering.sample import Sample
from modelspec.model import Fault, names
from modelspec.scales import scales

_MOVED = 10.0  # standard deviations, between two readings
_REPEATS = 4  # of one value, which a noisy sensor does not give by chance
_PREFERRED = 1.1  # a factor on a score, which only settles a tie with another fault of that sensor
_AWAY = 0.25  # of the furthest that a command has been from its stuck actuator


class Sticking:
    """Each result has a row for each fault. `alarmed` is as it was at the last sample."""

    def __init__(self, builder: Builder, sample: Sample, sizes: Sizes, alarmed: Value) -> None:
        self._builder, self._sample, self._alarmed = builder, sample, alarmed
        nothing = np.zeros(4)
        rows = [
            nothing
            if fault.effect != "stuck"
            else self._sensor(fault)
            if fault.kind == "sensor"
            else self._actuator(fault, sizes, index)
            for index, fault in enumerate(builder.model.faults)
        ]
        table = stack([np.zeros((0, 4)), *(as_value(row).T for row in rows)])
        self.ruled_out, self._frozen, self._is_sensor, still = (table[:, k] > 0 for k in range(4))
        self.hidden = still & (abs(sizes.peaks) > 0)  # it would not show now, and so has not gone

    def weighed(self, scores: Value, possible: Value) -> Value:
        own = where(self._is_sensor, scores * (1 / _PREFERRED), scores)
        return where(self._frozen & possible, _PREFERRED * largest(scores), own)

    def _sensor(self, fault: Fault) -> Value:
        builder, sample, alarmed = self._builder, self._sample, self._alarmed
        row = names(builder.model.outputs).index(str(fault.target))
        output, y, read = builder.model.outputs[row], sample.y[row], sample.present[row]
        last, first, repeats, was_frozen = (
            builder.memory(f"sticking.{fault.name}.{part}")
            for part in ("last", "first", "repeats", "frozen")
        )
        count = where(read, where(abs(y - last) > 0, 0, minimum(repeats + 1, _REPEATS)), repeats)
        # Its recovery moves the reading, and must not take the blame off it.
        frozen = (alarmed & (was_frozen > 0)) | (count >= _REPEATS)
        nearest = sample.nearest(first * np.ones(len(sample.y)))[row]
        reach = _MOVED * scales(builder.model).output_noise[row]
        moved = alarmed & read & (abs(y - nearest) > reach)
        builder.store(last, now := where(read, y, last))
        builder.store(first, where(alarmed, first, now))
        builder.store(repeats, count)
        builder.store(was_frozen, frozen)
        is_telling = (output.noise or 0) > output.resolution
        still = (count >= _REPEATS) if is_telling else ~moved
        return stack([moved & ~frozen, frozen & is_telling, 1, still])

    def _actuator(self, fault: Fault, sizes: Sizes, index: int) -> Value:
        command = self._sample.u[names(self._builder.model.inputs).index(str(fault.target))]
        last = self._builder.memory(f"sticking.{fault.name}.position")
        position = where(sizes.present[index], command + sizes.sizes[index], last)
        self._builder.store(last, position)
        room = maximum(_AWAY * abs(sizes.peaks[index]), 4 * sizes.deviations[index])
        return stack([0, 0, 0, abs(command - position) < room])
