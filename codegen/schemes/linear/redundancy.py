"""How many residuals ignore some signals, and which of the signals need a residual given up."""

from functools import lru_cache

from codegen.schemes.linear.nullspace import residual_count
from codegen.schemes.linear.plant import Plant
from codegen.schemes.linear.subspaces import TOLERANCE, norm, unit_columns

Names = tuple[str, ...]


@lru_cache(maxsize=4096)
def redundancy(plant: Plant, signals: Names) -> int:
    """Of the plant as written."""
    return residual_count(plant.system(signals, written=True))


@lru_cache(maxsize=4096)
def essential(plant: Plant, signals: Names) -> Names:
    """Without each one that the outputs see only as a filtered copy of more direct ones.

    A residual that ignores the others ignores it too. Held over a sample it would seem to differ
    from them, and ignoring it as well would cost a residual for nothing.
    """
    if not redundancy(plant, signals):
        return signals
    kept: Names = ()
    for signal in sorted(signals, key=lambda name: _delay(plant, name)):
        more = (*kept, signal)
        adds_nothing = plant.unknowns(more).shape == plant.unknowns(kept).shape
        if adds_nothing or redundancy(plant, more) < redundancy(plant, kept):
            kept = more
    return tuple(signal for signal in signals if signal in kept)


def _delay(plant: Plant, signal: str) -> int:
    """Its relative degree."""
    system = plant.system([signal], written=True)
    if system.G.any():
        return 0
    reached = system.E
    for degree in range(1, len(reached) + 1):
        if norm(system.C @ reached) > TOLERANCE * norm(system.C):
            return degree
        reached = unit_columns(system.A @ reached)
    return len(reached) + 1
