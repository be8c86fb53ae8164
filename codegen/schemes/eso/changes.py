"""Detection: a change in the extended states that neither noise nor healthy motion explains.

The present is held against snapshots of the past in two ways. Against the recent trend, an
abrupt fault shows however wrong the model is. Against the baseline, taken after the start and
after each change, a creeping one shows too; that needs the model.
"""

import math
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import diagonal, largest, maximum, sqrt, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.eso.margins import Motion, fading
from codegen.schemes.eso.observer import Tracked, lagged
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import OVERSHOOT, Directions
from modelspec.numeric import Array

NOISE_SLACK = 4.5  # standard deviations that a rule allows for
_LONGEST_WAIT = 4  # windows
_AT_REST = 0.1  # of the change: what the extended state may still move in a time constant
_BOOKED_ERROR = 0.5  # of the drift that the faults already found are expected to cause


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


@dataclass(frozen=True)
class _Difference:
    size: Value
    deviation: Value
    margin: Value
    usual: Value


def spacing(plan: Plan) -> int:
    """The samples between snapshots."""
    return math.ceil(plan.window / 2)


def quantile(plan: Plan, options: SchemeOptions) -> float:
    """Standard deviations to a threshold: two tests of each channel, on either side."""
    from scipy.special import ndtri

    return float(-ndtri(options.false_alarm_rate / (4 * len(plan.deviation))))


class Watch:
    """Read `change`, decide what it means, and then call `conclude`."""

    def __init__(
        self,
        builder: Builder,
        plan: Plan,
        options: SchemeOptions,
        *,
        tracked: Tracked,
        directions: Directions,
        motion: Motion,
        booked: Value,
        scale: Array,
        leaky: bool,
    ) -> None:
        self._builder, self._plan, self._motion, self._ready = builder, plan, motion, tracked.ready
        P, pole = directions.projection, plan.system.pole
        # A channel that a disturbance takes up has no noise left, yet must not divide by zero.
        self._noise = sqrt(
            maximum(diagonal(P @ plan.covariance @ P.T), (0.05 * plan.deviation) ** 2)
        )
        extended = tracked.extended
        self._moving = abs(
            P @ (extended - lagged(builder, "extended", extended, pole, 1, tracked.running))
        )
        self._now = stack([P @ extended - booked, booked, motion.terms, motion.unrest])
        self._age, self._clock = builder.memory("change.age"), builder.memory("change.clock")
        self._anchored, self._based = (
            builder.memory("change.anchored"),
            builder.memory("change.based"),
        )
        self._past = [builder.memory(f"change.past{k}", np.zeros(len(self._now))) for k in range(4)]
        self._baseline = builder.memory("change.baseline", np.zeros(len(self._now)))
        self._watching = tracked.ready & (self._anchored > 0)
        self._stirred = fading(builder, "stirred", where(tracked.ready, 0, 3 * self._moving), pole)
        self._options, self._scale = options, scale
        self.change = self._judge(leaky)

    def _difference(self, name: str, recent: Value, older: Value, reach: Value) -> _Difference:
        """From `recent`, carried on by `reach` times the way it came from `older`."""
        p, motion = len(self._noise), self._motion
        moved = self._now - recent - reach * (recent - older)
        terms, booked = abs(moved[2 * p : -p]), _BOOKED_ERROR * abs(moved[p : 2 * p])
        rest = motion.unrest + (1 + reach) * recent[-p:] + reach * older[-p:] + booked
        return _Difference(
            moved[:p],
            self._noise * sqrt(2.4 + 2 * reach * (1 + reach)),
            fading(
                self._builder,
                name,
                where(self._watching, motion.most @ terms + rest, 0),
                self._plan.system.pole,
            )
            + self._stirred,
            motion.usual @ terms + rest,
        )

    def _judge(self, leaky: bool) -> Change:
        builder, plan, options = self._builder, self._plan, self._options
        z, was_open = quantile(plan, options), self._age > 0

        def levels_of(test: _Difference) -> Value:
            limit = (z * test.deviation + test.margin) * self._scale
            return where(self._watching, abs(test.size) / limit, 0)

        reach = (self._clock + spacing(plan)) * (0.5 / spacing(plan))
        test = self._difference("trend", self._past[1], self._past[3], reach)
        levels, creeping = levels_of(test), as_value(0)
        if not plan.channels:
            slow = self._difference("drift", self._baseline, self._baseline, as_value(0))
            was_creeping = builder.memory("change.creeping")
            sharper = largest(levels_of(slow)) >= largest(where(levels > 1, levels, 0))
            creeping = where(was_open, was_creeping, sharper).named("creeping")
            builder.store(was_creeping, creeping)
            levels = maximum(levels, levels_of(slow))
            pairs = zip(vars(slow).values(), vars(test).values(), strict=True)
            test = _Difference(*(where(creeping, a, b) for a, b in pairs))

        raised = persists(builder, "change.over", largest(levels) > 1, options.persistence)
        self._open = (self._watching & raised) | was_open
        last_peak = builder.memory("change.peak", np.zeros(len(self._noise)))
        last_margin = builder.memory("change.margin", np.zeros(len(self._noise)))

        def height(column: Value) -> Value:
            return largest(abs(column) / self._noise)

        tracing = self._watching & (self._open | (largest(levels) > 1))
        peak = where(height(test.size) > height(last_peak), test.size, last_peak).named("peak")
        margin = maximum(test.margin, last_margin)
        builder.store(last_peak, where(tracing, peak, 0))
        builder.store(last_margin, where(tracing, margin, 0))

        rested = height(self._moving) <= maximum(_AT_REST * height(test.size), 2.5)
        rested = persists(builder, "change.rested", rested, math.ceil(plan.window / 6))
        waited = (rested & (self._age >= plan.window)) | (self._age >= _LONGEST_WAIT * plan.window)
        overshot = height(peak) > OVERSHOOT * height(test.size)
        threshold = z * test.deviation * self._scale
        # The alarm was sound unless a disturbance or a spike raised it, so a margin that the
        # plant's reaction has widened since does not take it back.
        needed = 0.6 * threshold + where(overshot | leaky, test.margin, 0)
        return Change(
            size=test.size.named("change"),
            peak=peak,
            deviation=test.deviation,
            threshold=threshold,
            slack=NOISE_SLACK * test.deviation * np.maximum(self._scale, 1)
            + test.usual
            + self._moving,
            levels=levels,
            open=self._open,
            due=(self._watching & waited).named("due"),
            lasts=largest(abs(test.size) / needed) > 1,
            spike=overshot & (largest(abs(peak) / (threshold + leaky * margin)) > 1),
            creeping=creeping,
        )

    def conclude(self, accepted: Value) -> None:
        """Once a change is `accepted` as a fault or a repair, the next is measured from here."""
        builder, p, due = self._builder, len(self._noise), self.change.due
        builder.store(self._age, where(self._open & ~due, where(self._ready, self._age + 1, 1), 0))
        anchoring = self._ready & ~(self._anchored > 0)
        builder.store(self._anchored, ~(due | accepted) & ((self._anchored > 0) | self._ready))
        builder.store(self._based, ~accepted & ((self._based > 0) | self._ready))
        fresh = stack([self._now[:-p], self._motion.unrest + 2 * self._moving])
        builder.store(self._baseline, where(self._based > 0, self._baseline, fresh))

        clock = self._clock + self._watching
        tick = self._watching & ~self._open & (clock >= spacing(self._plan))
        builder.store(self._clock, where(anchoring | tick, 0, clock))
        for memory, newer in zip(self._past, [self._now, *self._past], strict=False):
            builder.store(memory, where(anchoring, fresh, where(tick, newer, memory)))
