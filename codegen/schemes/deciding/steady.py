"""Each fault as a size that is steady between its changes: how well it fits, and how large it is.

This is the generalised likelihood ratio of Willsky and Jones, on the detector's own residual. The
error that a fault has put into the detector's estimate is carried along with it, so a fault that
the detector has absorbed is still known to be there. It needs no redundancy beyond the detector's.

For each fault, least squares refines the size that stands, and tries one further change beside it.
Of all the times at which that could have come, only the best so far is kept.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    beside,
    clip,
    finite,
    maximum,
    minimum,
    sqrt,
    square,
    total,
    where,
)
from codegen.program.values import Operand, Value, as_value, opaque
from codegen.schemes.deciding.health import Health
from codegen.schemes.deciding.spikes import HUGE, Screened
from codegen.schemes.deciding.traits import Traits, constancies

# In squared standard deviations:
_CHANGE = 20.0  # what a change must explain to be believed; noise does so once in 100,000 samples
_LATER = 2.0  # how much better a later time for it must fit: Akaike's price of a parameter

# A change in every sample would invert the plant, and need not be stable.
_MOST_CHANGES = 2  # of late, at which another is still believed
_FITTED = 3  # errors are carried for each fault. For more than the states, a matrix is cheaper
_PACE = 4  # times in a window that one more is allowed


@dataclass(frozen=True)
class Signatures:
    """A column for each fault."""

    residual: Value  # whitened
    error: Value  # of the detector's state, after this sample

    def times(self, weights: Value) -> "Signatures":
        return Signatures(self.residual @ weights, self.error @ weights)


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

    @staticmethod
    def of(
        answer: Callable[[Value, Operand], Signatures], F: Value, pushed: Value, shown: Value
    ) -> "Response":
        """From its `answer` to errors of the prediction and of the outputs, which faults make."""
        states, faults = pushed.shape
        if _FITTED * faults <= states:
            return Response(answer(pushed, shown), lambda errors: answer(F @ errors, 0))
        both = answer(beside([F, pushed]), beside([np.zeros((len(shown), states)), shown]))
        maps = Signatures(both.residual[:, :states], both.error[:, :states])
        return Response(Signatures(both.residual[:, states:], both.error[:, states:]), maps.times)

    def through(self, seen: Callable[[Value], Value]) -> "Response":
        """With the residual as it is `seen`."""

        def heard(answer: Signatures) -> Signatures:
            return Signatures(seen(answer.residual), answer.error)

        onset, (states, faults) = heard(self.to_onset), self.to_onset.error.shape
        if _FITTED * faults <= states:
            return Response(onset, lambda errors: heard(self.to_errors(errors)))
        maps = heard(self.to_errors(as_value(np.eye(states))))
        maps = Signatures(maps.residual.named("error_shown"), maps.error.named("error_carried"))
        return Response(onset, maps.times)


@dataclass(frozen=True)
class Steady:
    """The score and the size are zero while the detector is at rest."""

    score: Value  # the log-likelihood ratio against health
    size: Value
    deviation: Value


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
            where(condition, self.error, other.error),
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


def _energy(residual: Value) -> Value:
    return residual.T @ residual


def _nearly_exp(x: Value) -> Value:
    """Good enough to compare odds, and a kilobyte less than libm's on a small controller."""
    return square(square(square(square(maximum(1 + x * (1 / 16), 0)))))


class Heard:
    """The detector's residual and its response, as the fit of every fault takes them."""

    def __init__(
        self, builder: Builder, response: Response, screened: Screened, fed: Value, health: Health
    ) -> None:
        heard = (fed & ~screened.held_back).named("heard")

        def seen(residual: Value) -> Value:
            return where(heard, residual * (1 / health.spread), 0)

        self.health, self.residual = health, seen(clip(screened.raw, -HUGE, HUGE)).named("residual")
        self.energy = _energy(self.residual).named("energy")
        self._response = response.through(seen)
        last = builder.memory("steady.held_back")
        builder.store(last, screened.held_back)
        # A sample that is held back tells nothing yet, but it does mark the time.
        self.marks_a_time = (screened.held_back & ~(last > 0)).named("marks_a_time")

    def response(self, fault: int) -> Response:
        def column(matrix: Value, name: str) -> Value:
            return opaque(matrix[:, fault], [matrix[:, k] for k in range(matrix.shape[1])]).named(
                name
            )

        onset = self._response.to_onset
        own = Signatures(
            column(onset.residual, "onset_residual"), column(onset.error, "onset_error")
        )
        return replace(self._response, to_onset=own)


class SteadyFit:
    """Of one fault. It begins when the detector is `stirred`, and is dropped when it no longer is.

    Sizes are worked in typical sizes, and remembered in the fault's own units.
    """

    def __init__(
        self,
        builder: Builder,
        fault: Traits,
        heard: Heard,
        response: Response,
        stirred: Value,
        calm: Value,
    ) -> None:
        self._builder, self._fault, self._heard, self._health = builder, fault, heard, heard.health
        self._response, self._stirred, self._calm, self._unit = response, stirred, calm, fault.unit
        no_error = np.zeros(response.to_onset.error.shape)
        self._no_change = _Change(as_value(no_error), *[as_value(0)] * 3)
        self._firsts: dict[str, Operand] = {
            "deviation": fault.typical_size,
            **dict.fromkeys(("size", "score", "misfit", "changes"), 0),
            **dict.fromkeys(("error", "signature"), no_error),
            **{f"change.{name}": part for name, part in vars(self._no_change).items()},
        }
        self._last = {
            name: builder.memory(f"steady.{fault.name}.{name}", first)
            for name, first in self._firsts.items()
        }
        self._firsts["deviation"] = fault.unit
        self._first = ~(self._last["changes"] > 0)  # until a change, the size is known to be zero

    def step(self) -> Steady:
        stirred, first, changes = self._stirred, self._first, self._last["changes"]
        standing = self._refine(self._heard.residual)
        change = self._best_change(standing)
        explained = change.explained(standing).named("explained")
        believed = (stirred & (explained > _CHANGE) & (changes < _MOST_CHANGES)).named("believed")
        score, bonus, misfit = self._account(standing, explained)

        jump = (change.matched / change.information(standing)).named("jump")
        step = standing.step - change.overlap * standing.freedom * jump
        changed = believed | first
        size = where(stirred, standing.size + where(changed, step + jump, standing.step), 0)
        scores = where(stirred & finite(score + bonus), score + bonus, 0).named("scores")
        fitted = where(changed, change.variance(standing), standing.freedom)
        # What the fit leaves may be a rough model's error, which then has moved the size too: at
        # most as its energy is to what is explained. Later evidence mends that, if any can come.
        spoilt = minimum(maximum(misfit - explained, 0) / maximum(2 * scores, 1), 1)
        lasting = self._fault.of(self._health.roughness * constancies(self._builder.model))
        variance = fitted + lasting * spoilt * square(size)

        error = standing.error + standing.unit.error * where(believed, step, standing.step)
        fit = {
            "size": where(first & ~believed, 0, size) * self._unit,
            "deviation": sqrt(fitted) * self._unit,
            "error": error + change.error * where(believed, jump, 0),
            "signature": where(believed, change.error, standing.unit.error),
            "score": score + where(believed, bonus, 0),
            "misfit": maximum(misfit - where(believed, explained, 0), 0),
            "changes": where(believed | ~first, self._of_late(changes) + believed, 0),
        }
        self._remember(fit, stirred)
        # A change is followed at rest too, for it begins before the detector is stirred.
        self._remember({f"change.{name}": part for name, part in vars(change).items()}, ~believed)
        return Steady(scores, size * self._unit, sqrt(variance) * self._unit)

    def _refine(self, residual: Value) -> _Standing:
        size = self._last["size"] * self._fault.per_unit
        expected = self._carried(self._last["error"], size)
        unit = self._carried(self._last["signature"], 1)
        left = (residual - expected.residual).named("left")
        # Evidence fades only as fast as the fault would show, so none is lost while it cannot.
        showing = minimum(_energy(expected.residual), 1)
        fading = where(self._stirred & self._calm, showing, 1) * (1 / self._health.longest)
        kept = (1 - fading).named("kept")
        information = maximum(kept * square(self._unit / self._last["deviation"]), 1)
        information = (information + _energy(unit.residual)).named("information")
        freedom = where(self._first, 0, 1 / information)
        step = (freedom * (unit.residual.T @ left)).named("step")
        return _Standing(
            size, expected.error, unit, left, showing, kept, information, freedom, step
        )

    def _best_change(self, standing: _Standing) -> _Change:
        """The one that was best so far, or one in this very sample."""

        def extended(change: _Change) -> _Change:
            now, kept = self._carried(change.error, 1), standing.kept
            overlap = kept * change.overlap + now.residual.T @ standing.unit.residual
            matched = kept * change.matched + now.residual.T @ standing.left
            energy = kept * change.energy + _energy(now.residual)
            return _Change(now.error, matched - overlap * standing.step, energy, overlap)

        last = {name: self._last[f"change.{name}"] for name in vars(self._no_change)}
        old, new = extended(replace(self._no_change, **last)), extended(self._no_change)
        explained = old.explained(standing)
        marked = self._heard.marks_a_time & (explained < _CHANGE)
        # By Bayes's rule, a time that would have shown and did not gives way to an untried one.
        odds = _nearly_exp(new.explained(standing) - explained - _LATER) * old.information(standing)
        return new.where(marked | (odds > new.information(standing)), old)

    def _account(self, standing: _Standing, explained: Value) -> tuple[Value, Value, Value]:
        """The score so far, what the change would add to it, and the energy that is left over.

        Old evidence fades only as new comes. Each change but the first has its price.
        """
        kept = where(self._calm, 1, 1 - 1 / self._health.longest)
        left = _energy(standing.left) - square(standing.step) * standing.information
        exposed = where(explained > _CHANGE, 1, standing.showing)  # or nothing could move the fit
        return (
            kept * self._last["score"] + (self._heard.energy - left) / 2,
            maximum(explained - where(self._first, 0, _CHANGE), 0) / 2,
            standing.kept * self._last["misfit"]
            + where(self._calm, 0, exposed * (left - self._health.dimension)),
        )

    def _of_late(self, changes: Value) -> Value:
        """Never quite zero, which means that there has been none."""
        return maximum(changes * (1 - _PACE / self._health.longest), 1e-3)

    def _carried(self, error: Value, size: Operand) -> Signatures:
        return self._response.to(error, as_value(size) * self._unit)

    def _remember(self, values: Mapping[str, Value], kept: Value) -> None:
        """They start afresh unless they are `kept` and sound."""
        kept = kept & finite(reduce(add, map(total, values.values())))
        for name, value in values.items():
            self._builder.store(self._last[name], where(kept, value, self._firsts[name]))
