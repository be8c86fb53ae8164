"""What `evaluate` returns."""

from typing import TYPE_CHECKING

from symfdi.evaluation import result
from symfdi.present.text import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Evaluation(result.Evaluation):
    """The figures of many runs, for each of `observers`."""

    def text(self) -> str:
        """What the command prints."""
        return evaluate.text(self)

    __str__ = text

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "outcomes", observer: str | None = None
    ) -> "Axes":
        """Draw one observer's "outcomes", "confusion" or "delays", or everyone's "false_alarms"."""
        from symfdi.present.plots.evaluation import plot_evaluation

        return plot_evaluation(self, ax, kind, observer)
