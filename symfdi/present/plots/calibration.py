"""A calibration's logs against its model, and its parameters against their guesses."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from symfdi.present.plots import canvas
from symfdi.present.plots.signals import draw_beneath, draw_lines

if TYPE_CHECKING:
    from symfdi.calibration.result import Calibration

_FARTHEST = 3.0  # times the larger of a guess and its fitted value


def plot_calibration(
    calibration: "Calibration", ax: Axes, kind: str, output: int, buckets: int
) -> None:
    """One log keeps its own times. Several are laid end to end."""
    parts, period = calibration.replayed, float(calibration.model.sample_time)
    alone = len({part.log for part in parts}) == 1
    ends = np.cumsum([0, *(part.time[-1] - part.time[0] + 2 * period for part in parts)])
    shifts = [0 if alone else end - part.time[0] for part, end in zip(parts, ends, strict=False)]
    # A NaN after each stretch keeps its line apart from the next.
    time = np.concatenate(
        [np.r_[p.time, p.time[-1] + period] + shift for p, shift in zip(parts, shifts, strict=True)]
    )

    def joined(signal: str) -> np.ndarray:
        tables = (np.reshape(getattr(part, signal), (len(part.time), -1)) for part in parts)
        return np.concatenate([np.r_[table[:, output], np.nan] for table in tables])

    ((line, _),) = draw_lines(ax, time, joined(kind)[:, None], [kind], buckets)
    if kind == "measured":
        draw_beneath(ax, line, time, joined("predicted"), buckets)
    elif kind == "level":
        threshold = ax.axhline(1, color=canvas.INK, linestyle=(0, (4, 3)), linewidth=1)
        ax.set_yscale("log")
        ax.set_ylim(0.01, 2.5 * np.nanmax(joined(kind), initial=1))
        ax.set_ylabel("Test ratio")
        canvas.plain_numbers(ax.yaxis)
        shade = [(Patch(color=canvas.RED, alpha=0.15), "suspect")] * bool(calibration.suspect)
        canvas.legend(ax, [(line, "detector"), (threshold, "threshold"), *shade])
    for part, shift in zip(parts, shifts, strict=True):
        if not alone and part is not parts[0]:
            ax.axvline(part.time[0] + shift, color=canvas.PALE, linewidth=0.8, zorder=0)
        for odd in calibration.suspect:
            if odd.log == part.log and part.time[0] <= odd.start <= part.time[-1]:
                ax.axvspan(odd.start + shift, odd.end + shift, color=canvas.RED, alpha=0.15, lw=0)
    ax.set_xlabel("Time (s)" if alone else "Time, with the logs end to end (s)")


def plot_intervals(calibration: "Calibration", ax: Axes) -> None:
    """Each in units of its guess, or of its own value where that is larger."""
    guess, value, error = np.transpose(
        [(p.guess, p.value, p.error) for p in calibration.parameters.values()]
    )
    unit = np.where(np.abs(guess) > np.abs(value), guess, np.where(value, value, 1))
    rows, reach = np.arange(len(unit)), 2 * error / np.abs(unit)
    low, high = (np.clip(value / unit + side * reach, -_FARTHEST, _FARTHEST) for side in (-1, 1))
    bars = ax.hlines(rows, low, high, color=canvas.SKY, linewidth=4)
    (found,) = ax.plot(value / unit, rows, "o", color=canvas.BLUE)
    (guessed,) = ax.plot(guess / unit, rows, "x", color=canvas.INK)
    ax.axvline(0, color=canvas.PALE, linewidth=0.8, zorder=0)
    canvas.name_rows(ax, list(calibration.parameters))
    canvas.legend(ax, [(found, "fitted"), (bars, "± 2 standard errors"), (guessed, "guess")])
    ax.set_xlabel("Share of the guess or of the fitted value, whichever is larger")
