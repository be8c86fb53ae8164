"""What a calibration found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from modelspec.model import Model
from symfdi.calibration.fitting import FittedParameter


@dataclass(frozen=True)
class Calibration:
    model: Model  # calibrated; `model.source.text` is its spec
    samples: int
    held_out: int
    parameters: Mapping[str, FittedParameter]
    simulation_error: Mapping[str, float]  # RMS; empty where the plant was fitted as a filter
    false_alarm_rate: float | None  # None for a scheme whose thresholds do not come from noise
    threshold_scales: Mapping[str, Mapping[str, float]]  # by option, then by test
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "held_out": self.held_out,
            "parameters": {
                name: {
                    "guess": fitted.guess,
                    "value": fitted.value,
                    "standard_error": fitted.error if math.isfinite(fitted.error) else None,
                    "determined": fitted.determined,
                }
                for name, fitted in self.parameters.items()
            },
            "simulation_error": dict(self.simulation_error),
            "output_noise": {output.name: output.noise for output in self.model.outputs},
            "state_noise": {x.name: x.noise for x in self.model.states if x.noise is not None},
            "false_alarm_rate": self.false_alarm_rate,
            "threshold_scales": {key: dict(sizes) for key, sizes in self.threshold_scales.items()},
            "warnings": list(self.warnings),
        }

    def text(self) -> str:
        found, width = self.to_dict(), max(map(len, self.parameters), default=0)
        lines = [f"Calibrated on {self.samples} samples."]
        for name, fitted in self.parameters.items():
            lines.append(f"  {name:{width}} = {fitted.text()} (was {fitted.guess:.5g})")
        if self.simulation_error:
            lines.append(_listing("RMS simulation error", self.simulation_error))
        lines.append(_listing("Sensor noise", found["output_noise"]))
        if found["state_noise"]:
            lines.append(_listing("Process noise", found["state_noise"]))
        if self.false_alarm_rate:
            lines.append(
                f"Thresholds for {self.false_alarm_rate:.2g} false alarms a sample, judged on"
                f" {self.held_out} held-out samples:"
            )
            lines += [_listing(f"  {key}", sizes) for key, sizes in self.threshold_scales.items()]
        return "\n".join(lines)

    __str__ = text


def _listing(title: str, values: Mapping[str, float]) -> str:
    return f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in values.items())
