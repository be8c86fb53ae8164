"""Files of named channels, each with a clock that it may share with others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from symfdi.logs.columns import Layout, find_columns, require_columns
from symfdi.logs.findings import Findings, quoted
from symfdi.logs.formats.table import Table, as_series, in_chunks
from symfdi.logs.wanted import Column, Wanted


@dataclass(frozen=True)
class Recording:
    time: np.ndarray | None  # seconds or date-times
    values: np.ndarray
    unit: str = ""


@dataclass(frozen=True)
class Channel:
    names: Sequence[str]  # the usual one first, and last one that no other channel has
    read: Callable[[], Recording]  # called only if the channel is wanted


def channel_tables(wanted: Wanted, channels: Sequence[Channel], findings: Findings) -> list[Table]:
    """One for each clock."""
    clocks: list[tuple[np.ndarray | None, dict[int, tuple[str, Recording]]]] = []
    for position, channel in _chosen(wanted, channels, findings):
        name, recording = channel.names[0], channel.read()
        time, values = recording.time, recording.values
        if values.ndim != 1 or (time is not None and len(time) != len(values)):
            cause = f"channel {quoted(name)} does not have one value for each of its times"
            raise findings.error(cause, "Log each signal as a channel of its own.")
        for clock, members in clocks:
            first = next(iter(members.values()))[1]
            if len(first.values) == len(values) and np.array_equal(clock, time):  # type: ignore[arg-type]
                members[position] = name, recording
                break
        else:
            clocks.append((time, {position: (name, recording)}))
    return [_table(wanted, *clock) for clock in clocks]


def _chosen(
    wanted: Wanted, channels: Sequence[Channel], findings: Findings
) -> Iterator[tuple[int, Channel]]:
    wanted = replace(wanted, time=Column("time", None))
    owners = [(name, k) for k, channel in enumerate(channels) for name in channel.names]
    named = find_columns(wanted, [name for name, _ in owners])
    matches = tuple(tuple(sorted({owners[k][1] for k in match})) for match in named.matches)
    shown = -1 if any(len(match) > 1 for match in matches) else 0
    layout = Layout(tuple(channel.names[shown] for channel in channels), matches, None, None)
    require_columns(wanted, layout, findings, None)
    return ((position, channels[match[0]]) for position, match in enumerate(matches) if match)


def _table(
    wanted: Wanted, time: np.ndarray | None, members: dict[int, tuple[str, Recording]]
) -> Table:
    columns = [(name, found.values, found.unit) for name, found in members.values()]
    columns += [] if time is None else [("time", time, "s")]
    headers, arrays, units = zip(*columns, strict=True)
    places = {position: (k,) for k, position in enumerate(members)}
    matches = tuple(places.get(position, ()) for position in range(len(wanted.signals)))
    layout = Layout(headers, matches, None if time is None else len(members), None)
    cells = pl.LazyFrame({str(k): as_series(array) for k, array in enumerate(arrays)})
    return Table(layout, in_chunks(cells, len(arrays[0])), units)
