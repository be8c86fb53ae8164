"""Whether a fault is still there, going by its estimated size.

A filter slowly takes a lasting fault for the truth, so a quiet detector does not prove that the
fault has gone. The member that ignores the fault is not fooled.
"""

from dataclasses import dataclass

from codegen.program.builder import Builder
from codegen.program.operations import maximum, minimum, sqrt, where
from codegen.program.values import Value

_WEIGHT = 0.25  # of the newest sample in the smoothed size


@dataclass(frozen=True)
class Estimate:
    """A fault's size at this sample, if it is the one that occurred."""

    size: Value
    variance: Value


@dataclass(frozen=True)
class Presence:
    size: Value  # smoothed
    faded: Value  # no longer stands out
    vanished: Value  # stood out plainly, and is plainly gone


def follow(builder: Builder, fault: str, estimate: Estimate, fed: Value, alarm: Value) -> Presence:
    last_size, last_peak, last_noise = (
        builder.memory(f"presence.{fault}.{part}") for part in ("size", "peak", "noise")
    )
    size = where(fed, last_size + _WEIGHT * (estimate.size - last_size), last_size).named("size")
    deviation = where(fed, sqrt(maximum(estimate.variance, 0)), last_noise).named("deviation")
    # The yardstick never grows during an alarm: losing sight of a fault is not its end.
    noise = where(alarm & (last_noise > 0), minimum(deviation, last_noise), deviation)
    peak = where(alarm, maximum(abs(size) - 2 * deviation, last_peak), 0)
    builder.store(last_size, size)
    builder.store(last_peak, peak)
    builder.store(last_noise, noise)
    return Presence(
        size,
        faded=abs(size) <= maximum(0.3 * peak, noise),
        vanished=(peak > 5 * noise) & (abs(size) <= minimum(0.1 * peak, 2 * noise)),
    )
