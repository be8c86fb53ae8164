"""A diagnosis over time: its status, its test ratios and its signals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from codegen.targets.runtime import STATUSES
from symfdi.diagnosis.result import ALARMS, Diagnosis
from symfdi.diagnosis.trace import MOST_BUCKETS
from symfdi.present.plots import canvas
from symfdi.present.plots.canvas import plain
from symfdi.present.plots.signals import columns, draw_beneath, draw_lines, name_lines

_KINDS = ("levels", "status", "residuals", "measurements", "predictions")
_COLOURS = dict(
    zip(STATUSES, (canvas.BLUE, canvas.ORANGE, canvas.RED, canvas.PURPLE, canvas.GREY), strict=True)
)
_LEVELS = (1e-2, 1e9)  # those beyond are drawn at the edge
_MOST_FAULTS = 16
_Span = tuple[float, float]


def plot_diagnosis(
    diagnosis: Diagnosis,
    ax: Axes | None,
    kind: str,
    only: Sequence[str] | None = None,
    buckets: int = MOST_BUCKETS,
) -> Axes:
    trace = diagnosis.trace
    if canvas.chosen(kind, _KINDS, "kind") == "status":
        _draw_status(diagnosis, ax := canvas.axes(ax), buckets)
    else:
        shown = columns(trace.labels[kind], only)
        labels = [plain(trace.labels[kind][column]) for column in shown]
        values, ax = getattr(trace, kind)[:, shown], canvas.axes(ax)
        if kind == "levels":
            _draw_levels(ax, trace.time, values, labels, buckets)
        else:
            name_lines(ax, draw_lines(ax, trace.time, values, labels, buckets), kind)
            _shade_alarms(diagnosis, ax, buckets)
    start, end = _extent(diagnosis)
    ax.set_xlim(start, end)
    origin = diagnosis.events[0].timestamp
    ax.set_xlabel(f"Time since {origin} (s)" if origin else "Time (s)")
    return ax


def draw_prediction(diagnosis: Diagnosis, ax: Axes, output: str, buckets: int) -> None:
    """Under the measurement that is drawn there already, and within its axes' limits."""
    trace, (measured, *_) = diagnosis.trace, ax.lines
    values = trace.predictions[:, columns(trace.labels["predictions"], [output])]
    draw_beneath(ax, measured, trace.time, values[:, 0], buckets)


def lanes(diagnosis: Diagnosis) -> list[str]:
    """The rows of the status plot: the statuses that occur, then the faults that are named."""
    return [*_statuses(diagnosis), *_suspects(diagnosis)]


def _statuses(diagnosis: Diagnosis) -> list[str]:
    return [status for status in STATUSES if diagnosis.counts[status] or status == "healthy"]


def _suspects(diagnosis: Diagnosis) -> list[str]:
    """Of too many, those that were ever among the fewest candidates."""
    fewest: dict[str, int] = {}
    for event in diagnosis.events:
        for fault in event.candidates:
            fewest[fault] = min(fewest.get(fault, len(event.candidates)), len(event.candidates))
    kept = sorted(fewest, key=fewest.__getitem__)[:_MOST_FAULTS]
    return [fault for fault in fewest if fault in kept]


def _extent(diagnosis: Diagnosis) -> _Span:
    return diagnosis.events[0].time, float(diagnosis.trace.time[-1]) + diagnosis.sample_time


def _spans(diagnosis: Diagnosis) -> list[_Span]:
    """From each event to the next."""
    starts = [event.time for event in diagnosis.events]
    return list(zip(starts, [*starts[1:], _extent(diagnosis)[1]], strict=True))


def _bars(diagnosis: Diagnosis, spans: Iterable[_Span], buckets: int) -> list[_Span]:
    """Starts and widths. Spans too close to be seen apart are joined, and none is dropped."""
    first, last = _extent(diagnosis)
    joined: list[_Span] = []
    for start, end in spans:
        if joined and start - joined[-1][1] <= (last - first) / (2 * buckets):
            start = joined.pop()[0]
        joined.append((start, end))
    return [(start, end - start) for start, end in joined]


def _draw_status(diagnosis: Diagnosis, ax: Axes, buckets: int) -> None:
    statuses, suspects = _statuses(diagnosis), _suspects(diagnosis)
    row_of = {fault: len(statuses) + index for index, fault in enumerate(suspects)}
    spans: dict[tuple[str, int], list[_Span]] = defaultdict(list)
    for event, span in zip(diagnosis.events, _spans(diagnosis), strict=True):
        named = (row_of[fault] for fault in event.candidates if fault in row_of)
        for row in (statuses.index(event.status), *named):
            spans[event.status, row].append(span)
    for (status, row), parts in spans.items():
        half = 0.34 if row < len(statuses) or status == "isolated" else 0.15
        # The outline keeps one sample of a million visible.
        ax.broken_barh(
            _bars(diagnosis, parts, buckets),
            (row - half, 2 * half),
            color=_COLOURS[status],
            linewidth=1,
            zorder=3,
        )
    canvas.name_rows(ax, [*statuses, *suspects])
    if suspects:
        ax.axhline(len(statuses) - 0.5, color=canvas.PALE, linewidth=0.8)
        roles = {"detected": "fault possible", "isolated": "fault isolated"}
        canvas.legend(ax, [(Patch(color=_COLOURS[status]), role) for status, role in roles.items()])


def _draw_levels(
    ax: Axes, time: np.ndarray, levels: np.ndarray, labels: Sequence[str], buckets: int
) -> None:
    levels = np.clip(levels, *_LEVELS)
    entries = draw_lines(ax, time, levels, labels, buckets)
    threshold = ax.axhline(1, color=canvas.INK, linestyle=(0, (4, 3)), linewidth=1, zorder=3)
    ax.set_yscale("log")
    ax.set_ylim(0.8 * _LEVELS[0], 2.5 * np.nanmax(levels, initial=4))
    ax.yaxis.set_major_locator(LogLocator(numticks=7))
    canvas.plain_numbers(ax.yaxis)
    ax.set_ylabel("Test statistic / threshold")
    canvas.legend(ax, [*entries[: 3 * len(canvas.SERIES)], (threshold, "threshold")])


def _shade_alarms(diagnosis: Diagnosis, ax: Axes, buckets: int) -> None:
    during = zip(diagnosis.events, _spans(diagnosis), strict=True)
    spans = (span for event, span in during if event.status in ALARMS)
    bars = _bars(diagnosis, spans, buckets)
    corners = [[(x, 0), (x, 1), (x + width, 1), (x + width, 0)] for x, width in bars]
    shade = PolyCollection(corners, color=canvas.ORANGE, alpha=0.14, linewidth=1, zorder=0)
    shade.set_transform(ax.get_xaxis_transform())
    ax.add_collection(shade, autolim=False)
