"""The reports' figures, as SVG that is the same on every run and under any user's style."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelspec.analysis import Verdicts
from modelspec.derivatives import derivatives
from modelspec.model import Model
from symfdi.diagnosis.result import Diagnosis
from symfdi.evaluation.result import Evaluation
from symfdi.present.plots import canvas
from symfdi.present.plots.calibration import plot_calibration, plot_intervals
from symfdi.present.plots.diagnosis import draw_prediction, lanes, plot_diagnosis
from symfdi.present.plots.evaluation import plot_evaluation
from symfdi.present.plots.verdicts import draw_pattern, plot_verdicts

if TYPE_CHECKING:  # its module brings in the whole of fitting
    from symfdi.calibration.result import Calibration

_WIDTH = 8.4  # inches
_BUCKETS = 600  # about one for each point across the page
_MOST_PANELS = 4
MOST_OUTPUTS = 12
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "symfdi",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": canvas.GREY,
    "axes.formatter.limits": (-3, 7),
    "xtick.color": "#444444",
    "ytick.color": "#444444",
}


@contextmanager
def house_style() -> Iterator[None]:
    """The user's settings are back when the block ends."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def data_address(figure: Figure) -> str:
    """As an image, an SVG's styles and ids cannot meet the page's."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def poles(model: Model, verdicts: Verdicts) -> Figure:
    figure, (ax,) = _stack([2.7])
    plot_verdicts(model, verdicts, ax, "poles")
    return figure


def isolability(model: Model, verdicts: Verdicts) -> Figure:
    figure, (ax,) = _stack([6.5])
    plot_verdicts(model, verdicts, ax, "isolability")
    return figure


def pattern(model: Model) -> Figure:
    figure, (ax,) = _stack([3.6])
    A = derivatives(model).A
    draw_pattern(model, ax, np.array([entry != 0 for entry in A]).reshape(A.shape))
    return figure


def shown_levels(diagnosis: Diagnosis) -> Sequence[str]:
    """Of too many: the first, which detects, and those that end lowest, which name the fault."""
    labels, most = diagnosis.trace.labels["levels"], _MOST_PANELS * len(canvas.SERIES)
    kept = {0, *(1 + np.argsort(diagnosis.trace.levels[-1, 1:], kind="stable")[: most - 1])}
    return [label for column, label in enumerate(labels) if column in kept]


def shown_signals(diagnosis: Diagnosis, kind: str) -> Sequence[str]:
    """Those whose peak stands out most from their usual spread; of residuals, the first test's."""
    labels, values = diagnosis.trace.labels[kind], getattr(diagnosis.trace, kind)
    tests = [label.rpartition(".")[0] for label in labels]

    def prominence(column: int) -> float:
        known = np.clip(values[~np.isnan(values[:, column]), column], -1e150, 1e150)
        steps = abs(np.diff(known))
        return np.ptp(known) / (np.median(steps) or steps.mean()) if steps.any() else 0.0

    first = [column for column, test in enumerate(tests) if test == tests[0]]
    kept = sorted(first, key=prominence, reverse=True)[:_MOST_PANELS]
    return [labels[column] for column in sorted(kept)]


def decisions(diagnosis: Diagnosis) -> Figure:
    """The levels against their thresholds, over the status."""
    levels = shown_levels(diagnosis)
    panels = -(-len(levels) // len(canvas.SERIES))
    figure, (*tests, status) = _stack(
        [2.4 if panels == 1 else 1.9] * panels + [0.25 + 0.2 * len(lanes(diagnosis))], fitted=False
    )
    for ax, group in zip(tests, np.array_split(levels, panels) if panels else (), strict=True):
        plot_diagnosis(diagnosis, ax, "levels", group.tolist(), _BUCKETS)
    plot_diagnosis(diagnosis, status, "status", None, _BUCKETS)
    return _on_one_time_axis(figure, diagnosis, gap=0.14)


def signals(model: Model, diagnosis: Diagnosis, kind: str) -> Figure:
    """Each has a panel, since their units may differ."""
    units = {y.name: y.unit for y in model.outputs} if kind == "measurements" else {}
    shown = shown_signals(diagnosis, kind)
    figure, panels = _stack([1.2] * len(shown), fitted=False)
    for ax, label in zip(panels, shown, strict=True):
        plot_diagnosis(diagnosis, ax, kind, [label], _BUCKETS)
        if kind == "measurements":
            draw_prediction(diagnosis, ax, label, _BUCKETS)
        ax.set_ylabel("")
        ax.set_title(canvas.with_unit(label, units.get(label, "")), loc="right", size=9, pad=3)
    return _on_one_time_axis(figure, diagnosis, gap=0.3)


def fitted(calibration: "Calibration", kind: str) -> Figure:
    """The outputs, their residuals or the level, with the logs' stretches end to end."""
    outputs = calibration.model.outputs[:MOST_OUTPUTS]
    figure, panels = _stack([1.9] if kind == "level" else [1.3] * len(outputs), fitted=False)
    for index, ax in enumerate(panels):
        plot_calibration(calibration, ax, kind, index, _BUCKETS)
        ax.label_outer()
        if kind != "level":
            title = canvas.with_unit(outputs[index].name, outputs[index].unit)
            ax.set_title(title, loc="right", size=9, pad=3)
    height = figure.get_figheight()
    figure.subplots_adjust(0.1, 0.45 / height, 0.84, 1 - 0.25 / height, hspace=0.3)
    return figure


def intervals(calibration: "Calibration") -> Figure:
    figure, (ax,) = _stack([min(8, 0.4 + 0.3 * len(calibration.parameters))])
    plot_intervals(calibration, ax)
    return figure


def evaluated(evaluation: Evaluation, kind: str, observer: str | None = None) -> Figure:
    faults = len(evaluation.model.faults)
    rows = {"false_alarms": len(evaluation.observers), "confusion": faults + 2}.get(kind, faults)
    figure, (ax,) = _stack([min(8, max(0.9, 0.3 + 0.32 * rows))])
    plot_evaluation(evaluation, ax, kind, observer)
    return figure


def _stack(heights: Sequence[float], fitted: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, sum(heights) + 0.5), layout="constrained" if fitted else None)
    return figure, [*figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]]


def _on_one_time_axis(figure: Figure, diagnosis: Diagnosis, gap: float) -> Figure:
    """Every figure of a log gets the same margins, so that a time lies straight under itself."""

    def inches(labels: Sequence[str]) -> float:
        letters = (sum(1 + (ord(c) > 0x2E7F) for c in canvas.plain(label)) for label in labels)
        return 0.075 * max(letters)  # East Asian letters are twice as wide

    left = max(0.8, 0.2 + inches(lanes(diagnosis)))
    right = 0.65 + inches(["fault possible", *shown_levels(diagnosis)])
    height = figure.get_figheight()
    figure.subplots_adjust(
        left=left / _WIDTH,
        right=1 - right / _WIDTH,
        bottom=0.45 / height,
        top=1 - gap / height,
        hspace=gap * len(figure.axes) / (height - 0.45 - gap * len(figure.axes)),
    )
    for ax in figure.axes:
        ax.label_outer()
    return figure
