"""A second chance for faults that were ruled out, when the rest do not explain the alarm.

One bad stretch can fail the true fault's member. So the members that failed start afresh, all at
once, and those that last through a whole trial are pardoned together.
"""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import some, where
from codegen.program.values import Value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.episode import Episode

_AVERAGINGS = 3  # in a trial: after them, a running mean is within 5% of where it settles
_AGAINST_A_PAIR = 8  # trials: a filter that starts afresh is slow to see a fault that has settled


def trial_length(options: NoiseOptions) -> int:
    return _AVERAGINGS * options.averaging + options.persistence


class Retrial:
    def __init__(self, builder: Builder, options: NoiseOptions, is_paired: Value) -> None:
        self._builder = builder
        self._refuted = builder.memory("decision.failed", np.zeros(len(builder.model.faults)))
        self._clock = builder.memory("decision.trial")
        self.was_refuted = self._refuted > 0  # since the alarm or the last trial began
        self._over = self._clock >= trial_length(options) * where(is_paired, _AGAINST_A_PAIR, 1)
        self.pardoned = (self._over & ~self.was_refuted).named("pardoned")

    def advance(self, episode: Episode, refuted: Value, doubted: Value, informed: Value) -> Value:
        """Whether a trial begins. Only samples that are `informed` count toward its length."""
        begins = (self._over & doubted & episode.lasting).named("retrial")
        failed = episode.lasting & (self.was_refuted | refuted) & ~begins
        running = doubted | some(episode.excluded & ~failed)
        self._builder.store(self._refuted, failed)
        self._builder.store(self._clock, where(running & ~self._over, self._clock + informed, 0))
        return begins
