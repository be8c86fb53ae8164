"""Everything that `check` finds out about a plant."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Protocol

from modelspec.analysis.advice import Advice
from modelspec.analysis.choice import Choice
from modelspec.analysis.convergence import Convergence
from modelspec.analysis.decoupling import Decoupling, Grade, Verdict
from modelspec.analysis.margins import Margins
from modelspec.analysis.placement import SensorSets
from modelspec.analysis.regions import Region
from modelspec.analysis.sampling import Sampling
from modelspec.analysis.signatures import PairVerdicts, Signatures


@dataclass(frozen=True)
class Finding:
    """The verdict for one set of unknown inputs, with what qualifies it."""

    nominal: Decoupling
    generic: Decoupling | None = None  # only where the nominal point is degenerate
    margins: Margins | None = None
    sampling: Sampling | None = None
    region: Region | None = None

    @property
    def typical(self) -> Decoupling:
        """The verdict that holds at an ordinary point."""
        return self.generic or self.nominal

    def to_dict(self) -> dict[str, Any]:
        return self.nominal.to_dict() | {
            "generic": self.generic and self.generic.to_dict(),
            "margins": _plain(self.margins),
            "sampling": _plain(self.sampling),
            "region": _plain(self.region),
        }


@dataclass(frozen=True)
class Smallest:
    """Magnitudes in the fault's own units, of the sign that is harder to see. None if none is."""

    step: float | None
    rate: float | None  # of a drift, each second
    within: float  # seconds, in which either is found

    def to_dict(self) -> dict[str, float | None]:
        return {"step": self.step, "rate": self.rate, "within": self.within}

    def text(self, unit: str = "") -> str:
        if self.step is None and self.rate is None:
            return "none is found"
        unit = unit and f" {unit}"
        step = "no step" if self.step is None else f"a step of {self.step:.2g}{unit}"
        if self.rate is None:
            return f"{step}, but no ramp"
        return f"{step}, or a ramp to {self.rate * self.within:.2g}{unit}"


@dataclass(frozen=True)
class FaultVerdicts:
    """`grade` is that of the fields before it; `decoupling` is for the disturbances and this fault.

    None is undecided, as is isolation from each fault in `undecided_from`.
    """

    detectable: bool | None
    stays_visible: bool | None
    isolable_from: tuple[str, ...]
    undecided_from: tuple[str, ...]
    grade: Grade
    decoupling: Finding
    smallest: Smallest | None = None  # that the chosen monitor finds, where that was worked out
    transient_from: tuple[str, ...] = ()  # of `isolable_from`: only until it has settled


@dataclass(frozen=True)
class FaultInMode:
    detectable: bool | None
    isolable_from: tuple[str, ...]
    decoupling: Verdict


@dataclass(frozen=True)
class ModeVerdicts:
    """What holds `where` the plant's switches stand so. All of it is sampled."""

    where: str
    decoupling: Decoupling
    faults: Mapping[str, FaultInMode]


class SchemeFindings(Protocol):
    """What a scheme's design adds to the verdicts."""

    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class InNoise:
    """How the `smallest` faults were found, and from what size they are told apart."""

    scenario: str | None  # None where the run was made up
    units: Mapping[str, str]
    parting: Mapping[str, Mapping[str, float | None]]  # the least step that rules out the other
    weak: tuple[str, ...]  # faults that only theory detects or isolates


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    """`obstacle` is the failed condition if the chosen observer cannot be built, else None."""

    name: str
    summary: str
    linear: bool
    has_equations: bool = True  # if not, every verdict is undecided
    has_outputs: bool = True  # if not, only sensors can be placed
    decoupling: Finding
    faults: Mapping[str, FaultVerdicts]
    ambiguity_groups: tuple[tuple[str, ...], ...]
    convergence: Convergence | None
    observer: str
    choice: Choice
    obstacle: str | None
    warnings: tuple[str, ...]
    advice: tuple[Advice, ...]
    findings: SchemeFindings | None = None
    in_noise: InNoise | None = None
    modes: tuple[ModeVerdicts, ...] = ()
    pairs: Mapping[str, PairVerdicts] | None = None  # these three only where they were asked for
    signatures: Signatures | None = None
    sensor_sets: SensorSets | None = None

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: a complex number is [re, im], and an infinite bound is null."""
        asked = {
            "pairs": self.pairs,
            "signatures": self.signatures,
            "sensor_sets": self.sensor_sets,
        }
        sections = {self.choice.scheme: self.findings.to_dict()} if self.findings else {}
        if self.in_noise:
            sections["noise"] = {"parting": self.in_noise.parting}
        return {
            "model": self.name,
            "linear": self.linear,
            "decoupling": _plain(self.decoupling),
            "faults": _plain(self.faults),
            "ambiguity_groups": _plain(self.ambiguity_groups),
            "modes": _plain(self.modes),
            "convergence": _plain(self.convergence),
            "observer": {"name": self.observer, **_plain(self.choice), "obstacle": self.obstacle},
            "warnings": list(self.warnings),
            "advice": [advice.text for advice in self.advice],
            "proposals": _plain(self.advice),
            "sections": _plain(sections),
            **{key: _plain(found) for key, found in asked.items() if found is not None},
        }


def _plain(value: Any) -> Any:
    if isinstance(value, Finding | Decoupling):
        return _plain(value.to_dict())
    if is_dataclass(value):
        return {part.name: _plain(getattr(value, part.name)) for part in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return _plain((value.real, value.imag))
    return None if isinstance(value, float) and not math.isfinite(value) else value
