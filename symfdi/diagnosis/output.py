"""The result of every sample, as CSV."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from codegen.targets.runtime import STATUSES, Run
from modelspec.numeric import Array
from symfdi.common.files import replacing
from symfdi.common.overwriting import vet_csv_name


class ResultWriter:
    """Every header starts with a word of ours, so none can be taken for a formula."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._started = False

    def write(self, time: Array, timestamps: Sequence[str | None] | None, batch: Run) -> None:
        faults = np.array(batch.faults, dtype=object)
        candidates = batch.candidates
        changed = np.concatenate([[True], (candidates[1:] != candidates[:-1]).any(axis=1)])
        spells = pl.Series(
            [" ".join(faults[row]) or None for row in candidates[changed]], dtype=pl.String
        )
        columns = {
            "time": pl.Series(time),
            **({} if timestamps is None else {"timestamp": pl.Series(timestamps)}),
            "status": pl.Series(STATUSES).gather(batch.codes),
            "candidates": spells.gather(np.cumsum(changed) - 1),
            "likeliest": pl.Series([None, *batch.faults], dtype=pl.String).gather(
                batch.likeliest_codes + 1
            ),
        }
        for report, labels in batch.labels.items():
            for label, values in zip(labels, getattr(batch, report).T, strict=True):
                columns[f"{report}.{label}"] = pl.Series(values, nan_to_null=True)
        text = pl.DataFrame(columns).write_csv(include_header=not self._started)
        self._file.write(text.encode())
        self._file.flush()
        self._started = True


@contextmanager
def result_writer(path: str | Path | None) -> Iterator[ResultWriter | None]:
    if path is None:
        yield None
        return
    vet_csv_name(path)
    with replacing(path) as scratch, scratch.open("wb") as file:
        yield ResultWriter(file)
