"""The columns to look for in a log."""

from dataclasses import dataclass

from modelspec.errors import InputError, suggest
from modelspec.model import Model, names
from symfdi.logs.options import LogOptions


@dataclass(frozen=True)
class Column:
    name: str
    header: str | None
    unit: str = ""
    is_chosen: bool = False  # by --column, so that its name is no second choice

    @property
    def number(self) -> int | None:
        """Its place from 1, if it was chosen by that."""
        header = self.header or ""
        return int(header) if self.is_chosen and header.isdecimal() else None


@dataclass(frozen=True)
class Wanted:
    signals: tuple[Column, ...]  # the inputs, then the outputs
    inputs: int
    time: Column
    partly: bool  # other files may have the rest

    @staticmethod
    def of(model: Model, options: LogOptions) -> "Wanted":
        logged, chosen = (*model.inputs, *model.outputs), options.headers
        for name in chosen:
            if name not in (known := [*names(logged), "time"]):
                cause = f"--column names {name!r}, which is no input or output"
                raise InputError(cause, suggest(name, known), model.source.place())
        signals = tuple(
            Column(x.name, chosen.get(x.name, x.column), x.unit, x.name in chosen) for x in logged
        )
        time = chosen.get("time") if "time" not in names(logged) else None
        clock = Column("time", time or model.time_column, is_chosen=bool(time))
        return Wanted(signals, len(model.inputs), clock, options.join)

    @property
    def headers(self) -> list[str]:
        return [signal.header or signal.name for signal in self.signals]

    @property
    def last_number(self) -> int:
        return max(column.number or 0 for column in (*self.signals, self.time))
