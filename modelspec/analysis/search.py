"""Smallest and largest subsets that pass a test, within a number of trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, islice
from math import comb
from typing import Generic, TypeVar

Item = TypeVar("Item")
_MOST_ALTERNATIVES = 4


@dataclass(frozen=True)
class Subsets(Generic[Item]):
    """Sets of one size that each passed. `optimal`: no better size can pass."""

    sets: tuple[tuple[Item, ...], ...]
    optimal: bool


def smallest_subsets(
    items: Sequence[Item], test: Callable[[tuple[Item, ...]], bool], trials: int, at_least: int = 1
) -> Subsets[Item] | None:
    """For a test that adding items never fails. Earlier items are preferred."""
    passes = cache(test)
    if not passes(tuple(items)):
        return None
    found, optimal = _irreducible(items, passes), True
    for size in range(at_least, len(found) + 1):
        tried = islice(combinations(items, size), max(trials, 0))
        sets = list(islice(filter(passes, tried), _MOST_ALTERNATIVES))
        if sets or size == len(found):
            if size == len(found) and found not in sets:
                sets = [*sets, found][:_MOST_ALTERNATIVES]
            return Subsets(tuple(sets), optimal)
        trials -= comb(len(items), size)
        optimal = trials >= 0
    return Subsets((found,), optimal)


def _irreducible(
    items: Sequence[Item], passes: Callable[[tuple[Item, ...]], bool]
) -> tuple[Item, ...]:
    """A set from which nothing can be dropped: the last of the shortest prefix is always needed."""
    needed: tuple[Item, ...] = ()
    enough = len(items)
    while enough and not (needed and passes(needed)):
        too_few = 0
        while enough - too_few > 1:
            # Short prefixes first: the likeliest items lead, and few sensors are cheap to test.
            middle = min(2 * too_few + 1, (too_few + enough) // 2)
            if passes((*items[:middle], *needed)):
                enough = middle
            else:
                too_few = middle
        enough -= 1
        needed = (items[enough], *needed)
    return needed


def largest_subsets(
    items: Sequence[Item], test: Callable[[tuple[Item, ...]], bool], trials: int
) -> Subsets[Item] | None:
    """For a test that dropping items never fails. None if no item passes even alone."""
    passes = cache(test)
    usable = [item for item in items if passes((item,))]
    greedy: tuple[Item, ...] = ()
    for item in usable:
        if passes((*greedy, item)):
            greedy += (item,)
    if not greedy:
        return None
    best: tuple[tuple[Item, ...], ...] = (greedy,)
    for size in range(len(greedy), len(usable) + 1):
        tried = islice(combinations(usable, size), max(trials, 0))
        sets = tuple(islice(filter(passes, tried), _MOST_ALTERNATIVES))
        if not sets and size > len(greedy):
            return Subsets(best, optimal=comb(len(usable), size) <= trials)
        best = sets or best
    return Subsets(best, optimal=True)
