"""All that is random in one simulated run."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modelspec.model import Logged, State
from modelspec.numeric import Array
from symfdi.simulation.experiment import Experiment


@dataclass(frozen=True, eq=False)
class Draws:
    """Each has a row for each sample."""

    output_noise: Array
    state_noise: Array
    input_noise: Array
    signals: Array  # the scenario's random ones


def draw_noise(
    experiment: Experiment, signals: Sequence[State | Logged], generator: np.random.Generator
) -> Array:
    scenario, shape = experiment.scenario, (len(experiment.time), len(signals))
    sizes = scenario.noise * np.array([signal.noise or 0.0 for signal in signals])
    if scenario.noise_distribution == "gaussian":
        return sizes * generator.standard_normal(shape)
    bound = np.sqrt(3) if scenario.noise_distribution == "uniform" else 1.0
    return sizes * generator.uniform(-bound, bound, shape)


def draw_signals(experiment: Experiment, generator: np.random.Generator) -> Array:
    """Each goes by its own name, so it is the same in every scenario that inherits it."""
    seed, time = int(generator.integers(2**63)), experiment.time
    columns = [np.zeros((len(time), 0))]
    for signal in experiment.scenario.random:
        own = np.random.default_rng([seed, zlib.crc32(signal.symbol.name.encode())])
        hold = max(float(signal.hold), float(experiment.model.sample_time))
        turns = np.floor(time / hold * (1 + 1e-12)).astype(int)
        draw = own.standard_normal if signal.is_gaussian else own.random
        columns.append(draw(turns[-1] + 1)[turns, None])
    return np.hstack(columns)
