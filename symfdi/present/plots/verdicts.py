"""A plant's poles and zeros, its isolability matrix, and the pattern of a large Jacobian."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle, Patch

from modelspec.analysis import Verdicts
from modelspec.derivatives import linearisation
from modelspec.model import Model, names
from modelspec.numeric import to_array
from symfdi.present.plots import canvas

_MARKERS = "sD^vP"
_CROWD = 100
_WIDE_SPREAD = 300  # of the magnitudes; beyond it, the slow roots would merge on linear axes


def plot_verdicts(model: Model, verdicts: Verdicts, ax: Axes | None, kind: str) -> Axes:
    if canvas.chosen(kind, ("poles", "isolability"), "kind") == "poles":
        _draw_poles(model, verdicts, ax := canvas.axes(ax))
    else:
        _draw_isolability(verdicts, ax := canvas.axes(ax))
    return ax


def draw_pattern(model: Model, ax: Axes, nonzero: np.ndarray) -> None:
    """Which state acts on which."""
    ax.imshow(nonzero, cmap=ListedColormap(["white", canvas.BLUE]), vmin=0, vmax=1)
    step = -(-len(nonzero) // 14)
    labels = [canvas.plain(name) for name in names(model.states)[::step]]
    ax.set_xticks(range(0, len(nonzero), step), labels, rotation=90)
    ax.set_yticks(range(0, len(nonzero), step), labels)
    ax.spines[:].set_visible(True)


def _zeros(verdicts: Verdicts) -> list[tuple[str, Sequence[complex]]]:
    """Those of the disturbances, then those of the faults: by name, if they are few."""
    top = verdicts.decoupling.nominal
    faults = [
        (f"zeros with {canvas.plain(name)}", zeros)
        for name, fault in verdicts.faults.items()
        if (zeros := fault.decoupling.nominal.invariant_zeros)
    ]
    if len(faults) > len(_MARKERS):
        faults = [("zeros with a fault", tuple(zero for _, zeros in faults for zero in zeros))]
    label = "zeros of the disturbances" if top.signals else "unobservable modes"
    return [(label, top.invariant_zeros), *faults]


def _draw_poles(model: Model, verdicts: Verdicts, ax: Axes) -> None:
    if not model.has_equations:
        canvas.say_instead(ax, "The spec has no equations.")
        return
    if not model.states:
        canvas.say_instead(ax, "A static plant has no poles.")
        return
    A = to_array(linearisation(model).A)
    if not np.isfinite(A).all():
        canvas.say_instead(ax, "The Jacobian is not finite at the nominal point.")
        return
    groups = [("poles", np.linalg.eigvals(A)), *_zeros(verdicts)]
    looks = zip("xo" + _MARKERS, (canvas.INK, *canvas.SERIES), strict=True)
    entries: list[tuple[Artist, str]] = []
    for (label, roots), (marker, colour) in zip(groups, looks, strict=False):
        if len(roots):
            (points,) = ax.plot(
                np.real(roots), np.imag(roots), marker, color=colour, fillstyle="none", label=label
            )
            size = (9 if marker == "o" else 6.5) / (2 if len(roots) > _CROWD else 1)
            points.set(markersize=size, zorder=4 if marker in "xo" else 3)
            entries.append((points, label))
    every = np.concatenate([np.asarray(roots, dtype=complex) for _, roots in groups])
    unstable = Patch(color=canvas.RED, alpha=0.1, linewidth=0)
    (_frame_disc if model.discrete else _frame_half_plane)(ax, every)
    ax.axhline(0, color=canvas.PALE, linewidth=0.8, zorder=1)
    canvas.legend(ax, [*entries, (unstable, "unstable")])


def _frame_disc(ax: Axes, roots: np.ndarray) -> None:
    left, right, top = (1.15 * max(1, v.max()) for v in (-roots.real, roots.real, roots.imag))
    top = max(top, (left + right) / 6)
    ax.axvspan(-left, right, color=canvas.RED, alpha=0.1, linewidth=0, zorder=0)
    ax.add_patch(Circle((0, 0), 1, facecolor=ax.get_facecolor(), edgecolor=canvas.GREY, zorder=0.5))
    ax.set(xlim=(-left, right), ylim=(-top, top), aspect="equal")
    ax.set(xlabel="Real part", ylabel="Imaginary part")


def _frame_half_plane(ax: Axes, roots: np.ndarray) -> None:
    largest = abs(roots).max() or 1.0
    smallest = abs(roots)[abs(roots) > 1e-9 * largest].min(initial=largest)
    room, least = 1.15, 0.15 * largest
    if wide := largest > _WIDE_SPREAD * smallest:
        room, least = 2.5, 10 ** np.floor(np.log10(smallest))
        middle = max(1, np.log10(largest / least) / 4)  # in decades: room for the labels at 0
        ax.set_xscale("symlog", linthresh=least, linscale=middle)
        ax.set_yscale("symlog", linthresh=least, linscale=middle)
        ax.locator_params(numticks=7)
        canvas.plain_numbers(ax.xaxis)
        canvas.plain_numbers(ax.yaxis)
    left, right, top = (max(room * v.max(), least) for v in (-roots.real, roots.real, roots.imag))
    ax.axvspan(0, right, color=canvas.RED, alpha=0.1, linewidth=0, zorder=0)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    scale = ", logarithmic away from 0" * bool(wide)
    ax.set(xlim=(-left, right), ylim=(-top, top))
    ax.set(xlabel=f"Real part (1/s){scale}", ylabel="Imaginary part (rad/s)")


def _draw_isolability(verdicts: Verdicts, ax: Axes) -> None:
    faults = list(verdicts.faults)
    if not faults:
        canvas.say_instead(ax, "There are no faults.")
        return
    colours = {"isolable": "#cfe6f5", "not": "#c9763a", "undecided": canvas.GREY, "": "white"}
    colours["only in a transient"] = "#f2d9a6"
    codes = np.ones((len(faults), len(faults)), dtype=int)
    for row, fault in enumerate(verdicts.faults.values()):
        codes[row, np.isin(faults, fault.isolable_from)] = 0
        codes[row, np.isin(faults, fault.undecided_from)] = 2
        codes[row, np.isin(faults, fault.transient_from)] = 4
    np.fill_diagonal(codes, 3)
    edges, shades = np.arange(len(faults) + 1) - 0.5, ListedColormap(list(colours.values()))
    ax.pcolormesh(edges, edges, codes, cmap=shades, vmin=0, vmax=4, edgecolor="white", lw=0.5)
    canvas.name_rows(ax, faults)
    canvas.name_ticks(ax.xaxis, faults, slanted=True)
    ax.set(xlabel="Fault to ignore", ylabel="Fault to see")
    meanings = [x for code, x in enumerate(colours) if x and (code < 2 or code in codes)]
    canvas.legend(ax, [(Patch(color=colours[meaning]), meaning) for meaning in meanings])
