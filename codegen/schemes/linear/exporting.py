"""A generator as plain matrices in the spec's own signals and units."""

from dataclasses import dataclass, replace

import numpy as np

from codegen.schemes.linear.design import Filter
from modelspec.model import names
from modelspec.numeric import Array

CONSTANT = "one"


@dataclass(frozen=True)
class Realisation:
    matrices: tuple[Array, Array, Array, Array]
    sample_time: float  # 0 in continuous time
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def realise(made: Filter, *, sampled: bool) -> Realisation:
    """From u and y to the residuals and, for an observer, the estimates.

    A plant with constant terms, as a linearised one has, takes a further input that is always 1.
    """
    plant, model = made.plant, made.plant.model
    generator = made.running if sampled else made.written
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
        inputs.append(CONSTANT)
        columns.append(count)
        input_unit.append(1.0)
    outputs, output_unit = list(made.labels), made.residual_unit
    if made.per_output:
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
