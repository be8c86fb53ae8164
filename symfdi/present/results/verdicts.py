"""What `check` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from modelspec import analysis
from modelspec.model import Model
from symfdi.present.text import check
from symfdi.present.text.verdicts import parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Section(NamedTuple):
    key: str
    title: str
    lines: tuple[str, ...]
    data: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Verdicts(analysis.Verdicts):
    """Whether observers exist, and which faults can be detected and told apart."""

    model: Model = field(repr=False, compare=False)

    @property
    def sections(self) -> tuple[Section, ...]:
        """What the JSON has under `sections`, with its words."""
        worded = {part.key: part for part in parts(self)}
        found = self.to_dict()["sections"].items()
        return tuple(Section(k, worded[k].title, tuple(worded[k].lines), data) for k, data in found)

    def text(self, width: int = 100) -> str:
        """What the command prints, in lines of at most `width` characters."""
        return check.text(self, width)

    def __str__(self) -> str:
        return self.text()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "poles") -> "Axes":
        """Draw the "poles" and zeros, or the "isolability" matrix, on `ax` or a new figure."""
        from symfdi.present.plots.verdicts import plot_verdicts

        return plot_verdicts(self.model, self, ax, kind)

    def _repr_html_(self) -> str:
        from symfdi.present.html.verdicts import verdicts_html

        return verdicts_html(self)

    def _repr_latex_(self) -> str:
        from symfdi.present.html.verdicts import verdicts_latex

        return verdicts_latex(self)
