"""What an evaluation found: each run's outcome, and the figures that follow from them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from modelspec.model import Model
from symfdi.evaluation.statistics import CONFIDENCE, Delays, Proportion

# A run with a fault ends in one of these, going by the last alarm after the onset.
OUTCOMES = {
    "isolated": "the fault alone was named",
    "ambiguous": "the fault was one of several candidates",
    "wrong": "there were candidates, and the fault was not among them",
    "unknown": "there was an alarm with no candidate",
    "missed": "there was no alarm",
    "invalid": "there was no alarm, and for most of the time the observer could not judge",
    "early": "a false alarm was already on at the onset",
    "blew_up": "the plant blew up, so the run is in no other figure",
}
HEALTHY_OUTCOMES = ("quiet", "false_alarm", "invalid", "blew_up")
NO_FAULT = "(healthy)"  # no fault can bear this name
# The confusion matrix's last columns. Its first are "isolated: NAME", one for each fault.
VERDICTS = ("ambiguous", "wrong set", "unknown", "no alarm", "invalid", "early", "blew up")


@dataclass(frozen=True, slots=True)
class RunResult:
    """One run, as one observer saw it. Times are in seconds."""

    fault: str | None
    size: float
    onset: float | None
    outcome: str  # of OUTCOMES or, with no fault, of HEALTHY_OUTCOMES
    verdict: str  # its column in the confusion matrix
    detection_delay: float | None = None
    isolation_delay: float | None = None  # until the fault is named for good
    misled: bool = False  # at some time after the onset, only other faults were candidates
    dropped: bool = False  # the fault was detected, yet the run ended "healthy"
    false_alarms: int = 0  # that started before any fault
    at_risk: int = 0  # samples before any fault in which an alarm could have started
    invalid: int = 0  # samples
    samples: int = 0
    strayed: tuple[str, ...] = ()  # the true states that left their ranges before any fault


@dataclass(frozen=True)
class Smallest:
    """The least magnitudes that were detected, and isolated, in every one of `runs` runs.

    None where no size up to `searched[1]` was.
    """

    detected: float | None
    isolated: float | None
    runs: int
    searched: tuple[float, float]


@dataclass(frozen=True)
class FaultRuns:
    runs: tuple[RunResult, ...] = field(repr=False)

    @property
    def outcomes(self) -> dict[str, int]:
        return {outcome: sum(run.outcome == outcome for run in self.runs) for outcome in OUTCOMES}

    @property
    def detection_delay(self) -> Delays:
        return Delays.of(run.detection_delay for run in self.runs)

    @property
    def isolation_delay(self) -> Delays:
        return Delays.of(run.isolation_delay for run in self.runs)

    @property
    def misled(self) -> int:
        return sum(run.misled for run in self.runs)

    @property
    def dropped(self) -> int:
        return sum(run.dropped for run in self.runs)

    def to_dict(self) -> dict[str, Any]:
        return {
            "runs": len(self.runs),
            "outcomes": self.outcomes,
            "misled": self.misled,
            "dropped": self.dropped,
            "detection_delay": asdict(self.detection_delay),
            "isolation_delay": asdict(self.isolation_delay),
        }


@dataclass(frozen=True)
class FaultResult(FaultRuns):
    """Its own runs are those in which the fault is a step."""

    smallest: Smallest
    ramps: FaultRuns

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "smallest": asdict(self.smallest) | {"searched": list(self.smallest.searched)},
            "ramps": self.ramps.to_dict(),
        }


@dataclass(frozen=True)
class Confusion:
    """`counts[i][j]` runs had the truth `rows[i]` and the last verdict `columns[j]`."""

    rows: list[str]
    columns: list[str]
    counts: list[list[int]]


@dataclass(frozen=True)
class ObserverResult:
    observer: str
    scheme: str
    requested_false_alarm_rate: float | None  # None where the thresholds come from bounds
    healthy: tuple[RunResult, ...] = field(repr=False)
    faults: Mapping[str, FaultResult]
    notes: tuple[str, ...]  # about the design

    @property
    def runs(self) -> tuple[RunResult, ...]:
        return (*self.healthy, *(run for fault in self.faults.values() for run in fault.runs))

    @property
    def false_alarm_rate(self) -> Proportion:
        """Alarms that started, of the healthy samples in which one could have."""
        runs = self.runs
        return Proportion(sum(run.false_alarms for run in runs), sum(run.at_risk for run in runs))

    @property
    def runs_with_false_alarm(self) -> Proportion:
        """Of the healthy runs."""
        outcomes = [run.outcome for run in self.healthy if run.outcome != "blew_up"]
        return Proportion(outcomes.count("false_alarm"), len(outcomes))

    @property
    def invalid_share(self) -> float | None:
        """Of all samples."""
        runs = self.runs
        return Proportion(sum(run.invalid for run in runs), sum(run.samples for run in runs)).value

    @property
    def confusion(self) -> Confusion:
        rows = [NO_FAULT, *self.faults]
        columns = [*(f"isolated: {fault}" for fault in self.faults), *VERDICTS]
        counts = Counter((run.fault or NO_FAULT, run.verdict) for run in self.runs)
        return Confusion(rows, columns, [[counts[row, c] for c in columns] for row in rows])

    def to_dict(self) -> dict[str, Any]:
        outcomes = Counter(run.outcome for run in self.healthy)
        return {
            "scheme": self.scheme,
            "requested_false_alarm_rate": self.requested_false_alarm_rate,
            "false_alarm_rate": self.false_alarm_rate.to_dict(),
            "runs_with_false_alarm": self.runs_with_false_alarm.to_dict(),
            "invalid_share": self.invalid_share,
            "healthy": {
                "runs": len(self.healthy),
                "outcomes": {outcome: outcomes[outcome] for outcome in HEALTHY_OUTCOMES},
            },
            "faults": {name: fault.to_dict() for name, fault in self.faults.items()},
            "confusion": asdict(self.confusion),
            "notes": list(self.notes),
        }


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Every observer saw the very same logs."""

    model: Model = field(repr=False)
    scenario: str | None  # None where the experiment was made up from the nominal inputs
    seed: int
    runs: int
    samples: int  # in each run
    blew_up: int  # runs
    experiment: tuple[str, ...]  # sentences that say what was drawn, and from where
    criterion: str  # for the smallest faults
    warnings: tuple[str, ...]
    observers: Mapping[str, ObserverResult]

    def to_dict(self) -> dict[str, Any]:
        """What `evaluate --json` prints."""
        return {
            "model": self.model.name,
            "scenario": self.scenario,
            "seed": self.seed,
            "runs": self.runs,
            "samples": self.samples,
            "sample_time": float(self.model.sample_time),
            "blew_up": self.blew_up,
            "confidence": CONFIDENCE,
            "experiment": list(self.experiment),
            "criterion": self.criterion,
            "warnings": list(self.warnings),
            "observers": {name: found.to_dict() for name, found in self.observers.items()},
        }
