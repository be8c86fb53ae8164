"""Snapshots of the past, and the two ways in which the present is held against them.

Against the recent trend, an abrupt fault shows however wrong the model is. Against the baseline,
taken after the start and after each change, a creeping one shows too; that needs the model.
Whatever is done to the extended states is done to the terms that could have moved them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import diagonal, maximum, sqrt, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.eso.lags import fading, lagged
from codegen.schemes.eso.margins import Motion
from codegen.schemes.eso.observer import Tracked
from codegen.schemes.eso.plan import Plan

_QUIETEST = 0.05  # of a channel's noise is counted, even if a disturbance takes the channel up


@dataclass(frozen=True)
class Difference:
    """Columns with an entry for each channel."""

    size: Value
    deviation: Value  # of its noise
    margin: Value  # the most that a healthy plant's motion can explain
    usual: Value  # what a rule should allow for that motion


def spacing(plan: Plan) -> int:
    """The samples between snapshots."""
    return math.ceil(plan.window / 2)


def difference_spread(reach: Any) -> Any:
    """A difference's variance over an extended state's, with some to spare for correlation."""
    return 2.4 + 2 * reach * (1 + reach)


class History:
    """A snapshot is the extended states less what is `booked`, the terms, and their unrest."""

    def __init__(
        self,
        builder: Builder,
        plan: Plan,
        tracked: Tracked,
        P: Value,
        motion: Motion,
        booked: Value,
    ) -> None:
        self._builder, self._plan, self._motion, self._ready = builder, plan, motion, tracked.ready
        pole, w, self._p = plan.system.pole, tracked.extended, len(booked)
        self.noise = sqrt(
            maximum(diagonal(P @ plan.covariance @ P.T), (_QUIETEST * plan.deviation) ** 2)
        )
        # How far they have come in the last time constant.
        self.moving = abs(P @ (w - lagged(builder, "extended", w, pole, 1, tracked.running)))
        self._extended = (P @ w).named("decoupled")
        self._now = stack([self._extended - booked, motion.terms, motion.unrest])
        self._clock = builder.memory("history.clock")
        self._anchored = builder.memory("history.anchored")
        self._past = [
            builder.memory(f"history.past{k}", np.zeros(len(self._now))) for k in range(4)
        ]
        self._baseline = builder.memory("history.baseline", np.zeros(len(self._now)))
        self._origin = builder.memory("history.origin", np.zeros(self._p))
        self.watching = (tracked.ready & (self._anchored > 0)).named("watching")
        self._stirred = fading(builder, "stirred", where(tracked.ready, 0, 3 * self.moving), pole)

        reach = (self._clock + spacing(plan)) * (0.5 / spacing(plan))
        self.trend = self._difference("trend", self._past[1], self._past[3], reach)
        self.drift = self._difference("drift", self._baseline, self._baseline, as_value(0))
        self.step = (self._now - self._past[1])[: self._p]  # with no trend taken out
        self.away = self._extended - self._origin  # from where they were before the alarm

    def _difference(self, name: str, recent: Value, older: Value, reach: Value) -> Difference:
        """From `recent`, carried on by `reach` times the way it came from `older`."""
        p, motion = self._p, self._motion
        moved = self._now - recent - reach * (recent - older)
        terms = abs(moved[p:-p])
        unrest = motion.unrest + (1 + reach) * recent[-p:] + reach * older[-p:]
        margin = where(self.watching, motion.most @ terms + unrest, 0)
        return Difference(
            moved[:p],
            self.noise * sqrt(difference_spread(reach)),
            fading(self._builder, name, margin, self._plan.system.pole) + self._stirred,
            motion.usual @ terms + unrest,
        )

    def advance(
        self, *, frozen: Value, judged: Value, entered: Value, left: Value, troubled: Value
    ) -> None:
        """The trend starts again after a change is `judged`, and the baseline once it is `entered`.

        An entry measured from the trend has `left` out the drift before it, which therefore stays.
        """
        builder, p = self._builder, self._p
        anchoring = self._ready & ~(self._anchored > 0)
        builder.store(self._anchored, ~(judged | entered) & ((self._anchored > 0) | self._ready))
        fresh = stack([self._now[:-p], self._motion.unrest + 2 * self.moving])
        clock = self._clock + self.watching
        tick = self.watching & ~frozen & (clock >= spacing(self._plan))
        builder.store(self._clock, where(anchoring | tick, 0, clock))
        for memory, newer in zip(self._past, [self._now, *self._past], strict=False):
            builder.store(memory, where(anchoring, fresh, where(tick, newer, memory)))

        based = builder.memory("history.based")
        owed = builder.memory("history.owed", np.zeros(len(self._now)))
        before, base = self._past[1], self._baseline
        doubt = base[-p:] + before[-p:] + 2 * self.noise
        debt = where(left, stack([base[:-p] - before[:-p], doubt]), 0)
        builder.store(based, ~entered & ((based > 0) | self._ready))
        builder.store(owed, where(entered, debt, owed))
        builder.store(base, where(based > 0, base, fresh + owed))
        builder.store(self._origin, where(troubled, self._origin, self._baseline[:p]))
