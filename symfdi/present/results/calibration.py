"""What `calibrate` returns."""

from symfdi.calibration import result
from symfdi.present.results.model import Model
from symfdi.present.text import calibrate


class Calibration(result.Calibration):
    """The fit, and the calibrated `model`."""

    model: Model

    def text(self) -> str:
        """What the command prints."""
        return calibrate.text(self)

    __str__ = text
