"""The diagnosis schemes, and what each needs of a plant.

A scheme's design is the module of its name in `codegen.schemes`.
"""

from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Literal


class Feature(Enum):
    """What a plant may have that not every scheme can deal with."""

    STATIC = "a plant that has no state"
    VARIABLE_STEP = "a variable step (a log can have --resample in its place)"
    SENSOR_LIMITS = "a sensor's limits"
    FRACTIONAL_DELAY = "a delay by part of a sample"
    PERIODIC = "a periodic signal"
    INPUT_NOISE = "noise on an input"
    STUCK = "a stuck sensor or actuator"
    LOOP = "an algebraic loop"


@dataclass(frozen=True)
class Scheme:
    name: str
    _: KW_ONLY
    exists_with: Literal["observer", "redundancy"] | None = None  # None: its design decides
    handles: frozenset[Feature] = frozenset()
    constant_gains: bool = False  # so its filters can be exported as state-space systems
    has_findings: bool = False  # a section in `check`
    needs_terms: bool = False  # it takes the equations apart, with no definition left in them
    needs_equations: bool = True
    can_fall_back: bool = False  # to following as a state what it cannot decouple
    weighs_samples: bool = False  # it can be told how sure each resampled value is


_LINEARISED = frozenset({Feature.PERIODIC, Feature.INPUT_NOISE, Feature.STUCK, Feature.LOOP})
SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("uio", exists_with="observer", handles=_LINEARISED, constant_gains=True),
        Scheme(
            "uieko",
            exists_with="observer",
            handles=frozenset(Feature),
            can_fall_back=True,
            weighs_samples=True,
        ),
        Scheme(
            "detection_filter",
            exists_with="observer",
            handles=_LINEARISED,
            constant_gains=True,
            has_findings=True,
        ),
        Scheme(
            "high_gain",
            exists_with="observer",
            handles=_LINEARISED,
            constant_gains=True,
            has_findings=True,
        ),
        Scheme(
            "parity",
            exists_with="redundancy",
            handles=_LINEARISED | {Feature.STATIC},
            constant_gains=True,
        ),
        Scheme("adaptive", has_findings=True, needs_terms=True),
        Scheme("eso", has_findings=True, needs_terms=True, needs_equations=False),
    )
}
