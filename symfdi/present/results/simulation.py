"""What `simulate` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from symfdi.simulation import result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Simulation(result.Simulation):
    """The true plant's signals, with a row for each sample."""

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "outputs",
        signals: Sequence[str] | None = None,
    ) -> "Axes":
        """Draw the "outputs", "inputs", "states", "disturbances" or "faults", or some of them."""
        from symfdi.present.plots.signals import plot_simulation

        return plot_simulation(self, ax, kind, signals)
