"""What an observer made of a log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from symfdi.replay.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Event:
    """The first sample, or one at which the status or the candidates changed."""

    time: float  # in seconds: the log's own, or since its first row if it has date-times
    status: str
    candidates: tuple[str, ...]
    timestamp: str | None = None  # where the log has date-times

    def to_dict(self) -> dict[str, Any]:
        stamp = {"timestamp": self.timestamp} if self.timestamp else {}
        return {"time": self.time, **stamp, "status": self.status, "candidates": [*self.candidates]}

    @property
    def verdict(self) -> str:
        return f"{self.status}: {', '.join(self.candidates)}" if self.candidates else self.status

    @property
    def when(self) -> str:
        return self.timestamp or f"{round(self.time, 6):.15g} s"

    def text(self) -> str:
        return f"{self.when:>12}  {self.verdict}"


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The events of one log. `samples` includes those that were filled into its gaps."""

    log: str
    model: str
    observer: str
    scheme: str
    sample_time: float
    samples: int
    events: tuple[Event, ...]
    counts: dict[str, int]  # samples in each status
    notes: tuple[str, ...]  # about the design
    warnings: tuple[str, ...]  # about the log
    interrupted: bool  # a live feed was ended with Ctrl-C
    trace: Trace = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `run --json` prints."""
        return {
            "model": self.model,
            "observer": self.observer,
            "scheme": self.scheme,
            "sample_time": self.sample_time,
            "samples": self.samples,
            "counts": dict(self.counts),
            "events": [event.to_dict() for event in self.events],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        shares = ", ".join(f"{count} {status}" for status, count in self.counts.items() if count)
        return f"Samples: {self.samples} ({shares}). At the end, {self.events[-1].verdict}."

    def text(self) -> str:
        return "\n".join([*(event.text() for event in self.events), self.summary()])

    __str__ = text

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "levels",
        signals: Sequence[str] | None = None,
    ) -> "Axes":
        """Draw the "levels", "status", "residuals" or "measurements"; `signals` picks by name."""
        from symfdi.plots.diagnosis import plot_diagnosis

        return plot_diagnosis(self, ax, kind, signals)
