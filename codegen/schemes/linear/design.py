"""What every linear scheme takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import Field

from codegen.schemes.base import NoiseOptions
from codegen.schemes.deciding.probe import BankDesign
from codegen.schemes.linear.generator import ResidualGenerator
from codegen.schemes.linear.plant import Plant
from modelspec.model import names
from modelspec.numeric import Array

Faults = tuple[str, ...]


class LinearOptions(NoiseOptions):
    decouple: bool = Field(True, description="false designs as if there were no disturbances")
    margins: bool = Field(
        True, description="Count the model's errors (linearising, sampling, parameters) as noise"
    )
    fit_window: int = Field(
        100, ge=10, le=1_000_000, description="Samples over which a parameter's value is fitted"
    )


@dataclass(frozen=True)
class Filter:
    """One residual generator: as it runs, and as it is in the spec's own time domain."""

    plant: Plant
    sampled: ResidualGenerator
    original: ResidualGenerator
    is_observer: bool  # with the residual y − ŷ; otherwise it gives parity residuals, with no unit

    @property
    def labels(self) -> tuple[str, ...]:
        if self.is_observer:
            return names(self.plant.model.outputs)
        return tuple(f"r{row + 1}" for row in range(len(self.sampled.W)))

    @property
    def residual_unit(self) -> Array:
        return self.plant.output_unit if self.is_observer else np.ones(len(self.sampled.W))


@dataclass(frozen=True)
class LinearDesign(BankDesign):
    filters: Mapping[str, Filter] = field(default_factory=dict)


@dataclass(frozen=True)
class Realisation:
    """A filter as plain matrices (A, B, C, D), in the spec's own signals and units."""

    matrices: tuple[Array, Array, Array, Array]
    sample_time: float  # 0 in continuous time
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def realise(made: Filter, *, sampled: bool) -> Realisation:
    """From u and y to the residuals and, for an observer, the estimates.

    A plant with constant terms, as a linearised one has, takes a further input that is always 1.
    """
    plant, model = made.plant, made.plant.model
    generator = made.sampled if sampled else made.original
    system = generator.system
    x0, at_rest = plant.x0 / plant.state_unit, np.append(-plant.u0, 1)
    drift = _net(system.B * at_rest, -system.A * x0, system.discrete * x0[:, None])
    offset = _net(system.D * at_rest, -system.C * x0, (plant.y0 / plant.output_unit)[:, None])
    absolute = replace(
        system,
        B=np.column_stack([system.B[:, :-1], drift]),
        D=np.column_stack([system.D[:, :-1], offset]),
    )
    A, B, C, D = replace(generator, system=absolute).matrices()

    count = len(plant.u0)
    inputs = [*names(model.inputs), *names(model.outputs)]
    columns = [*range(count), *range(count + 1, B.shape[1])]
    input_unit = [*np.ones(count), *plant.output_unit]
    if drift.any() or offset.any():
        inputs.append("one")
        columns.append(count)
        input_unit.append(1.0)
    outputs, output_unit = list(made.labels), made.residual_unit
    if made.is_observer:
        outputs = [*(f"r_{y}" for y in outputs), *(f"{x}_hat" for x in names(model.states))]
        output_unit = np.concatenate([output_unit, plant.state_unit])
    rows, period = len(outputs), 1.0 if system.discrete else plant.period
    return Realisation(
        (
            A / period,
            B[:, columns] / input_unit / period,
            output_unit[:, None] * C[:rows],
            output_unit[:, None] * D[:rows, columns] / input_unit,
        ),
        float(model.sample_time) * system.discrete,
        _distinct(inputs),
        _distinct(outputs),
    )


def _net(*terms: Array) -> Array:
    """The sum of each row; zero where the terms cancel but for rounding."""
    table = np.hstack(terms)
    sums = table.sum(axis=1)
    return np.where(np.abs(sums) > 1e-12 * np.abs(table).sum(axis=1), sums, 0)


def _distinct(labels: list[str]) -> tuple[str, ...]:
    kept: list[str] = []
    for label in labels:
        while label in kept:
            label += "_"
        kept.append(label)
    return tuple(kept)
