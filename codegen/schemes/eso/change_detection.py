"""A change in z2 that neither noise nor model error explains, from its alarm until it settles."""

import math
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import largest, maximum, where
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.evidence import persists, streak
from codegen.schemes.eso.algorithm import detection_ratios
from codegen.schemes.eso.observer import ESO
from codegen.schemes.eso.references import Difference, References
from codegen.schemes.eso.signatures import OVERSHOOT
from modelspec.numeric import Array
from modelspec.scales import default_noise_note

NOISE_ALLOWANCE = 4.5  # standard deviations that isolation allows for
_LONGEST_WAIT = 4  # settling times
_AT_REST = 0.1  # of a change: what z2 may still move in one time constant
_NOISY_REST = 2.5  # the same in standard deviations
_ABRUPT_SPEED = 0.17  # of a change, in one time constant; a step reaches 0.37
_WAKE = 0.2  # of a spike: what the plant's reaction leaves behind, where no model predicts it
_STILL_THERE = 0.6  # of the threshold


@dataclass(frozen=True)
class Change:
    """Δz2 since the reference in use. Columns have an entry for each channel."""

    size: Value
    peak: Value  # where it stood out most, since the alarm
    deviation: Value  # of its noise
    threshold: Value  # that noise alone calls for
    allowance: Value  # by which it may miss a fault's signature
    ratios: Value  # the test ratios
    detected: Value  # and still settling
    settled: Value  # in this sample
    remains: Value  # something is left of it
    spike: Value  # it was far larger than what is left
    incipient: Value  # it is measured from the baseline
    abrupt: Value  # it is a recent step: no drift, and no end of one


def detect_change(
    builder: Builder, eso: ESO, references: References, jumped: Value, scale: Array, leaks: bool
) -> Change:
    """`leaks` says that a disturbance's transient can pass for a change."""
    age, persistence = builder.memory("change.age"), eso.options.persistence
    if note := default_noise_note(eso.model):
        builder.note(note)

    def height(column: Value) -> Value:
        return largest(abs(column) / references.noise)

    test, ratios, incipient = _sharper_test(builder, eso, references, scale, age)
    over = largest(ratios) > 1
    # A jump has persisted already, while the observer held it back.
    confirmed = streak(builder, "change.steady", ~jumped, persistence) < persistence
    raised = persists(builder, "change.over", over, persistence) | (over & confirmed)
    detected = (raised | (age > 0)).named("detected")

    last_peak = builder.memory("change.peak", np.zeros(len(scale)))
    last_error = builder.memory("change.margin", np.zeros(len(scale)))
    peak = where(height(test.size) > height(last_peak), test.size, last_peak).named("peak")
    peak_error = maximum(test.worst_error, last_error)
    following = references.valid & (detected | over)
    builder.store(last_peak, where(following, peak, 0))
    builder.store(last_error, where(following, peak_error, 0))

    # Without the model, the plant's reaction to the fault keeps z2 moving.
    reaction = min(2 * eso.plant_rate / eso.bandwidth, 0.3) if eso.chain else 0
    size, speed = height(test.size), height(references.speed)
    still = speed <= maximum((_AT_REST + reaction) * size, _NOISY_REST)
    at_rest = persists(builder, "change.rested", still, math.ceil(eso.settling / 6))
    waited = (at_rest & (age >= eso.settling)) | (age >= _LONGEST_WAIT * eso.settling)
    settled = (references.valid & waited).named("settled")
    builder.store(age, where(detected & ~settled, where(references.valid, age + 1, 1), 0))

    abrupt = height(test.size - references.from_recent) < 0.5 * size
    if eso.chain:  # a bend in the trend ends as far from it as a step does, but is never fast
        last_speed = builder.memory("change.pace")
        peak_speed = maximum(speed, last_speed)
        builder.store(last_speed, where(following, peak_speed, 0))
        abrupt &= peak_speed > _ABRUPT_SPEED * size + _NOISY_REST / 2

    # The alarm was sound unless a disturbance or a spike raised it, so an allowance that the
    # plant's reaction has widened since does not take it back.
    overshot, typical = height(peak) > OVERSHOOT * size, test.typical_error
    threshold = eso.quantile * test.deviation * scale
    wake = _WAKE * bool(eso.chain) * height(peak) * references.noise
    needed = _STILL_THERE * threshold + where(overshot, typical + wake, leaks * 0.5 * typical)
    noise = NOISE_ALLOWANCE * np.maximum(scale, 1) * test.deviation
    return Change(
        size=test.size.named("change"),
        peak=peak,
        deviation=test.deviation,
        threshold=threshold,
        allowance=noise + typical + references.speed,
        ratios=ratios,
        detected=detected,
        settled=settled,
        remains=largest(abs(test.size) / needed) > 1,
        spike=overshot & (largest(abs(peak) / (threshold + leaks * peak_error)) > 1),
        incipient=incipient,
        abrupt=abrupt,
    )


def _sharper_test(
    builder: Builder, eso: ESO, references: References, scale: Array, age: Value
) -> tuple[Difference, Value, Value]:
    """The difference that raises the alarm, the test ratios, and whether it is the baseline's."""

    def ratios(test: Difference) -> Value:
        found = detection_ratios(test.size, eso.quantile * test.deviation, test.worst_error, scale)
        return where(references.valid, found, 0)

    trend, baseline = references.from_trend, references.from_baseline
    if eso.chain:
        builder.note("This observer knows only orders and b0, so it detects only abrupt faults.")
        return trend, ratios(trend), as_value(0)
    # A step that has got into the snapshots unnoticed would otherwise show upside down.
    fast = where(2 * abs(references.from_recent) > abs(trend.size), ratios(trend), 0)
    slow, was_incipient = ratios(baseline), builder.memory("change.creeping")
    sharper = largest(slow) >= largest(where(fast > 1, fast, 0))
    incipient = where(age > 0, was_incipient, sharper).named("incipient")
    builder.store(was_incipient, incipient)
    test = Difference(*(where(incipient, a, b) for a, b in zip(baseline, trend, strict=True)))
    return test, maximum(fast, slow), incipient
