"""What `run` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from symfdi.diagnosis import result
from symfdi.present.text import run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnosis(result.Diagnosis):
    """The `events` and `alarms` of one log, and its `trace` of signals."""

    def text(self) -> str:
        """What the command prints."""
        return run.text(self)

    __str__ = text

    def closing(self) -> list[str]:
        """The lines after the events: the last alarms, and the summary."""
        return run.closing(self)

    def summary(self) -> str:
        """The samples in each status and the last status, in one line."""
        return run.summary(self)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "levels",
        signals: Sequence[str] | None = None,
    ) -> "Axes":
        """Draw the test ratios ("levels"), "status", "residuals", "measurements" or "predictions".

        `signals` picks by name.
        """
        from symfdi.present.plots.diagnosis import plot_diagnosis

        return plot_diagnosis(self, ax, kind, signals)
