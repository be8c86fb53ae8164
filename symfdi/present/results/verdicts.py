"""What `check` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from modelspec import analysis
from modelspec.model import Model
from symfdi.present.text import check
from symfdi.present.text.verdicts import Part, parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Verdicts(analysis.Verdicts):
    """Whether observers exist, and which faults can be detected and told apart."""

    model: Model = field(repr=False, compare=False)

    @property
    def sections(self) -> tuple[Part, ...]:
        """The parts of the text that the JSON has under `sections`."""
        keys = (self.choice.scheme, "noise")
        return tuple(part for key in keys for part in parts(self) if part.key == key)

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
