"""Reading a log onto a model's sampling grid, piece by piece or whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelspec.model import Model, names
from symfdi.logs.cells import Cells
from symfdi.logs.columns import warn_of_units
from symfdi.logs.declared import Undeclared
from symfdi.logs.findings import Findings
from symfdi.logs.gaps import Gaps, Samples
from symfdi.logs.grid import Grid
from symfdi.logs.options import LogOptions
from symfdi.logs.selection import Selection
from symfdi.logs.sources import open_table, reading, source_name


@dataclass(frozen=True)
class Log(Samples):
    """A whole log: `time` in seconds, and `u` and `y` with a row for each sample."""

    warnings: tuple[str, ...]


class LogReader:
    """Gives a log's samples in pieces of bounded size, each as soon as it is known."""

    def __init__(self, model: Model, source: Any, options: LogOptions | None = None) -> None:
        self._model, self._source, self._options = model, source, options or LogOptions()
        self._findings = Findings(source_name(source))
        self.name = self._findings.name
        self.warnings = self._findings.warnings  # complete once every piece has been read
        self.done: float | None = None  # the fraction read, where the size is known

    def __iter__(self) -> Iterator[Samples]:
        options = self._options
        selection = Selection.of(options.from_, options.to, options.exclude)
        undeclared = Undeclared(self._model, self._findings)
        return map(undeclared.add, selection.apply(self._pieces(), self.name))

    def _pieces(self) -> Iterator[Samples]:
        model, findings = self._model, self._findings
        grid = Grid(model, findings)
        gaps = Gaps(
            names(model.inputs), float(model.sample_time), self._options.hold_inputs, findings
        )
        ready: list[Samples | None] = []
        with open_table(model, self._source, findings) as table, reading(findings):
            warn_of_units(model, table.layout, table.units, findings)
            self._cells = Cells(model, table, self._options, findings)
            for chunk in table.chunks:
                rows = self._cells.rows(chunk.cells)
                grid.spacing.unit_assumed, self.done = self._cells.unit_assumed, chunk.done
                ready.append(gaps.add(grid.add(rows)))
                if not grid.spacing.doubtful:
                    yield from filter(None, ready)
                    ready.clear()
        self._cells.finish()
        ready.append(gaps.add(grid.finish(), last=True))
        findings.close()
        yield from filter(None, ready)

    def timestamp(self, time: float) -> str | None:
        """The date-time of a sample that has been read, if the log has date-times."""
        return self._cells.timestamp(time)


def read_log(model: Model, source: Any, options: LogOptions | None = None) -> Log:
    """Read a path, `-`, a data frame, an array or a dict of arrays into memory."""
    reader = LogReader(model, source, options)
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
