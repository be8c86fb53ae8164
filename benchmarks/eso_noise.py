"""How much sensor noise the extended state observers of the three-tank example can take.

Each pipe is blocked by nine sizes that lie between those the network is trained on. The spec
declares the noise that is added, so thresholds and training follow it.

python -m benchmarks.eso_noise
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp

from modelspec.errors import DesignError
from modelspec.functions import LessEqual
from modelspec.model import Model
from modelspec.reading import load
from modelspec.scenario import TIME, Scenario
from symfdi.design.observers import build
from symfdi.simulation import Simulation, simulate

SPEC = Path(__file__).parent.parent / "examples" / "three_tank_eso.toml"
NOISES = (2e-5, 5e-5, 7e-5, 1e-4, 2e-4, 5e-4, 1e-3)  # standard deviations, in metres
SIZES = [sp.Rational(percent, 100) for percent in range(15, 100, 10)]
SEEDS = 10
TOLERANCE = 0.05


def blockages(model: Model) -> list[Simulation]:
    scenarios = (
        Scenario(duration=sp.Integer(10), faults={fault.name: size * LessEqual(6, TIME)})
        for fault in model.faults
        for size in SIZES
    )
    return [simulate(model, scenario, noise=False) for scenario in scenarios]


def score(model: Model, name: str, runs: list[Simulation], noise: float) -> str:
    noisy = replace(model, outputs=tuple(replace(y, noise=noise) for y in model.outputs))
    try:
        observer = build(noisy, name, backend="auto", rows=10**6)
    except DesignError:
        return "refused"
    generator, isolated, errors = np.random.default_rng(0), [], []
    for run in runs * SEEDS:
        observer.reset()
        result = observer.run(run.inputs, generator.normal(run.outputs, noise))
        truth = run.faults[-1]
        isolated.append(np.array_equal(result.candidates[-1], truth > 0))
        errors.append(np.abs(result.fault_sizes[-1] - truth).max())
    shares = np.mean(isolated), np.mean(np.array(errors) <= TOLERANCE)
    return ", ".join([*(f"{100 * share:.3g}" for share in shares), f"{max(errors):.3f}"])


def main() -> None:
    model = load(SPEC)
    runs = blockages(model)
    print(f"Percent isolated, percent sized within {TOLERANCE}, and the worst error:")
    print("| Noise (mm) | `network` | `with_model` |")
    for noise in NOISES:
        cells = " | ".join(score(model, name, runs, noise) for name in ("network", "with_model"))
        print(f"| {1000 * noise:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
