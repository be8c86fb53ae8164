"""Reading a log onto a model's samples, piece by piece or whole."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from modelspec.model import Model
from symfdi.logs.cells import Cells
from symfdi.logs.clocks.grid import Grid
from symfdi.logs.clocks.joining import joined
from symfdi.logs.clocks.resampling import Resampler
from symfdi.logs.clocks.spacing import Spacing
from symfdi.logs.clocks.steps import Steps
from symfdi.logs.columns import require_together
from symfdi.logs.coverage import Coverage
from symfdi.logs.declared import Undeclared
from symfdi.logs.findings import Findings
from symfdi.logs.formats.sources import open_log, reading
from symfdi.logs.gaps import Gaps, Samples
from symfdi.logs.given import is_stream, source_name
from symfdi.logs.options import LogOptions
from symfdi.logs.repeats import require_sensors
from symfdi.logs.retiming import retimed
from symfdi.logs.selection import Selection
from symfdi.logs.wanted import Wanted


@dataclass(frozen=True)
class Log(Samples):
    """A whole log: `time` in seconds, and `u` and `y` with a row for each sample."""

    warnings: tuple[str, ...]


class LogReader:
    """Gives a log's samples in pieces of bounded size, each as soon as it is known.

    `can_run` says whether a model has an observer, so that no advice leads to one that has none.
    Unless each sample of a stream `is_awaited`, it is read as a file is.
    """

    def __init__(
        self,
        model: Model,
        source: Any,
        options: LogOptions | None = None,
        can_run: Callable[[Model], bool] = lambda _: True,
        is_awaited: bool = True,
    ) -> None:
        self._source, self._options = source, options or LogOptions()
        self._model, self._findings = retimed(model, self._options), Findings(source_name(source))
        self._spacing = Spacing(self._model, can_run, self._findings)
        self._is_live = is_awaited and is_stream(source)
        self._tables: Sequence[Cells] = ()
        self.name = self._findings.name
        self.warnings = self._findings.warnings  # complete once every piece has been read

    @property
    def done(self) -> float | None:
        """The fraction read, where the size is known."""
        return min((table.done for table in self._tables if table.done is not None), default=None)

    def __iter__(self) -> Iterator[Samples]:
        model, options, findings = self._model, self._options, self._findings
        selection = Selection.of(options.from_, options.to, options.exclude)
        undeclared = Undeclared(model, findings)
        coverage = Coverage(model, self._is_live, findings)
        for piece in selection.apply(self._pieces(), self.name):
            yield coverage.add(undeclared.add(piece))
        coverage.finish()

    def timestamp(self, time: float) -> str | None:
        """The date-time of a sample that has been read, if the log has date-times."""
        return self._earliest.timestamp(time)

    @cached_property
    def _earliest(self) -> Cells:
        """Times count from its first row. By the first sample, every table has given one."""
        return min(self._tables, key=lambda table: table.origin or 0)

    def _pieces(self) -> Iterator[Samples]:
        model, options, findings = self._model, self._options, self._findings
        wanted = Wanted.of(model, options)
        require_sensors(model, options.held_sensors)
        gaps = Gaps(model, options.hold_inputs or model.resampled, findings)
        ready: list[Samples | None] = []
        with ExitStack() as stack:
            opened = list(open_log(wanted, self._source, findings, stack))
            require_together(wanted, [(table.layout, own) for table, own in opened], findings)
            self._tables = [Cells(model, wanted, table, options, own) for table, own in opened]
            clock = self._clock()
            with reading(findings):
                for rows in joined(self._tables, float(model.sample_time)):
                    self._spacing.unit_assumed = any(x.unit_assumed for x in self._tables)
                    for placed in clock.add(rows):
                        ready.append(gaps.add(placed))
                        if not clock.is_doubtful:
                            yield from filter(None, ready)
                            ready.clear()
        ready += [*map(gaps.add, clock.finish()), gaps.add(None, last=True)]
        findings.close()
        yield from filter(None, ready)

    def _clock(self) -> Grid | Steps | Resampler:
        model, spacing, findings = self._model, self._spacing, self._findings
        if model.resampled:
            return Resampler(model, spacing, self._options.hold_inputs, findings)
        if model.variable_step:
            return Steps(model, spacing, len(self._tables) > 1, findings)
        return Grid(model, spacing, self._is_live, findings)


def read_log(model: Model, source: Any, options: LogOptions | None = None) -> Log:
    """Read a path, `-`, a data frame, an array or a dict of arrays into memory."""
    reader = LogReader(model, source, options, is_awaited=False)
    pieces = list(reader)
    starts = np.cumsum([0, *(len(piece.time) for piece in pieces)]).tolist()
    return Log(
        time=np.concatenate([piece.time for piece in pieces]),
        u=np.concatenate([piece.u for piece in pieces]),
        y=np.concatenate([piece.y for piece in pieces]),
        restarts=tuple(
            start + index
            for start, piece in zip(starts, pieces, strict=False)
            for index in piece.restarts
        ),
        warnings=tuple(reader.warnings),
    )
