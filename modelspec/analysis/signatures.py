"""The fault signatures that residuals can have, and which pairs of faults can be told apart.

A residual that ignores some faults also ignores each that adds nothing to their normal rank. So the
achievable signatures are the complements of the sets that are closed in that way (Varga's weak
specifications). One is strong if each fault in it stays visible when it is constant.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

from modelspec.analysis.isolability import is_seen, stays_visible
from modelspec.model import Model, fault_pairs, names, pair_name

Faults = tuple[str, ...]

_MOST_SIGNATURES = 500


@dataclass(frozen=True)
class Signatures:
    """Each is the faults that it sees. Those that ignore fewest come first."""

    weak: tuple[Faults, ...]
    strong: tuple[Faults, ...]
    complete: bool


@dataclass(frozen=True)
class PairVerdicts:
    """`isolable_from` has each fault or pair that cannot explain this pair."""

    isolable_from: tuple[str, ...]
    same_as: tuple[str, ...]  # those that can


@lru_cache(maxsize=4096)
def signature(model: Model, ignored: Faults) -> Faults:
    """What a residual that ignores these can still see. A fault that is undecided is left out."""
    others = (fault for fault in names(model.faults) if fault not in ignored)
    return tuple(fault for fault in others if is_seen(model, fault, ignored))


def achievable_signatures(model: Model) -> Signatures:
    ignoring: dict[Faults, Faults] = {seen: ()} if (seen := signature(model, ())) else {}
    pending = deque(ignoring)
    while pending and len(ignoring) <= _MOST_SIGNATURES:
        for fault in (seen := pending.popleft()):
            more = (*ignoring[seen], fault)
            if (left := signature(model, more)) and left not in ignoring:
                ignoring[left] = more
                pending.append(left)
    weak = tuple(ignoring)[:_MOST_SIGNATURES]
    strong = (seen for seen in weak if all(stays_visible(model, f, ignoring[seen]) for f in seen))
    return Signatures(weak, tuple(strong), len(weak) == len(ignoring))


def pair_verdicts(model: Model) -> dict[str, PairVerdicts]:
    """Of a pair that is undecided against another, neither list has that one."""
    pairs = fault_pairs(model)
    hypotheses = [*((fault,) for fault in names(model.faults)), *pairs]

    def verdicts(pair: Faults) -> PairVerdicts:
        answers = {
            pair_name(other): {is_seen(model, fault, other) for fault in pair}
            for other in hypotheses
            if other != pair
        }
        return PairVerdicts(
            tuple(name for name, seen in answers.items() if True in seen),
            tuple(name for name, seen in answers.items() if seen == {False}),
        )

    return {pair_name(pair): verdicts(pair) for pair in pairs}
