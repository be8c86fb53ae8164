"""Disturbance-decoupled fault detection filters: Chen, Patton and Zhang (1996), section 3.

The unknown input observer of section 2 leaves the gain K1 free. It is chosen so that each fault's
residual keeps one direction, and a fault is recognised by how near the residual is to that. The
paper gives K1 only for rank(C) = n; otherwise it comes from Beard's and Jones's detection spaces.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from codegen.program.operations import sqrt, square, total, where
from codegen.program.values import Value
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.gains import Poles, gain, is_one_real_pole, place
from codegen.schemes.linear.generator import Infeasible, ResidualGenerator
from codegen.schemes.linear.plant import Plant
from codegen.schemes.linear.subspaces import (
    TOLERANCE,
    complement,
    is_stable,
    norm,
    observable,
    pseudo_inverse,
    rank,
    reachable,
    span,
    unit_columns,
    without_rounding,
)
from codegen.schemes.uio import Decoupling
from modelspec.numeric import Array

_DEFAULT_RATE = 0.2  # of a detection space's poles, in a sample
_MOST_PLACED = 4  # one output cannot place many equal poles accurately
_SEARCH_BUDGET = 3000


@dataclass(frozen=True)
class _DetectionSpace:
    """Of one fault event direction l, as in (18)."""

    last: Array  # w: the first of l, A l, A² l, … that the outputs show
    pushed: Array  # K C w
    basis: Array


class FilterDesigner:
    """Detection filters that ignore these disturbances, for the original or the sampled plant."""

    def __init__(
        self, plant: Plant, disturbances: Sequence[str], poles: Poles, *, sampled: bool
    ) -> None:
        self._entering, self._poles = partial(plant.entering, sampled=sampled), poles
        self.parts = Decoupling(plant.system(disturbances, sampled=sampled))  # steps (a) and (b)
        discrete = self.parts.system.discrete
        self._default = complex(np.exp(-_DEFAULT_RATE) if discrete else -_DEFAULT_RATE)
        self._spaces = cache(self._spaces_of)

    @property
    def lag(self) -> float:
        """Of a sampled filter's slowest pole as asked for, in samples; no less than the default."""
        slowest = max(np.abs([self._default, *(self._poles or ())]))
        return float(-1 / np.log(slowest))

    def separable(self, faults: Faults) -> bool:
        """Definition 3: the directions in which they first show are independent."""
        shown = [self._first_shown(fault) for fault in faults]
        return not shown or (all(part.size for part in shown) and _is_independent(np.hstack(shown)))

    def isolable(self, faults: Faults) -> bool:
        """Definition 4: one stable filter keeps every one of them in its own direction."""
        try:
            self.filter(faults)
        except Infeasible:
            return False
        return True

    def filter(self, faults: Faults) -> ResidualGenerator:
        """Steps (c) and (d)."""
        parts, A, C = self.parts, self.parts.A1, self.parts.C
        poles = self._poles or [self._default]
        if rank(C, norm(C)) == len(A) and is_one_real_pole(poles):
            return parts.observer(place(A, C, poles))  # (25): F = −σ I keeps every direction
        spaces = self._distinct(faults)
        none = np.zeros((len(A), 0))
        last = np.hstack([none, *(space.last for space in spaces)])
        pushed = np.hstack([none, *(space.pushed for space in spaces)])
        if not _is_independent(C @ last):
            raise Infeasible("the faults are not output separable")
        fixed = pushed @ np.linalg.pinv(C @ last)
        others = complement(unit_columns(C @ last))
        others = others @ others.T
        # The other outputs cannot see the detection spaces, though rounding may suggest so.
        free = complement(np.hstack([none, *(space.basis for space in spaces)]))
        rest = without_rounding(others @ C @ free, C)
        K = free @ gain(parts.system, free.T @ (A - fixed @ C) @ free, rest, self._poles, free)
        return parts.observer(fixed + K @ others)

    def signature(self, made: ResidualGenerator, faults: Faults) -> Array:
        """A basis of where the residual goes: C T b of Definition 5, or the subspace (27)."""
        in_state, in_outputs = self._entering(faults)
        # z − T x is driven by K·(output part) − T·(state part), and y shows the output part.
        terms = np.abs(made.K) @ np.abs(in_outputs) + np.abs(in_state)
        driven = without_rounding(made.K @ in_outputs - made.T @ in_state, terms)
        moved = reachable(made.F, unit_columns(driven))
        at_once = without_rounding(made.W @ in_outputs, in_outputs)
        return span(np.hstack([made.L @ moved / (norm(made.L) or 1), unit_columns(at_once)]), 100)

    def _first_shown(self, fault: str) -> Array:
        """A basis of where its residual starts; empty if there is none."""
        parts, in_outputs = self.parts, self._entering([fault])[1]
        shown = without_rounding((parts.clean - parts.C @ parts.H) @ in_outputs, in_outputs)
        if not shown.any():
            shown = np.hstack([shown, *(parts.C @ s.last for s in self._distinct((fault,)))])
        return span(unit_columns(shown))

    def _spaces_of(self, fault: str) -> list[_DetectionSpace]:
        """(22), (23). A sensor's fault is two events: a shift of the state, and its rate."""
        parts = self.parts
        in_state, in_outputs = self._entering([fault])
        shift = pseudo_inverse(parts.C, norm(parts.C)) @ in_outputs
        events = np.hstack(
            [
                parts.T @ (in_state - parts.fed @ in_outputs) - parts.A1 @ shift,
                shift - parts.H @ in_outputs,
            ]
        )
        events = unit_columns(without_rounding(events, np.hstack([in_state, shift])))
        return [space for event in events.T if (space := self._space(event[:, None]))]

    def _space(self, event: Array) -> _DetectionSpace | None:
        """None for an event that no output ever shows."""
        system, A, C = self.parts.system, self.parts.A1, self.parts.C
        earlier = event
        while norm(C @ event) <= TOLERANCE * norm(C):
            following = A @ event - earlier @ (earlier.T @ A @ event)
            if norm(following) <= TOLERANCE * norm(A):
                return None
            event = unit_columns(following)
            earlier = np.hstack([earlier, event])
        along = np.linalg.pinv(C @ event) @ C
        closed = A - A @ event @ along
        # The space is what the other outputs cannot observe. The chain so far lies in it exactly,
        # so that is taken out first: the rank tests would magnify its rounding until it showed.
        rest = complement(earlier)
        others = without_rounding((C - C @ event @ along) @ rest, C)
        seen = observable(without_rounding(rest.T @ closed @ rest, closed), others)[0]
        inside = complement(rest @ seen)
        poles = self._poles or ([self._default] if inside.shape[1] <= _MOST_PLACED else None)
        restricted = inside.T @ closed @ inside
        placed = gain(system, restricted, along @ inside, poles, inside)
        if not is_stable(restricted - placed @ along @ inside, system.discrete):
            placed = gain(system, restricted, along @ inside, None, inside)
        return _DetectionSpace(event, A @ event + inside @ placed, inside)

    def _distinct(self, faults: Faults) -> list[_DetectionSpace]:
        """Events in the same detection space count once."""
        kept: list[_DetectionSpace] = []
        for space in (space for fault in faults for space in self._spaces(fault)):
            if not any(self._same(space, other) for other in kept):
                kept.append(space)
        return kept

    def _same(self, first: _DetectionSpace, second: _DetectionSpace) -> bool:
        """Whether they ask the same of the gain."""
        shown = np.column_stack([self.parts.C @ space.last for space in (first, second)])
        asked = np.vstack([shown, np.column_stack([first.pushed, second.pushed])])
        return not _is_independent(shown) and rank(unit_columns(asked), 100) == 1


def _is_independent(columns: Array) -> bool:
    return rank(unit_columns(columns)) == columns.shape[1]


@dataclass(frozen=True)
class Projection:
    across: Value  # the residual less its projection on a fault's signature
    corr: Value
    npd: Value


def project(r: Value, signature: Array) -> Projection:
    """The signature has orthonormal columns. A residual of zero points at no fault."""
    along = signature.T @ r
    across = r - signature @ along  # r less (29)
    inside, outside = total(square(along)), total(square(across))
    energy = inside + outside
    has_direction = (energy > 0) & (energy < np.inf)
    corr = where(has_direction, sqrt(inside / energy), 0).named("corr")  # (26), (28)
    npd = where(has_direction, sqrt(outside / energy), 1).named("npd")  # (30)
    return Projection(across, corr, npd)


def fewest_groups(faults: Faults, fits: Callable[[Faults], bool]) -> list[Faults]:
    """Split the faults into the fewest groups that fit, by branch and bound from a first fit.

    Each must fit alone. With very many faults, the best found within a fixed budget.
    """
    fits = cache(fits)
    best: list[Faults] = [(fault,) for fault in faults]
    budget = _SEARCH_BUDGET

    def extend(groups: list[Faults], left: Faults) -> None:
        nonlocal best, budget
        budget -= 1
        if len(groups) >= len(best) or budget < 0:
            return
        if not left:
            best = groups
            return
        for index, group in enumerate(groups):
            if len(groups) < len(best) and budget >= 0 and fits((*group, left[0])):
                extend([*groups[:index], (*group, left[0]), *groups[index + 1 :]], left[1:])
        extend([*groups, left[:1]], left[1:])

    extend([], faults)
    return best
