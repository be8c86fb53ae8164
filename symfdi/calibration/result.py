"""What a calibration found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from modelspec.analysis.verdicts import Smallest
from modelspec.model import Model
from modelspec.numeric import Array
from symfdi.calibration.suspects import Suspect
from symfdi.calibration.unknowns import FittedParameter
from symfdi.diagnosis.alarms import Alarm


@dataclass(frozen=True, eq=False)
class Replayed:
    """One stretch of a log, with a row for each sample."""

    log: str
    time: Array
    measured: Array
    predicted: Array  # simulated from the inputs alone, where the plant was fitted so
    residuals: Array  # measured, less the monitor's prediction
    level: Array  # of its detector


@dataclass(frozen=True)
class Calibration:
    model: Model  # calibrated; `model.source.text` is its spec
    samples: int
    held_out: int  # those also judged with parameters that were fitted without them
    parameters: Mapping[str, FittedParameter]
    simulated: bool  # if not, the plant was fitted as a filter, and its errors are one-step ones
    error_before: Mapping[str, float]  # RMS, with the guesses
    error_after: Mapping[str, float]
    lags: Mapping[str, float]  # in seconds, of the outputs that seem to be late; negative if early
    false_alarm_rate: float | None  # None for a scheme whose thresholds do not come from noise
    threshold_scales: Mapping[str, Mapping[str, float]]  # by kind, then by test: the most raised
    suspect: tuple[Suspect, ...]
    alarms: tuple[tuple[str, Alarm], ...]  # of the calibrated monitor, on each of these same logs
    smallest: Mapping[str, Smallest]  # empty for a scheme that is not a bank
    warnings: tuple[str, ...]
    replayed: tuple[Replayed, ...] = field(repr=False)

    @property
    def simulation_error(self) -> Mapping[str, float]:
        """RMS; empty where the plant was fitted as a filter, or not at all."""
        return self.error_after if self.simulated and self.parameters else {}

    def to_dict(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "held_out": self.held_out,
            "parameters": {
                name: {
                    "guess": fitted.guess,
                    "value": fitted.value,
                    "standard_error": _number(fitted.error),
                    "determined": fitted.determined,
                }
                for name, fitted in self.parameters.items()
            },
            "simulation_error": {name: _number(e) for name, e in self.simulation_error.items()},
            "error": {
                "of": "simulation" if self.simulated else "prediction",
                "before": {name: _number(error) for name, error in self.error_before.items()},
                "after": {name: _number(error) for name, error in self.error_after.items()},
            },
            "lags": dict(self.lags),
            "output_noise": {output.name: output.noise for output in self.model.outputs},
            "state_noise": {x.name: x.noise for x in self.model.states if x.noise is not None},
            "false_alarm_rate": self.false_alarm_rate,
            "threshold_scales": {key: dict(sizes) for key, sizes in self.threshold_scales.items()},
            "suspect": [stretch.to_dict() for stretch in self.suspect],
            "alarms": [{"log": log, **alarm.to_dict()} for log, alarm in self.alarms],
            "faults": {
                fault.name: {"smallest": found and found.to_dict()}
                for fault in self.model.faults
                for found in [self.smallest.get(fault.name)]
            },
            "warnings": list(self.warnings),
        }


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
