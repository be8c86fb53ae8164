"""What a scheme hands to its bank: a detector, and members that each ignore some faults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from codegen.program.values import Value
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.sizes import Estimate
from codegen.schemes.deciding.spikes import Screened
from codegen.schemes.deciding.steady import Response

DETECTION = "detection"


@dataclass(frozen=True)
class Member:
    """One residual generator's view of this sample."""

    name: str
    residual: Value  # as the scheme's paper defines it; finite
    labels: Sequence[str]
    whitened: Screened  # white noise of unit variance, unless a fault that it sees is present
    directions: Directions
    fed: Value  # for each entry of `whitened`: whether this sample has something to say
    can_judge: Value
    ignores: Sequence[str] = ()
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    response: Callable[[], Response] | None = None  # to the faults; worked out only if asked for


def member_name(faults: Sequence[str]) -> str:
    return "without_" + "_".join(faults) if faults else DETECTION
