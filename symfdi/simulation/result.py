"""What a simulation gives, and its log."""

import csv
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path

import numpy as np

from modelspec.model import Input, Model
from modelspec.numeric import Array
from symfdi.common.files import replacing
from symfdi.common.overwriting import vet_csv_name


@dataclass(frozen=True, eq=False)
class Simulation:
    """A row for each sample and a column for each signal, in the spec's order.

    Row k has the outputs measured at `time[k]`, and the inputs applied from then on.
    """

    model: Model = field(repr=False)
    time: Array
    inputs: Array
    outputs: Array
    states: Array
    disturbances: Array
    faults: Array

    def write_csv(self, path: str | Path) -> None:
        """The time, the inputs and the outputs, in full precision, as a log for `run`."""
        vet_csv_name(path)
        headers = _headers(self.model)
        rows = np.column_stack((self.time, self.inputs, self.outputs))
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_as_text, headers))
            writer.writerows(row.tolist() for row in rows)


def _headers(model: Model) -> list[str]:
    signals = (*model.inputs, *model.outputs)
    owners = {model.time_column: "the time"} if model.time_column else {}
    headers = [signal.column or signal.name for signal in signals]
    for signal, header in zip(signals, headers, strict=True):
        if header in owners:
            raise model.source.error(
                ("inputs" if isinstance(signal, Input) else "outputs", signal.name),
                f"the column {header!r} is also that of {owners[header]}",
                "Give each signal a column of its own.",
            )
        owners[header] = f"'{signal.name}'"
    taken = {name.lower() for name in (*headers, *(signal.name for signal in signals))}
    choices = chain(("time", "time (s)"), (f"time {number} (s)" for number in count(2)))
    return [model.time_column or next(name for name in choices if name not in taken), *headers]


def _as_text(header: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{header}" if header.lstrip().startswith(("=", "+", "-", "@")) else header
