"""What an observer made of a log."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from symfdi.diagnosis.alarms import Alarm, moment
from symfdi.diagnosis.trace import Trace

ALARMS = ("detected", "isolated", "unknown")


@dataclass(frozen=True)
class Event:
    """The first sample, or one at which the status or the candidates changed."""

    time: float  # in seconds: the log's own, or since its first row if it has date-times
    status: str
    candidates: tuple[str, ...]
    timestamp: str | None = None  # where the log has date-times
    likeliest: str | None = field(default=None, compare=False)  # at that sample

    def to_dict(self) -> dict[str, Any]:
        stamp = {"timestamp": self.timestamp} if self.timestamp else {}
        return {"time": self.time, **stamp, "status": self.status, "candidates": [*self.candidates]}

    @property
    def verdict(self) -> str:
        return f"{self.status}: {', '.join(self.candidates)}" if self.candidates else self.status

    @property
    def when(self) -> str:
        return moment(self.time, self.timestamp)

    def text(self) -> str:
        open_case = self.likeliest and self.status in ("detected", "unknown")
        return f"{self.when:>12}  {self.verdict}" + (
            f" (likeliest {self.likeliest}, so far)" if open_case else ""
        )


class Telling:
    """Passes on the events that a person wants to read: not those of one sample that is missing."""

    def __init__(self, tell: Callable[[Event], None], sample_time: float) -> None:
        self._tell, self._sample_time = tell, sample_time
        self._told: Event | None = None
        self._waiting: Event | None = None

    def add(self, event: Event) -> None:
        self.reach(event.time - self._sample_time)
        resumed, self._waiting = self._waiting and self._told, None
        if event.status == "invalid" and self._told:
            self._waiting = event
        elif not (resumed and resumed.verdict == event.verdict):
            self._pass_on(event)

    def reach(self, time: float) -> None:
        """Nothing has changed up to the sample at this time."""
        if self._waiting and time > self._waiting.time + self._sample_time / 2:
            self._pass_on(self._waiting)

    def _pass_on(self, event: Event) -> None:
        self._told, self._waiting = event, None
        self._tell(event)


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
    alarms: tuple[Alarm, ...]
    counts: dict[str, int]  # samples in each status
    notes: tuple[str, ...]  # about the design
    warnings: tuple[str, ...]  # about the log
    interrupted: bool  # a live feed was ended with Ctrl-C
    trace: Trace = field(repr=False)
    unjudged: str | None = None  # why no sample could be judged; also the first of the warnings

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
            "alarms": [alarm.to_dict() for alarm in self.alarms],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    @property
    def told_events(self) -> list[Event]:
        told: list[Event] = []
        telling = Telling(told.append, self.sample_time)
        for event in self.events:
            telling.add(event)
        telling.reach(math.inf)
        return told
