"""Detection: a change in the extended states that neither noise nor healthy motion explains.

A change is followed from its alarm until it has settled, and is then handed on to be explained.
"""

import math
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import largest, maximum, where
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.evidence import persists, streak
from codegen.schemes.eso.history import Difference, History
from codegen.schemes.eso.margins import plant_rate
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import OVERSHOOT
from codegen.schemes.eso.tuning import quantile
from modelspec.numeric import Array

NOISE_SLACK = 4.5  # standard deviations that a rule allows for
_LONGEST_WAIT = 4  # windows
_AT_REST = 0.1  # of a change: what the extended state may still move in one time constant
_NOISY_REST = 2.5  # the same in standard deviations
_BRISK = 0.17  # of a change, in one time constant; a step reaches 0.37
_WAKE = 0.2  # of a pulse: what the plant's reaction leaves behind, where no model predicts it
_STILL_THERE = 0.6  # of the threshold


@dataclass(frozen=True)
class Change:
    """What has happened since the snapshot in use. Columns have an entry for each channel."""

    size: Value
    peak: Value  # where it stood out most, since the alarm
    deviation: Value  # of its noise
    threshold: Value  # that noise alone calls for
    slack: Value  # what a rule should allow for
    levels: Value
    open: Value  # a change has been detected, and is settling
    due: Value  # it has settled in this sample
    lasts: Value  # something remains of it
    spike: Value  # it was far larger than what remains
    creeping: Value  # it is measured from the baseline
    abrupt: Value  # it is a step within the last windows: no drift, and no end of one


def watch(
    builder: Builder,
    plan: Plan,
    options: SchemeOptions,
    history: History,
    *,
    leap: Value,
    scale: Array,
    leaky: bool,
) -> Change:
    """`leaky` says that a disturbance's transient can pass for a change."""
    age, z = builder.memory("change.age"), quantile(len(scale), options)

    def levels_of(test: Difference) -> Value:
        limit = (z * test.deviation + test.margin) * scale
        return where(history.watching, abs(test.size) / limit, 0)

    def height(column: Value) -> Value:
        return largest(abs(column) / history.noise)

    test, levels, creeping = history.trend, levels_of(history.trend), as_value(0)
    if not plan.channels:
        # A step that has got into the snapshots unnoticed would otherwise show upside down.
        levels = where(2 * abs(history.step) > abs(test.size), levels, 0)
        drifts, was_creeping = levels_of(history.drift), builder.memory("change.creeping")
        sharper = largest(drifts) >= largest(where(levels > 1, levels, 0))
        creeping = where(age > 0, was_creeping, sharper).named("creeping")
        builder.store(was_creeping, creeping)
        levels = maximum(levels, drifts)
        pairs = zip(vars(history.drift).values(), vars(test).values(), strict=True)
        test = Difference(*(where(creeping, slow, fast) for slow, fast in pairs))

    over = largest(levels) > 1
    # A leap has persisted already, while the observer held it back.
    proven = streak(builder, "change.steady", ~leap, options.persistence) < options.persistence
    raised = persists(builder, "change.over", over, options.persistence) | (over & proven)
    is_open = (raised | (age > 0)).named("open")
    last_peak = builder.memory("change.peak", np.zeros(len(scale)))
    last_margin = builder.memory("change.margin", np.zeros(len(scale)))
    peak = where(height(test.size) > height(last_peak), test.size, last_peak).named("peak")
    widest = maximum(test.margin, last_margin)
    tracing = history.watching & (is_open | over)
    builder.store(last_peak, where(tracing, peak, 0))
    builder.store(last_margin, where(tracing, widest, 0))

    # Without the model, the plant's reaction to the fault keeps the extended states moving.
    reaction = min(2 * plant_rate(plan, options) / plan.bandwidth, 0.3) if plan.channels else 0
    still = height(history.moving) <= maximum(
        (_AT_REST + reaction) * height(test.size), _NOISY_REST
    )
    rested = persists(builder, "change.rested", still, math.ceil(plan.window / 6))
    waited = (rested & (age >= plan.window)) | (age >= _LONGEST_WAIT * plan.window)
    due = (history.watching & waited).named("due")
    builder.store(age, where(is_open & ~due, where(history.watching, age + 1, 1), 0))

    abrupt = height(test.size - history.step) < 0.5 * height(test.size)
    if plan.channels:  # a bend in the trend ends as far from it as a step does, but never hurries
        last_pace = builder.memory("change.pace")
        pace = maximum(height(history.moving), last_pace)
        builder.store(last_pace, where(tracing, pace, 0))
        abrupt &= pace > _BRISK * height(test.size) + _NOISY_REST / 2
    overshot = height(peak) > OVERSHOOT * height(test.size)
    threshold = z * test.deviation * scale
    # The alarm was sound unless a disturbance or a spike raised it, so a margin that the plant's
    # reaction has widened since does not take it back.
    wake = _WAKE * bool(plan.channels) * height(peak) * history.noise
    needed = _STILL_THERE * threshold + where(overshot, test.usual + wake, leaky * 0.5 * test.usual)
    return Change(
        size=test.size.named("change"),
        peak=peak,
        deviation=test.deviation,
        threshold=threshold,
        slack=NOISE_SLACK * np.maximum(scale, 1) * test.deviation + test.usual + history.moving,
        levels=levels,
        open=is_open,
        due=due,
        lasts=largest(abs(test.size) / needed) > 1,
        spike=overshot & (largest(abs(peak) / (threshold + leaky * widest)) > 1),
        creeping=creeping,
        abrupt=abrupt,
    )
