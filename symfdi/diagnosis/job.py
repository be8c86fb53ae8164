"""One log through one observer."""

import math
import os
from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from codegen.program.program import Status
from codegen.targets.runtime import STATUSES, Run
from modelspec.errors import SymfdiError
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.timeline import beside_readings
from symfdi.common.overwriting import refuse_to_overwrite
from symfdi.design.observers import Observer, build, designed
from symfdi.diagnosis.alarms import AlarmList
from symfdi.diagnosis.caveats import Caveats
from symfdi.diagnosis.output import result_writer
from symfdi.diagnosis.result import Diagnosis, Event, Telling
from symfdi.diagnosis.trace import Recorder
from symfdi.logs.gaps import Samples
from symfdi.logs.given import is_live, is_path, is_stream, parts_of, paths_of
from symfdi.logs.options import LogOptions
from symfdi.logs.reader import LogReader

_BYTES_A_ROW = 30
_BATCH_ROWS = 20_000


class Listener:
    """Hears of a replay while it runs. Override what is of interest."""

    def event(self, event: Event) -> None: ...

    def warning(self, message: str) -> None: ...

    def nothing_judged(self, message: str) -> None:
        self.warning(message)

    def progress(self, samples: int, done: float | None) -> None: ...


@dataclass(frozen=True)
class Job:
    """All that a replay needs. It can be pickled, and so run in another process."""

    model: Model  # already `retimed` for the options
    source: Any
    observer: str | None = None
    options: LogOptions = field(default_factory=LogOptions)
    out: str | Path | None = None

    @property
    def is_live(self) -> bool:
        return is_live(self.source)

    def build(self) -> Observer:
        """A fresh observer, compiled if the log is long enough for that to pay."""
        return build(self.model, self.observer, backend="auto", rows=self._likely_rows())

    def run(self, listener: Listener | None = None) -> Diagnosis:
        if self.out is not None:
            refuse_to_overwrite(self.out, [self.model.source.path, *paths_of([self.source])])
        return _Replay(self, listener or Listener()).run()

    def can_run(self, model: Model) -> bool:
        """Whether its observer can be designed for this other timing of the plant."""
        try:
            designed(model, model.observer(self.observer).name)
        except SymfdiError:
            return False
        return True

    def _likely_rows(self) -> int | None:
        source = parts_of(self.source)[0]
        if self.is_live:
            return None
        if is_path(source):
            return os.path.getsize(source) // _BYTES_A_ROW if os.path.isfile(source) else None
        columns = source.values() if isinstance(source, dict) else [source]
        parts = (part if _has_length(part) else getattr(part, "time", None) for part in columns)
        return max((len(part) for part in parts if _has_length(part)), default=None)


def _has_length(value: Any) -> TypeGuard[Sized]:
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


class _Replay:
    def __init__(self, job: Job, listener: Listener) -> None:
        self._job, self._observer, self._listener = job, job.build(), listener
        self._program = self._observer.design.program
        self._reader = LogReader(job.model, job.source, job.options, job.can_run)
        self._caveats, self._time = Caveats(self._program), np.nan
        self._withheld: list[Event] = []
        self._recorder = Recorder(
            {"measurements": names(job.model.outputs)}
            | {name: self._observer.labels[name] for name in ("residuals", "levels", "predictions")}
        )
        self._events: list[Event] = []
        self._alarms = AlarmList(self._reader.timestamp)
        self._telling = Telling(self._withheld.append, float(job.model.sample_time))
        self._counts = np.zeros(len(STATUSES), dtype=int)
        self._decision = np.full(1 + len(self._program.faults), -1)
        self._warned = 0

    def run(self) -> Diagnosis:
        job, interrupted = self._job, False
        with result_writer(job.out) as writer:
            try:
                for piece in self._pieces():
                    batch = self._observer.run(*self._arguments(piece))
                    self._caveats.add(piece)
                    expected = beside_readings(job.model, batch.predictions, piece.y)
                    self._recorder.add(piece.time, piece.y, batch.residuals, batch.levels, expected)
                    if writer:
                        writer.write(piece.time, self._timestamps(piece), batch)
                    self._note_events(piece, batch)
                    self._alarms.add(piece.time, batch)
                    self._pass_on()
            except KeyboardInterrupt:  # the usual end of a live feed, so its result is kept
                if not (job.is_live and self._events):
                    raise
                interrupted = True
        self._telling.reach(math.inf)
        self._reader.warnings.extend(filter(None, [self._caveats.of_resampling()]))
        unjudged = None if self._has_judged else self._caveats.nothing_judged()
        if unjudged:
            self._listener.nothing_judged(unjudged)
        self._pass_on(at_end=True)
        return Diagnosis(
            log=self._reader.name,
            model=job.model.name,
            observer=job.model.observer(job.observer).name,
            scheme=self._program.scheme,
            sample_time=float(job.model.sample_time),
            samples=int(self._counts.sum()),
            events=tuple(self._events),
            alarms=tuple(self._alarms.alarms),
            counts=dict(zip(STATUSES, self._counts.tolist(), strict=True)),
            notes=self._program.notes,
            warnings=(*filter(None, [unjudged]), *self._reader.warnings),
            unjudged=unjudged,
            interrupted=interrupted,
            trace=self._recorder.trace(),
        )

    @property
    def _has_judged(self) -> bool:
        return bool(self._counts.sum() > self._counts[Status.INVALID])

    def _arguments(self, piece: Samples) -> tuple[Array, ...]:
        if piece.timing is not None:
            return np.hstack([piece.u, piece.timing]), piece.y
        if not self._job.model.variable_step:
            return piece.u, piece.y
        elapsed, self._time = np.diff(piece.time, prepend=self._time), piece.time[-1]
        return piece.u, piece.y, np.nan_to_num(elapsed)

    def _pieces(self) -> Iterator[Samples]:
        done = 0.0
        for samples in self._reader:
            size, read = len(samples.time), self._reader.done
            cuts = sorted({*range(0, size, _BATCH_ROWS), *samples.restarts, size})
            for start, stop in pairwise(cuts):
                # Unknown inputs already tell an observer to re-acquire; without any, this must.
                if start in samples.restarts and not self._job.model.inputs:
                    self._observer.reset()
                part = slice(start, stop)
                timing = None if samples.timing is None else samples.timing[part]
                yield Samples(
                    samples.time[part], samples.u[part], samples.y[part], (), timing=timing
                )
                share = None if read is None else done + (read - done) * stop / size
                self._listener.progress(int(self._counts.sum()), share)
            done = read or 0.0

    def _timestamps(self, piece: Samples) -> list[str | None] | None:
        if self._reader.timestamp(piece.time[0]) is None:
            return None
        return [self._reader.timestamp(time) for time in piece.time.tolist()]

    def _note_events(self, piece: Samples, batch: Run) -> None:
        self._counts += np.bincount(batch.codes, minlength=len(STATUSES))
        decisions = np.column_stack([batch.codes, batch.candidates]).astype(int)
        changed = np.diff(decisions, axis=0, prepend=[self._decision]).any(axis=1)
        self._decision = decisions[-1]
        faults = self._program.faults
        for row in np.flatnonzero(changed):
            time, (code, *marks) = float(piece.time[row]), decisions[row]
            candidates = tuple(compress(faults, marks))
            likeliest = faults[best] if (best := batch.likeliest_codes[row]) >= 0 else None
            stamp = self._reader.timestamp(time)
            self._events.append(Event(time, STATUSES[code], candidates, stamp, likeliest))
            self._telling.add(self._events[-1])
        self._telling.reach(float(piece.time[-1]))

    def _pass_on(self, at_end: bool = False) -> None:
        """If nothing can be judged, that is to be said first."""
        if not (at_end or self._has_judged or is_stream(self._job.source)):
            return
        for message in self._reader.warnings[self._warned :]:
            self._listener.warning(message)
        self._warned = len(self._reader.warnings)
        for event in self._withheld:
            self._listener.event(event)
        self._withheld.clear()
