"""An evaluation's outcomes, confusions, delays and false alarms."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from symfdi.evaluation.result import OUTCOMES, Evaluation, ObserverResult
from symfdi.evaluation.statistics import CONFIDENCE
from symfdi.present.plots import canvas

_COLOURS = {
    "isolated": canvas.BLUE,
    "ambiguous": canvas.SKY,
    "wrong": canvas.RED,
    "unknown": canvas.PURPLE,
    "missed": canvas.INK,
    "invalid": canvas.GREY,
    "early": canvas.YELLOW,
}
_MOST_NUMBERED = 24


def plot_evaluation(
    evaluation: Evaluation, ax: Axes | None, kind: str, observer: str | None
) -> Axes:
    drawers = {"outcomes": _draw_outcomes, "confusion": _draw_confusion, "delays": _draw_delays}
    canvas.chosen(kind, (*drawers, "false_alarms"), "kind")
    results = list(evaluation.observers.values())
    if observer is not None:
        results = [evaluation.observers[canvas.chosen(observer, evaluation.observers, "observer")]]
    ax = canvas.axes(ax)
    if kind == "false_alarms":
        _draw_false_alarms(results, ax)
    elif results[0].faults or kind == "confusion":
        drawers[kind](results[0], ax)
    else:
        canvas.say_instead(ax, "There are no faults.")
    return ax


def _draw_outcomes(result: ObserverResult, ax: Axes) -> None:
    counts = [fault.outcomes for fault in result.faults.values()]
    done = np.zeros(len(counts))
    entries: list[tuple[Artist, str]] = []
    for outcome in OUTCOMES:
        runs, colour = np.array([c[outcome] for c in counts]), _COLOURS.get(outcome, canvas.PALE)
        if runs.any():
            ax.barh(range(len(runs)), runs, 0.7, done, color=colour, label=outcome)
            entries.append((Patch(color=colour), outcome.replace("_", " ")))
        done = done + runs
    canvas.name_rows(ax, list(result.faults))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Runs", xlim=(0, max(done.max(), 1)))
    canvas.legend(ax, entries)


def _draw_confusion(result: ObserverResult, ax: Axes) -> None:
    """Of the columns that name no fault, only those with a run in them."""
    matrix, named = result.confusion, len(result.faults)
    counts = np.roll(matrix.counts, -1, axis=0)  # health last, so right answers make a diagonal
    used = np.flatnonzero((np.arange(counts.shape[1]) < named) | counts.any(axis=0))
    counts, labels = counts[:, used], [*result.faults, *matrix.columns[named:]]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shades = LinearSegmentedColormap.from_list("shares", ["#f6f6f6", canvas.BLUE])
    down, across = (np.arange(size + 1) - 0.5 for size in counts.shape)
    ax.pcolormesh(across, down, shares, cmap=shades, vmin=0, vmax=1, edgecolor="white", linewidth=1)
    if len(used) <= _MOST_NUMBERED:
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.6 else canvas.INK
            ax.text(column, row, str(counts[row, column]), ha="center", va="center", color=colour)
    canvas.name_rows(ax, [*matrix.rows[1:], matrix.rows[0]])
    across_labels = [labels[column] for column in used]
    crowded = len(used) * max(map(len, across_labels), default=0) > 72
    canvas.name_ticks(ax.xaxis, across_labels, slanted=crowded)
    ax.set(xlabel="Last verdict", ylabel="Truth")
    ax.spines[:].set_visible(False)


def _draw_delays(result: ObserverResult, ax: Axes) -> None:
    """A tick for each run, and a marker at the median."""
    looks = (("detection", -0.18, canvas.ORANGE, "o"), ("isolation", 0.18, canvas.BLUE, "D"))
    entries: list[tuple[Artist, str]] = []
    for stage, shift, colour, marker in looks:
        for row, fault in enumerate(result.faults.values()):
            delays = sorted({getattr(run, f"{stage}_delay") for run in fault.runs} - {None})
            if delays:
                median = getattr(fault, f"{stage}_delay").median
                ax.plot(delays, [row + shift] * len(delays), "|", color=colour, alpha=0.6)
                ax.plot([median], [row + shift], marker, color=colour, markeredgecolor="white")
        entries.append((Line2D([], [], color=colour, marker=marker, linestyle=""), stage))
    if not ax.lines:
        canvas.say_instead(ax, "No fault was detected.")
    canvas.name_rows(ax, list(result.faults))
    ax.set_xlim(left=-0.01 * ax.get_xlim()[1])
    ax.set_xlabel("Delay after the onset (s)")
    canvas.legend(ax, entries)


def _draw_false_alarms(results: list[ObserverResult], ax: Axes) -> None:
    rates = [result.false_alarm_rate for result in results]
    marks = [value for rate in rates for value in rate.interval]
    marks += [result.requested_false_alarm_rate or 0 for result in results]
    left = 10 ** np.floor(np.log10(min(filter(None, marks)) / 3))
    entries: dict[str, Artist] = {}
    for row, (result, rate) in enumerate(zip(results, rates, strict=True)):
        low, high = rate.interval
        (entries[f"{CONFIDENCE:.0%} interval"],) = ax.plot(
            [max(low, left), high], [row, row], color=canvas.SKY, linewidth=4, solid_capstyle="butt"
        )
        if rate.value:
            (entries["measured"],) = ax.plot([rate.value], [row], "o", color=canvas.BLUE)
        if requested := result.requested_false_alarm_rate:
            (entries["requested"],) = ax.plot([requested], [row], "|", color=canvas.INK, ms=15)
    ax.set_xscale("log")
    ax.set_xlim(left, min(1, 10 ** np.ceil(np.log10(1.5 * max(marks)))))
    canvas.plain_numbers(ax.xaxis)
    canvas.name_rows(ax, [result.observer for result in results])
    ax.set_xlabel("False alarms per healthy sample")
    canvas.legend(ax, [(artist, label) for label, artist in entries.items()])
