"""How large the faults and disturbances of an evaluation are."""

from dataclasses import dataclass

import numpy as np

from modelspec.discretisation import sampled
from modelspec.model import Disturbance, Fault, Input, Model, names
from modelspec.numeric import rounded
from modelspec.scales import scales
from symfdi.simulation.experiment import prepare
from symfdi.simulation.vector_function import VectorFunction

_SHARE, _DEVIATIONS = 0.1, 30.0  # a plain effect: of a signal's size, and at least of its noise
_HEADROOM = 10.0  # how far past its usual size a fault with no range is searched


@dataclass(frozen=True)
class FaultSizes:
    """Sizes are uniform from `low` to `high`, and negated in half the runs if `either_sign`."""

    low: float
    high: float
    source: str
    limits: tuple[float, float]  # what the search for the smallest may try
    either_sign: bool = False

    def draw(self, random: np.random.Generator) -> float:
        size = random.uniform(self.low, self.high)
        return -size if self.either_sign and random.random() < 0.5 else size

    def text(self) -> str:
        if self.source == "stuck":
            return "(it sticks)"
        span = f"{self.low:.3g} to {self.high:.3g}"
        return f"{f'±({span})' if self.either_sign else span} ({self.source})"


def fault_sizes(model: Model, fault: Fault) -> FaultSizes:
    if fault.effect == "stuck":
        return FaultSizes(1, 1, "stuck", (0, 1))
    if fault.range and any(fault.range):
        low, high = map(float, fault.range)
        return FaultSizes(low, high, "its range", (min(low, 0), max(high, 0)))
    scaling = fault.is_relative
    if found := _in_a_scenario(model, fault):
        peak, source = found
    else:
        peak, source = -0.5 if scaling else plain_size(model, fault), "from the model's scales"
    most = _HEADROOM * abs(peak)
    least = max(-most, min(peak, -1.0)) if scaling else -most  # past -1 a parameter changes sign
    low, high = sorted((peak / 2, peak))
    return FaultSizes(low, high, source, (least, most), either_sign=not (found or scaling))


def stuck_reach(model: Model, fault: Fault) -> float:
    """How far a stuck signal can be from where it should be."""
    signals = model.inputs if fault.kind == "actuator" else model.outputs
    span = next(signal.range for signal in signals if signal.name == fault.target)
    return float(span[1] - span[0]) if span else _HEADROOM * plain_size(model, fault)


def plain_size(model: Model, signal: Input | Disturbance | Fault, samples: int = 150) -> float:
    """A step of this size soon moves some state or output plainly; 1 if it moves none from rest."""
    plant, sizes = sampled(model), scales(model)
    column = names((*model.inputs, *model.disturbances, *model.faults)).index(signal.name)
    push = np.hstack([plant.B, plant.E, plant.F])[:, column]
    direct = np.hstack([plant.D, plant.Ey, plant.Fy])[:, column]
    states = np.maximum(_SHARE * sizes.states, _DEVIATIONS * sizes.resolution)
    outputs = np.maximum(_SHARE * sizes.outputs, _DEVIATIONS * sizes.output_noise)
    A = plant.A / max(1.0, np.abs(np.linalg.eigvals(plant.A)).max(initial=0))
    x, effect = np.zeros(len(A)), 0.0
    for _ in range(samples):
        effect = max(effect, *np.abs(x) / states, *np.abs(plant.C @ x + direct) / outputs)
        x = A @ x + push
    return rounded(1 / effect, 2) if effect > 0 else 1.0


def _in_a_scenario(model: Model, fault: Fault) -> tuple[float, str] | None:
    """Its peak in the scenario of its name, or else in the first that has it."""
    having = [s for s in model.scenarios.values() if fault.name in s.faults]
    for scenario in sorted(having, key=lambda s: (s.name != fault.name, len(s.faults))):
        experiment = prepare(model, scenario)
        size = VectorFunction(experiment.variables, [experiment.faults[model.faults.index(fault)]])
        z = np.array([float(model.nominal_point.get(s, 0)) for s in experiment.variables])
        times = experiment.time[:: len(experiment.time) // 2000 + 1]
        with np.errstate(all="ignore"):
            values = np.array([size(np.concatenate([[time], z[1:]]))[0] for time in times])
        if peak := max(values[np.isfinite(values)], key=abs, default=0.0):
            return float(peak), f"from the scenario '{scenario.name}'"
    return None
