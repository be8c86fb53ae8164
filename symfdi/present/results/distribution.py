"""What `identify` returns."""

from symfdi.calibration import identification
from symfdi.present.text import identify


class Distribution(identification.Distribution):
    def text(self) -> str:
        """What the command prints."""
        return identify.text(self)

    __str__ = text
