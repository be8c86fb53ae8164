"""What every linear scheme takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from codegen.schemes.base import Design, NoiseOptions
from codegen.schemes.linear.generator import Generator
from codegen.schemes.linear.plant import Plant
from modelspec.model import names
from modelspec.numeric import Array

Faults = tuple[str, ...]


class LinearOptions(NoiseOptions):
    decouple: bool = Field(True, description="false designs as if there were no disturbances")
    margins: bool = Field(
        True, description="Count the errors of linearising, sampling and parameters as noise"
    )
    fit_window: int = Field(
        100, ge=10, le=1_000_000, description="Samples over which a parameter's value is fitted"
    )


@dataclass(frozen=True)
class Filter:
    """One generator in the spec's units: as it runs, and in the spec's time domain."""

    plant: Plant
    running: Generator
    written: Generator
    per_output: bool  # its residual is y − ŷ; otherwise it has no unit

    @property
    def labels(self) -> tuple[str, ...]:
        if self.per_output:
            return names(self.plant.model.outputs)
        return tuple(f"r{row + 1}" for row in range(len(self.running.W)))

    @property
    def residual_unit(self) -> Array:
        return self.plant.output_unit if self.per_output else np.ones(len(self.running.W))


@dataclass(frozen=True)
class LinearDesign(Design):
    filters: Mapping[str, Filter] = field(default_factory=dict)
