"""Two faults at once: which pairs are left, once no single fault explains an alarm.

A pair is ruled out by a member that ignores both its faults. Such a member may be shared: it then
ignores the *anchor* and one other fault. While a single fault explains the alarm, that fault is the
anchor, so a second one is met by filters that are already running. After that, the anchor moves on
until every pair that is left has been tried. Those are the pairs that could have looked like a
fault which was still possible a trial before the last one failed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, largest, maximum, minimum, some, stack, total, where
from codegen.program.values import Value, as_value
from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.episode import Episode, best
from codegen.schemes.deciding.member import Member
from codegen.schemes.deciding.retrial import trial_length
from modelspec.analysis.isolability import is_seen, stays_visible
from modelspec.analysis.signatures import Faults, signature
from modelspec.model import fault_pairs, names
from modelspec.numeric import Array

_LONGER, _LONGEST = 1.5, 64  # each round at an anchor than the last, up to so many trials


@dataclass(frozen=True)
class _Watcher:
    member: Member
    pairs: Array  # a row for each pair, and 1 in the column of each anchor at which it is watched
    is_shared: bool


class Pairs:
    """`watch` a member for those that are `distinct`; then the bank calls `judge` and `advance`."""

    def __init__(self, builder: Builder, options: NoiseOptions) -> None:
        self._builder, model, self._trial = builder, builder.model, trial_length(options)
        self._faults, self._all = names(model.faults), fault_pairs(model)
        # The others look like one of their own faults, which then explains them.
        self.distinct = [
            (a, b) for a, b in self._all if is_seen(model, a, (b,)) and is_seen(model, b, (a,))
        ]
        self.signatures: dict[Faults, Faults] = {
            pair: signature(model, pair) for pair in self.distinct
        }
        self._holds = np.array([[f in pair for f in self._faults] for pair in self._all], float)
        hidden = [
            [f not in self.signatures.get(pair, self._faults) for f in self._faults]
            for pair in self._all
        ]
        self._mimics = np.array(hidden, float) * [bool(is_seen(model, f, ())) for f in self._faults]
        self.watchers: list[_Watcher] = []
        self._idle: dict[str, Value] = {}

        def memory(name: str, first: Array | float = 0.0) -> Value:
            return builder.memory(f"decision.pairs.{name}", first)

        count, first = len(self._all), np.eye(len(self._faults))[0]
        self.anchor, self._first = memory("anchor", first), memory("first", 0 * first)
        self._since = memory("since", 0 * first)  # each fault was possible, until a pair was needed
        self._failed, self._passed = (memory(x, np.zeros(count)) for x in ("failed", "passed"))
        self._clock, self._rounds = memory("clock"), memory("rounds", 1.0)
        self._retrying, self._was_named = memory("retrying"), memory("named", np.zeros(count))

    def is_idle(self, member: str) -> Value:
        """Whether its pair has been ruled out, or it has none for now."""
        if member not in self._idle:
            self._idle[member] = self._builder.memory(f"decision.pairs.{member}.idle")
        return self._idle[member] > 0

    def watch(self, member: Member, pairs: Faults | Mapping[str, Faults]) -> None:
        """It ignores one pair, or one for each of some anchors."""
        by_anchor = pairs if isinstance(pairs, Mapping) else dict.fromkeys(self._faults, pairs)
        table = [[by_anchor.get(f) == pair for f in self._faults] for pair in self._all]
        self.watchers.append(_Watcher(member, np.array(table, float), isinstance(pairs, Mapping)))

    @property
    def were_named(self) -> Value:
        return some(self._was_named > 0)

    @property
    def may_stand_alone(self) -> Value:
        """For each fault, whether the pairs that were named allow that its partner has gone.

        They do not if that is one which filters that start afresh cannot see.
        """
        model = self._builder.model
        fading = [
            pair in self.distinct
            and not all(stays_visible(model, a, (b,)) for a, b in (pair, pair[::-1]))
            for pair in self._all
        ]
        may_hide = some(self._was_named * np.array(fading, float) > 0)
        return ~self.were_named | ((self._mimics.T @ self._was_named > 0) & ~may_hide)

    def judge(self, episode: Episode, failures: Sequence[Value], scores: Value) -> None:
        """Gives the episode its pairs. `failures` has the test of each watcher."""
        failed, heard = self._failed, as_value(np.zeros(len(self._all)))
        for watcher, failure in zip(self.watchers, failures, strict=True):
            watched = watcher.pairs @ self.anchor
            failed, heard = failed + watched * failure, heard + watched * some(watcher.member.fed)
        tested = self._at_anchors().sum(axis=1) > 0
        self._needed = (episode.alarm & ~some(episode.possible)).named("needs_a_pair")
        follows = self._mimics @ (self._since < self._trial) > 0
        self._failing = (episode.alarm & (failed > 0)).named("pair_failed")
        self._open = (~self._failing & follows & tested).named("pair_open")
        self._lasted = where(self._needed, minimum(self._passed + heard, self._trial), 0)
        self._untried = self._open & (self._lasted < self._trial)
        self._standing = self._alike(tested) @ (self._open | (follows & ~tested)) > 0
        self._again = (self._retrying > 0) & some(self._untried)
        possible = (self._needed & self._standing & ~self._again).named("possible_pairs")
        fit = self._holds @ maximum(scores, 0) / (2 * maximum(largest(scores), 1))
        episode.add_pairs(
            possible, best(2 * (self._holds @ self._first) + fit, possible) & possible
        )
        self._possible = possible
        backed = [
            x.member.can_judge & some((x.pairs @ self.anchor > 0) & possible) for x in self.watchers
        ]
        self.can_judge = some(stack([0, *backed]))

    def advance(
        self, episode: Episode, restarts: Mapping[str, Value], failures: Sequence[Value]
    ) -> None:
        """When every pair has failed, one bad stretch may be to blame, and all are tried again."""
        store, lasting = self._builder.store, episode.lasting
        is_over = self._clock >= self._rounds * self._trial
        retry = (self._needed & ~some(self._standing) & is_over).named("retry_pairs")
        failing = self._failing & lasting & ~retry
        at_anchors = self._at_anchors(shared=True)
        here = at_anchors @ self.anchor > 0
        untried_elsewhere = at_anchors.T @ (self._untried & ~here) > 0
        open_elsewhere = at_anchors.T @ (self._open & ~here) > 0
        wanted = where(some(untried_elsewhere), untried_elsewhere, open_elsewhere)
        is_done = where(
            some(untried_elsewhere), ~some(self._untried & here), ~some(self._open & here)
        )
        leaves = self._needed & some(wanted) & (is_done | is_over)
        following = where(leaves, self._next(wanted), self.anchor)
        anchor = where(episode.alarm & ~self._needed, episode.likeliest, following)
        moved = ~every(abs(anchor - self.anchor) < 0.5)
        store(self.anchor, anchor)
        store(self._first, where(self._needed, self._first, episode.likeliest))
        since = where(self._needed, self._since, minimum(self._since + 1, self._trial))
        store(self._since, where(lasting & ~episode.possible & ~retry, since, 0))
        store(self._failed, failing)
        store(self._passed, where(retry, 0, self._lasted))
        store(
            self._clock,
            where(
                self._needed & ~moved & ~retry, minimum(self._clock + 1, _LONGEST * self._trial), 0
            ),
        )
        rounds = minimum(
            self._rounds * where(leaves & is_over & ~some(self._untried), _LONGER, 1), _LONGEST
        )
        store(self._rounds, where(self._needed, rounds, 1))
        store(self._retrying, self._needed & (retry | self._again))
        store(self._was_named, self._possible & lasting)
        for watcher, failure in zip(self.watchers, failures, strict=True):
            name = watcher.member.name
            afresh = (moved | ~lasting) if watcher.is_shared else (failure & ~lasting)
            store(restarts[name], afresh | retry)
            if name in self._idle:
                store(self._idle[name], ~some((watcher.pairs @ anchor > 0) & ~failing))

    def _at_anchors(self, shared: bool = False) -> Array:
        tables = [x.pairs for x in self.watchers if x.is_shared or not shared]
        return sum(tables, 0 * self._holds)

    def _alike(self, tested: np.ndarray) -> Array:
        """Pairs that no residual tells apart stand or fall together, by those that have a test."""
        seen = [self.signatures.get(pair) for pair in self._all]
        alike = np.array([[a is not None and a == b for b in seen] for a in seen])
        return np.where((alike & tested).any(axis=1, keepdims=True), alike & tested, alike) * 1.0

    def _next(self, wanted: Value) -> Value:
        """The first such anchor after this one, going round."""
        order = np.arange(len(self._faults))
        ahead = order - total(self.anchor * order)
        return best(-(ahead + where(ahead > 0, 0, len(order))), wanted)
