"""The past values of z2 that a change is measured from: a recent trend, and a baseline.

Against the trend, an abrupt fault shows however wrong the model is. Against the baseline, taken
after the start and after each change, an incipient one shows too; that needs the model.
Whatever is done to z2 is done to the terms that could have moved it.
"""

import math
from typing import NamedTuple

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import diagonal, maximum, sqrt, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.eso.algorithm import change_from_trend, change_variance
from codegen.schemes.eso.model_error import ModelError
from codegen.schemes.eso.observer import ESO
from codegen.schemes.eso.running import Estimate
from codegen.schemes.eso.smoothing import envelope, low_pass

_LEAST_NOISE = 0.05  # of a channel's noise is counted, even if a disturbance takes the channel up


class Difference(NamedTuple):
    """Of z2 from a reference, with an entry for each channel."""

    size: Value
    deviation: Value  # of its noise
    worst_error: Value  # the most that model error can explain
    typical_error: Value  # what isolation allows for


def snapshot_interval(eso: ESO) -> int:
    return math.ceil(eso.settling / 2)


class References:
    """A snapshot stacks z2 less what is `explained`, the terms, and their transient error."""

    def __init__(
        self,
        builder: Builder,
        eso: ESO,
        estimate: Estimate,
        P: Value,
        error: ModelError,
        explained: Value,
    ) -> None:
        self._builder, self._error, self._converged = builder, error, estimate.converged
        self._pole, self._interval, self._p = eso.pole, snapshot_interval(eso), len(P)
        variance = diagonal(P @ eso.covariance @ P.T)
        self.noise = sqrt(maximum(variance, (_LEAST_NOISE * eso.deviation) ** 2))
        earlier = low_pass(builder, "extended", estimate.z2, eso.pole, 1, estimate.running)
        self.speed = abs(P @ (estimate.z2 - earlier))  # per time constant of the observer
        z2 = (P @ estimate.z2).named("decoupled")
        self._now = stack([z2 - explained, error.terms, error.transient])

        empty = np.zeros(len(self._now))
        self._clock = builder.memory("history.clock")
        self._has_trend = builder.memory("history.anchored")
        self._past = [builder.memory(f"history.past{k}", empty) for k in range(4)]
        self._baseline = builder.memory("history.baseline", empty)
        self._healthy = builder.memory("history.origin", np.zeros(self._p))
        self.valid = (self._converged & (self._has_trend > 0)).named("valid")
        starting = where(self._converged, 0, 3 * self.speed)
        self._start_error = envelope(builder, "stirred", starting, eso.pole)

        reach = (self._clock + self._interval) * (0.5 / self._interval)
        self.from_trend = self._difference("trend", self._past[1], self._past[3], reach)
        self.from_baseline = self._difference("drift", self._baseline, self._baseline, as_value(0))
        self.from_recent = (self._now - self._past[1])[: self._p]  # with no trend taken out
        self.from_healthy = z2 - self._healthy  # where it was before the alarm

    def _difference(self, name: str, recent: Value, older: Value, reach: Value) -> Difference:
        p, error = self._p, self._error
        moved = change_from_trend(self._now, recent, older, reach)
        terms = abs(moved[p:-p])
        transient = error.transient + (1 + reach) * recent[-p:] + reach * older[-p:]
        worst = where(self.valid, error.worst_gain @ terms + transient, 0)
        return Difference(
            moved[:p],
            self.noise * sqrt(change_variance(reach)),
            envelope(self._builder, name, worst, self._pole) + self._start_error,
            error.typical_gain @ terms + transient,
        )

    def advance(
        self, *, frozen: Value, settled: Value, updated: Value, keep_drift: Value, faulty: Value
    ) -> None:
        """The trend starts again once a change has `settled`, and the baseline once the active
        faults are `updated`.

        A change from the trend leaves out the drift before it. With `keep_drift` that stays
        against the new baseline.
        """
        builder, p, has_trend = self._builder, self._p, self._has_trend > 0
        first = self._converged & ~has_trend
        builder.store(self._has_trend, ~(settled | updated) & (has_trend | self._converged))
        fresh = stack([self._now[:-p], self._error.transient + 2 * self.speed])
        clock = self._clock + self.valid
        tick = self.valid & ~frozen & (clock >= self._interval)
        builder.store(self._clock, where(first | tick, 0, clock))
        for memory, newer in zip(self._past, [self._now, *self._past], strict=False):
            builder.store(memory, where(first, fresh, where(tick, newer, memory)))

        has_baseline = builder.memory("history.based")
        kept = builder.memory("history.owed", np.zeros(len(self._now)))
        before, baseline = self._past[1], self._baseline
        drift_error = baseline[-p:] + before[-p:] + 2 * self.noise
        drift = where(keep_drift, stack([baseline[:-p] - before[:-p], drift_error]), 0)
        builder.store(has_baseline, ~updated & ((has_baseline > 0) | self._converged))
        builder.store(kept, where(updated, drift, kept))
        builder.store(baseline, where(has_baseline > 0, baseline, fresh + kept))
        builder.store(self._healthy, where(faulty, self._healthy, baseline[:p]))
