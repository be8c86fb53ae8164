"""Signals over time, thinned so that every peak stays."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from modelspec.model import names
from modelspec.numeric import Array
from symfdi.diagnosis.trace import MOST_BUCKETS
from symfdi.present.plots.canvas import ORANGE, SERIES, axes, chosen, legend, say_instead, with_unit
from symfdi.simulation.result import Simulation

_KINDS = ("outputs", "inputs", "states", "disturbances", "faults")
_DASHES = ("-", "--", ":")
_MOST_NAMED = len(SERIES) * len(_DASHES)


def plot_simulation(
    simulation: Simulation, ax: Axes | None, kind: str, only: Sequence[str] | None
) -> Axes:
    signals = getattr(simulation.model, chosen(kind, _KINDS, "kind"))
    shown = columns(names(signals), only)
    labels = [with_unit(signals[column].name, signals[column].unit) for column in shown]
    ax = axes(ax)
    values = getattr(simulation, kind)[:, shown]
    name_lines(ax, draw_lines(ax, simulation.time, values, labels), kind)
    ax.set_xlabel("Time (s)")
    return ax


def columns(labels: Sequence[str], only: Sequence[str] | None) -> list[int]:
    wanted = labels if only is None else [only] if isinstance(only, str) else only
    return [labels.index(chosen(name, labels, "signal")) for name in wanted]


def thinned(time: Array, values: Array, buckets: int) -> tuple[Array, Array]:
    """The first and last sample, and the least and greatest of each bucket, at their own times."""
    if len(values) <= 2 * buckets:
        return time, values
    size = -(-len(values) // buckets)
    rows = np.pad(values, (0, -len(values) % size), constant_values=np.nan).reshape(-1, size)
    starts, missing = size * np.arange(len(rows)), np.isnan(rows)
    least = starts + np.where(missing, np.inf, rows).argmin(axis=1)
    greatest = starts + np.where(missing, -np.inf, rows).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(values) - 1], least, greatest]))
    return time[kept], values[kept]


def draw_lines(
    ax: Axes, time: Array, values: Array, labels: Sequence[str], buckets: int = MOST_BUCKETS
) -> list[tuple[Artist, str]]:
    """A line for each column. A sample between two gaps would make no line, so it gets a dot."""
    entries: list[tuple[Artist, str]] = []
    for index, (label, column) in enumerate(zip(labels, values.T, strict=True)):
        times, kept = thinned(time, np.clip(column, -1e300, 1e300), buckets)
        colour, dash = SERIES[index % len(SERIES)], _DASHES[index // len(SERIES) % len(_DASHES)]
        (line,) = ax.plot(times, kept, color=colour, linestyle=dash, linewidth=1.1, label=label)
        line.set_zorder(2 + 1 / (index + 2))  # the first matters most, so it lies on top
        known = np.pad(~np.isnan(kept), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            ax.plot(times[alone], kept[alone], ".", color=colour, markersize=2.5)
        entries.append((line, label))
    ax.margins(x=0)
    return entries


def draw_beneath(ax: Axes, measured: Artist, time: Array, predicted: Array, buckets: int) -> None:
    """A prediction that starts far off, or runs away, does not squash the measurements."""
    low, high = ax.get_ylim()
    room = (high - low) / 4
    kept = np.clip(predicted, low - room, high + room)
    (line,) = ax.plot(*thinned(time, kept, buckets), color=ORANGE, linewidth=1.8, zorder=1)
    legend(ax, [(measured, "measured"), (line, "predicted")])


def name_lines(ax: Axes, entries: Sequence[tuple[Artist, str]], kind: str) -> None:
    ax.set_ylabel(entries[0][1] if len(entries) == 1 else kind.capitalize())
    if not entries:
        say_instead(ax, f"There are no {kind}.")
    elif 1 < len(entries) <= _MOST_NAMED:
        legend(ax, entries)
