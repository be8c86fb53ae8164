"""What each filter of a bank ignores, and the white residual that is tested for it.

That residual depends only on the signals that are ignored, not on a scheme's gains. A filter is
known by the faults that it ignores; the detector ignores none.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from codegen.schemes.deciding.member import member_name
from codegen.schemes.linear.augmented import UNNOTICED, walk_steps
from codegen.schemes.linear.design import Faults, LinearOptions
from codegen.schemes.linear.generator import ResidualGenerator, required
from codegen.schemes.linear.intersample import leaks, with_ramps
from codegen.schemes.linear.least_order import scalar_generator
from codegen.schemes.linear.model_error import ErrorModel
from codegen.schemes.linear.nullspace import parity_generator, residual_count
from codegen.schemes.linear.plant import Plant, System, scaled_plant
from codegen.schemes.linear.subspaces import TOLERANCE, norm, unit_columns
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array

_RESCALE = "Try another sample time, or declare each state's range and each output's noise."


class Synthesis:
    def __init__(
        self, model: Model, spec: ObserverSpec, options: LinearOptions, least_order: bool = False
    ) -> None:
        self.model, self.spec, self.options = model, spec, options
        self.plant, self._least_order = scaled_plant(model), least_order
        self.disturbances = names(model.disturbances) if options.decouple else ()
        self.parity = cache(self._parity)
        self._named: dict[str, Faults] = {}

    def name(self, faults: Faults) -> str:
        """The filter's own, also where the faults `a` and `b` stand beside a fault `a_b`."""
        name = member_name(faults)
        while self._named.setdefault(name, faults) != faults:
            name += "_"
        return name

    def ignored(self, faults: Faults) -> tuple[str, ...]:
        """The signals that this filter takes as unknown inputs."""
        return _essential(self.plant, (*self.disturbances, *faults))

    def sees(self, faults: Faults, others: Faults) -> bool:
        """Whether the filter that ignores the `faults` responds to the `others`."""
        ignored = (*self.disturbances, *faults)
        return _redundancy(self.plant, ignored + others) < _redundancy(self.plant, ignored)

    def has_residual(self, faults: Faults) -> bool:
        return len(self.parity(faults).W) > 0

    def groups(self, proposed: Sequence[Faults] | None = None) -> list[Faults]:
        """The faults of each isolation filter: merged where no residual tells them apart."""
        merged: list[Faults] = []
        for faults in [(f,) for f in names(self.model.faults)] if proposed is None else proposed:
            for index, other in enumerate(merged):
                if not (self.sees(other, faults) or self.sees(faults, other)):
                    merged[index] += faults
                    break
            else:
                merged.append(faults)
        return list(filter(self.has_residual, merged))

    def system(self, faults: Faults) -> System:
        """The sampled plant for which this filter's white residual is designed."""
        ignored = self.ignored(faults)
        return (
            with_ramps(self.plant, ignored) if self.options.margins else self.plant.system(ignored)
        )

    def leaks(self, faults: Faults) -> list[Array]:
        """What the ignored signals' changes within a sample do to the next state."""
        return leaks(self.plant, self.ignored(faults)) if self.options.margins else []

    def model_error(self, faults: Faults) -> ErrorModel | None:
        """None if no error that depends on the state is counted."""
        if not self.options.margins:
            return None
        error = ErrorModel(self.plant, self.ignored(faults))
        return error if error.depends_on_state else None

    def _parity(self, faults: Faults) -> ResidualGenerator:
        """Its noise includes what leaks through from changes that are too small to notice."""
        system = self.system(faults)
        variance = system.state_noise**2
        for leak in self.leaks(faults):
            variance = variance + ((leak * UNNOTICED * walk_steps(system)[1]) ** 2).sum(axis=1)
        with required(self.model, self.spec, f"the residuals of '{member_name(faults)}'", _RESCALE):
            whole = parity_generator(replace(system, state_noise=np.sqrt(variance)))
            if not self._least_order:
                return whole
            seen = [f for f in names(self.model.faults) if self.sees(faults, (f,))]
            return scalar_generator(whole, [self.plant.entering([f]) for f in seen])


@lru_cache(maxsize=4096)
def _redundancy(plant: Plant, signals: tuple[str, ...]) -> int:
    """How many independent residuals ignore these signals, in the spec's own time domain."""
    return residual_count(plant.system(signals, sampled=False))


@lru_cache(maxsize=4096)
def _essential(plant: Plant, signals: tuple[str, ...]) -> tuple[str, ...]:
    """Without each one that the outputs see only as a filtered copy of more direct ones.

    A residual that ignores the others ignores it too. After sampling it would seem to differ from
    them, and ignoring it as well would cost a residual for nothing.
    """
    if not _redundancy(plant, signals):
        return signals
    kept: tuple[str, ...] = ()
    for signal in sorted(signals, key=lambda name: _relative_degree(plant, name)):
        more = (*kept, signal)
        adds_nothing = plant.unknown_inputs(more).shape == plant.unknown_inputs(kept).shape
        if adds_nothing or _redundancy(plant, more) < _redundancy(plant, kept):
            kept = more
    return tuple(signal for signal in signals if signal in kept)


def _relative_degree(plant: Plant, signal: str) -> int:
    system = plant.system([signal], sampled=False)
    if system.G.any():
        return 0
    reached = system.E
    for degree in range(1, len(reached) + 1):
        if norm(system.C @ reached) > TOLERANCE * norm(system.C):
            return degree
        reached = unit_columns(system.A @ reached)
    return len(reached) + 1
