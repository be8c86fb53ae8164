"""Existence conditions, isolability and advice."""

from modelspec.analysis.checking import check
from modelspec.analysis.verdicts import Verdicts

__all__ = ["Verdicts", "check"]
