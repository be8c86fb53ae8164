"""What all plots share: axes, colours, and text that stays text."""

from collections.abc import Collection, Iterable, Sequence

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, NullLocator

from modelspec.errors import InputError, suggest
from symfdi.present.typeset.markup import printable

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, SKY, GREEN, ORANGE = "#0072b2", "#56b4e9", "#009e73", "#e69f00"
RED, PURPLE, YELLOW = "#d55e00", "#cc79a7", "#f0e442"
INK, GREY, PALE = "#222222", "#8c8c8c", "#dddddd"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
_LONGEST_LABEL = 28
_MOST_TICKS = 40


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def chosen(name: str, choices: Collection[str], noun: str) -> str:
    if name not in choices:
        raise InputError(f"there is no {noun} {name!r} to plot", suggest(str(name), choices))
    return name


def plain(text: str) -> str:
    """A user's text as a label: short, on one line, not mathematics, and with no empty boxes."""
    text = " ".join(printable(text).split())
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 9]}…{text[-8:]}"
    if not text.isascii() and mpl.rcParams["svg.fonttype"] != "none":  # else a browser draws it
        families = (
            font_manager.FontProperties(family=[name]) for name in mpl.rcParams["font.family"]
        )
        fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
        text = "".join(
            letter if any(f.get_char_index(ord(letter)) for f in fonts) else ascii(letter)[1:-1]
            for letter in text
        )
    return text.replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    return f"{plain(name)} ({plain(unit)})" if unit else plain(name)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Beside the axes. The labels are set last, as matplotlib may drop any that starts with _."""
    handles = [handle for handle, _ in entries]
    key = ax.legend(
        handles, ["-"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, (_, label) in zip(key.get_texts(), entries, strict=True):
        text.set_text(label)


def name_ticks(axis: Axis, names: Iterable[str], slanted: bool = False) -> None:
    """A name at 0, 1, 2 and so on; of very many, only some."""
    labels = [plain(name) for name in names]
    step = -(-len(labels) // _MOST_TICKS) or 1
    axis.set_ticks(range(0, len(labels), step), labels[::step])
    axis.set_tick_params(length=0)
    if slanted:
        for label in axis.get_ticklabels():
            label.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """The first is at the top."""
    name_ticks(ax.yaxis, names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def plain_numbers(axis: Axis) -> None:
    """For a logarithmic axis: 0.1 and 10 in place of powers."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    axis.set_minor_locator(NullLocator())


def say_instead(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
