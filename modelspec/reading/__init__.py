"""Reading specs. A spec is data: nothing in it is evaluated as Python."""

from modelspec.reading.loading import load, loads

__all__ = ["load", "loads"]
