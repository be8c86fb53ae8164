"""Whether a fault is still there, going by its estimated size.

A filter slowly takes a lasting fault for the truth, so a quiet detector does not prove that the
fault has gone. The member that ignores the fault is not fooled.
"""

from dataclasses import dataclass

from codegen.program.builder import Builder
from codegen.program.operations import clip, maximum, minimum, sqrt, square, where
from codegen.program.values import Value

_WEIGHT = 0.25  # of the newest sample in the smoothed size
_LEAST_JUMP = 8.0  # in jitters
_MEDIAN_STEP = 1.07
_SLOW_WEIGHT = 1 / 32
_FAINTEST = 0.01  # in deviations: the least lasting size that is told from noise


@dataclass(frozen=True)
class Estimate:
    """A fault's size at this sample, if it is the one that occurred."""

    size: Value
    variance: Value
    measured: Value | None = None  # whether this sample tells of it; by default if any is fed
    jitter: Value | None = None  # for a sensor's fault: the deviation due to its noise alone


@dataclass(frozen=True)
class Presence:
    size: Value  # smoothed
    faded: Value  # no longer stands out
    vanished: Value  # stood out plainly, and is plainly gone


def follow(
    builder: Builder, fault: str, estimate: Estimate, fed: Value, alarm: Value, calm: Value
) -> Presence:
    if estimate.measured is not None:
        fed = fed & estimate.measured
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
    faded = abs(size) <= maximum(0.3 * peak, noise)
    vanished = (peak > 5 * noise) & (abs(size) <= minimum(0.1 * peak, 2 * noise))

    # A size that is lost in the noise of one sample still shows in the mean of many.
    faint = 0.3 * peak < noise
    lingers, gone = _slow_view(builder, fault, estimate.size, deviation, fed, alarm | ~calm)
    faded, vanished = faded & ~(faint & lingers), vanished | (faint & faded & gone)
    if estimate.jitter is None:
        return Presence(size, faded, vanished)

    # Without its sensor a member may have little idea of the true reading, as of a position.
    # The size is then vague but its jumps are sharp, and the fault lasts until they cancel.
    net, largest = _jumps(builder, fault, estimate.size, estimate.jitter, fed, alarm | ~calm)
    vague = (largest > 0) & (largest < 5 * noise)
    undone = abs(net) <= 0.3 * largest
    return Presence(
        where(vague, net, size),
        faded=(vague & undone) | (~vague & faded),
        vanished=(vague & undone) | (~vague & vanished),
    )


def _slow_view(
    builder: Builder, fault: str, size: Value, deviation: Value, fed: Value, watching: Value
) -> tuple[Value, Value]:
    """Whether the mean of many sizes stands out, and whether it plainly did and has now gone.

    The errors of successive sizes may cancel or add up, so the mean is judged by its healthy past.
    """
    last_mean, last_top = (builder.memory(f"presence.{fault}.{part}") for part in ("mean", "top"))
    last_scatter = builder.memory(f"presence.{fault}.scatter", 0.25)
    told = fed & (deviation > 0)
    score = clip(size / where(told, deviation, 1), -3, 3)
    mean = where(told, last_mean + _SLOW_WEIGHT * (score - last_mean), last_mean).named("mean")
    top = where(watching, maximum(square(mean), last_top), 0)
    learnt = last_scatter + _SLOW_WEIGHT * (square(mean) - last_scatter)
    builder.store(last_mean, mean)
    builder.store(last_top, top)
    builder.store(last_scatter, where(told & ~watching, learnt, last_scatter))
    chance = maximum(9 * last_scatter, _FAINTEST**2)
    return (
        square(mean) > maximum(chance, 0.3**2 * top),
        (top > 9 * chance) & (square(mean) < 0.15**2 * top),
    )


def _jumps(
    builder: Builder, fault: str, size: Value, jitter: Value, fed: Value, watching: Value
) -> tuple[Value, Value]:
    """The sum of the size's sudden changes, and the largest that sum has been."""
    last_size, last_fed, last_net, last_largest = (
        builder.memory(f"presence.{fault}.{part}") for part in ("raw", "fed", "net", "largest")
    )
    change = size - last_size
    # Other sensors' noise may shake the size far more, so the median change is tracked as well.
    last_usual = builder.memory(f"presence.{fault}.usual")
    usual = maximum(last_usual, 0.5 * jitter)
    builder.store(
        last_usual,
        where(fed, usual * where(abs(change) > usual, _MEDIAN_STEP, 1 / _MEDIAN_STEP), last_usual),
    )
    sudden = fed & (last_fed > 0) & (abs(change) > _LEAST_JUMP * maximum(jitter, usual))
    net = where(watching, last_net + where(sudden, change, 0), 0).named("net_jump")
    largest = where(watching, maximum(abs(net), last_largest), 0)
    builder.store(last_size, where(fed, size, last_size))
    builder.store(last_fed, fed | (last_fed > 0))
    builder.store(last_net, net)
    builder.store(last_largest, largest)
    return net, largest
