"""What `check` tells of a design. The observer sees less than the plant's verdicts allow."""

import math
from dataclasses import dataclass
from typing import Any

from codegen.schemes.base import Design
from codegen.schemes.eso.algorithm import change_variance
from codegen.schemes.eso.signatures import Signatures
from modelspec.model import names

_MEAN_REACH = 0.75  # of the trend, which goes from 0.5 to 1 between snapshots


@dataclass(frozen=True)
class Findings:
    model_error: float | None  # None where the nominal model is the orders and b0
    bandwidth: float  # in rad/s
    orders: dict[str, int]
    settling_time: float  # in seconds, from detection to isolation
    smallest_faults: dict[str, float]  # steps that stand out of the noise, with the plant at rest
    notes: tuple[str, ...]
    gains: dict[str, list[Any]]

    def to_dict(self) -> dict[str, Any]:
        told = ("bandwidth", "model_error", "settling_time", "smallest_faults")
        return {"notes": list(self.notes), **self.gains} | {key: getattr(self, key) for key in told}


def summarise(design: Design, signatures: Signatures) -> Findings:
    eso = signatures.eso
    threshold = eso.quantile * math.sqrt(change_variance(_MEAN_REACH if eso.chain else 0))
    strengths = zip(names(eso.model.faults), signatures.strength.tolist(), strict=True)
    return Findings(
        model_error=None if eso.chain else eso.model_error,
        bandwidth=eso.bandwidth,
        orders=dict(zip(names(eso.model.outputs), eso.system.orders, strict=True)),
        settling_time=eso.settling * eso.period,
        smallest_faults={fault: threshold / strength for fault, strength in strengths if strength},
        notes=design.program.notes,
        gains={name: gain.tolist() for name, gain in design.gains["eso"].items()},
    )
