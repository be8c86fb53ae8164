"""Each fault as a size that is steady between its changes: how well it fits, and how large it is.

This is the generalised likelihood ratio of Willsky and Jones, on the detector's own residual. The
error that a fault has put into the detector's estimate is carried along with it, so a fault that
the detector has absorbed is still known to be there. It needs no redundancy beyond the detector's.

For each fault, least squares refines the size that stands, and tries one further change beside it.
Of all the times at which that could have come, only the best so far is kept.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    clip,
    column_sums,
    finite,
    maximum,
    minimum,
    sqrt,
    square,
    stack,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.evidence import HUGE
from codegen.schemes.deciding.health import Health
from codegen.schemes.deciding.spikes import Screened
from codegen.schemes.deciding.traits import constancies, typical_sizes

# In squared standard deviations:
_CHANGE = 20.0  # what a change must explain to be believed; noise does so once in 100,000 samples
_LATER = 2.0  # how much better a later time for it must fit: Akaike's price of a parameter

# A change in every sample would invert the plant, and need not be stable.
_MOST_CHANGES = 2  # of late, at which another is still believed
_PACE = 4  # times in a window that one more is allowed
_TABLES = ("error", "signature")  # memories with a column for each fault, and not a row


@dataclass(frozen=True)
class Signatures:
    """A column for each fault."""

    residual: Value  # whitened
    error: Value  # of the detector's state, after this sample


@dataclass(frozen=True)
class Response:
    """How the detector answers in this sample, to first order."""

    to_onset: Signatures  # of each fault at size 1, begun since the last sample
    to_errors: Callable[[Value], Signatures]  # that its state had after the last sample

    def to(self, errors: Value, sizes: Operand) -> Signatures:
        """To faults of these sizes, which have left these errors so far."""
        carried, onset, row = self.to_errors(errors), self.to_onset, as_value(sizes).T
        return Signatures(
            carried.residual + onset.residual * row, carried.error + onset.error * row
        )

    def through(self, seen: Callable[[Value], Value], columns: int) -> "Response":
        """With the residual as it is `seen`, for so many columns of errors in all."""

        def heard(answer: Signatures) -> Signatures:
            return Signatures(seen(answer.residual), answer.error)

        onset, states = heard(self.to_onset), len(self.to_onset.error)
        if columns <= states:
            return Response(onset, lambda errors: heard(self.to_errors(errors)))
        maps = heard(self.to_errors(as_value(np.eye(states))))  # then cheaper as matrices
        return Response(onset, lambda e: Signatures(maps.residual @ e, maps.error @ e))


@dataclass(frozen=True)
class Steady:
    """A row for each fault. Scores and sizes are zero while the detector is at rest."""

    scores: Value  # log-likelihood ratios against health
    sizes: Value
    deviations: Value


@dataclass(frozen=True)
class _Standing:
    """The size since the last change, as this sample refines it."""

    size: Value  # before this sample
    error: Value  # that the fault has put into the detector's state, at that size
    unit: Signatures  # what a little more of it would have added
    left: Value  # of the residual
    showing: Value  # the energy that it puts into the residual now, up to 1
    kept: Value  # the share of the evidence so far that still counts
    information: Value
    freedom: Value  # the size's variance
    step: Value


@dataclass(frozen=True)
class _Change:
    """The sums of a least-squares fit of one change, beside the size that stands."""

    error: Value  # that a unit change has put into the detector's state
    matched: Value  # Σ signature · what is left of the residual
    energy: Value  # Σ signature²
    overlap: Value  # Σ signature · the standing size's signature

    def where(self, condition: Value, other: "_Change") -> "_Change":
        return _Change(
            where(condition.T, self.error, other.error),
            where(condition, self.matched, other.matched),
            where(condition, self.energy, other.energy),
            where(condition, self.overlap, other.overlap),
        )

    def information(self, standing: _Standing) -> Value:
        return 1 + maximum(self.energy - self.overlap * (self.overlap * standing.freedom), 0)

    def variance(self, standing: _Standing) -> Value:
        """Of the size after it. Where the detector has absorbed the old size, both doubts add."""
        apart = 1 - self.overlap * standing.freedom
        return standing.freedom + square(apart) / self.information(standing)

    def explained(self, standing: _Standing) -> Value:
        return self.matched * (self.matched / self.information(standing))


def _nearly_exp(x: Value) -> Value:
    """Good enough to compare odds, and a kilobyte less than libm's on a small controller."""
    return square(square(square(square(maximum(1 + x * (1 / 16), 0)))))


class SteadyFit:
    """It begins when the detector is `stirred`, and is dropped when it no longer is.

    Sizes are worked in typical sizes, and remembered in the faults' own units.
    """

    def __init__(
        self,
        builder: Builder,
        response: Response,
        screened: Screened,
        fed: Value,
        health: Health,
        stirred: Value,
        calm: Value,
    ) -> None:
        self._builder, self._health = builder, health
        self._screened, self._heard = screened, fed & ~screened.held_back
        self._stirred, self._calm = stirred, calm
        self._unit = unit = typical_sizes(builder.model)
        self._response = response.through(self._seen, columns=3 * len(unit))
        column, table = np.zeros(len(unit)), np.zeros(response.to_onset.error.shape)
        self._no_change = _Change(as_value(table), *[as_value(column)] * 3)
        self._firsts: dict[str, Operand] = {
            "deviation": unit,
            "held_back": 0,
            **dict.fromkeys(("size", "score", "misfit", "changes"), column),
            **dict.fromkeys(("error", "signature"), table),
            **{f"change.{name}": part for name, part in vars(self._no_change).items()},
        }
        self._last = {name: builder.memory(f"steady.{name}", x) for name, x in self._firsts.items()}
        self._first = ~(self._last["changes"] > 0)  # until a change, the size is known to be zero

    def step(self) -> Steady:
        stirred, first, changes = self._stirred, self._first, self._last["changes"]
        residual = self._seen(clip(self._screened.raw, -HUGE, HUGE))
        standing = self._refine(residual)
        change = self._best_change(standing)
        explained = change.explained(standing).named("explained")
        believed = (stirred & (explained > _CHANGE) & (changes < _MOST_CHANGES)).named("believed")
        score, bonus, misfit = self._account(residual, standing, explained)

        jump = (change.matched / change.information(standing)).named("jump")
        step = standing.step - change.overlap * standing.freedom * jump
        changed = believed | first
        size = where(stirred, standing.size + where(changed, step + jump, standing.step), 0)
        scores = where(stirred & finite(score + bonus), score + bonus, 0).named("scores")
        fitted = where(changed, change.variance(standing), standing.freedom)
        # What the fit leaves may be a rough model's error, which then has moved the size too: at
        # most as its energy is to what is explained. Later evidence mends that, if any can come.
        spoilt = minimum(maximum(misfit - explained, 0) / maximum(2 * scores, 1), 1)
        lasting = self._health.roughness * constancies(self._builder.model)
        variance = fitted + lasting * spoilt * square(size)

        error = standing.error + standing.unit.error * where(believed, step, standing.step).T
        fit = {
            "size": where(first & ~believed, 0, size) * self._unit,
            "deviation": sqrt(fitted) * self._unit,
            "error": error + change.error * where(believed, jump, 0).T,
            "signature": where(believed.T, change.error, standing.unit.error),
            "score": score + where(believed, bonus, 0),
            "misfit": maximum(misfit - where(believed, explained, 0), 0),
            "changes": where(believed | ~first, self._of_late(changes) + believed, 0),
        }
        self._remember(fit, stirred)
        # A change is followed at rest too, for it begins before the detector is stirred.
        self._remember({f"change.{name}": part for name, part in vars(change).items()}, ~believed)
        self._builder.store(self._last["held_back"], self._screened.held_back)
        return Steady(scores, size * self._unit, sqrt(variance) * self._unit)

    def _refine(self, residual: Value) -> _Standing:
        size = self._last["size"] * (1 / self._unit)
        expected = self._carried(self._last["error"], size)
        unit = self._carried(self._last["signature"], 1)
        left = (residual - expected.residual).named("left")
        # Evidence fades only as fast as the fault would show, so none is lost while it cannot.
        showing = minimum(column_sums(square(expected.residual)), 1)
        fading = where(self._stirred & self._calm, showing, 1) * (1 / self._health.longest)
        kept = (1 - fading).named("kept")
        information = maximum(kept * square(self._unit / self._last["deviation"]), 1)
        information = (information + column_sums(square(unit.residual))).named("information")
        freedom = where(self._first, 0, 1 / information)
        step = (freedom * column_sums(unit.residual * left)).named("step")
        return _Standing(
            size, expected.error, unit, left, showing, kept, information, freedom, step
        )

    def _best_change(self, standing: _Standing) -> _Change:
        """The one that was best so far, or one in this very sample."""

        def extended(change: _Change) -> _Change:
            now, kept = self._carried(change.error, 1), standing.kept
            overlap = kept * change.overlap + column_sums(now.residual * standing.unit.residual)
            matched = kept * change.matched + column_sums(now.residual * standing.left)
            energy = kept * change.energy + column_sums(square(now.residual))
            return _Change(now.error, matched - overlap * standing.step, energy, overlap)

        last = {name: self._last[f"change.{name}"] for name in vars(self._no_change)}
        old, new = extended(replace(self._no_change, **last)), extended(self._no_change)
        explained = old.explained(standing)
        # A sample that is held back tells nothing yet, but it does mark the time.
        marked = self._screened.held_back & ~(self._last["held_back"] > 0) & (explained < _CHANGE)
        # By Bayes's rule, a time that would have shown and did not gives way to an untried one.
        odds = _nearly_exp(new.explained(standing) - explained - _LATER) * old.information(standing)
        return new.where(marked | (odds > new.information(standing)), old)

    def _account(
        self, residual: Value, standing: _Standing, explained: Value
    ) -> tuple[Value, Value, Value]:
        """The score so far, what the change would add to it, and the energy that is left over.

        Old evidence fades only as new comes. Each change but the first has its price.
        """
        kept = where(self._calm, 1, 1 - 1 / self._health.longest)
        left = column_sums(square(standing.left)) - square(standing.step) * standing.information
        exposed = where(explained > _CHANGE, 1, standing.showing)  # or nothing could move the fit
        return (
            kept * self._last["score"] + (total(square(residual)) - left) / 2,
            maximum(explained - where(self._first, 0, _CHANGE), 0) / 2,
            standing.kept * self._last["misfit"]
            + where(self._calm, 0, exposed * (left - self._health.dimension)),
        )

    def _of_late(self, changes: Value) -> Value:
        """Never quite zero, which means that there has been none."""
        return maximum(changes * (1 - _PACE / self._health.longest), 1e-3)

    def _carried(self, error: Value, size: Operand) -> Signatures:
        return self._response.to(error, as_value(size) * self._unit)

    def _seen(self, residual: Value) -> Value:
        return where(self._heard, residual * (1 / self._health.spread), 0)

    def _remember(self, values: Mapping[str, Value], kept: Value) -> None:
        """A fault's column starts afresh unless it is `kept` and sound."""
        columns = {name: x if name.endswith(_TABLES) else x.T for name, x in values.items()}
        kept = kept & finite(column_sums(stack(list(columns.values()))))
        for name, value in values.items():
            wanted = kept.T if name.endswith(_TABLES) else kept
            self._builder.store(self._last[name], where(wanted, value, self._firsts[name]))
