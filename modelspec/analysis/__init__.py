"""Existence conditions, isolability and advice."""

from modelspec.analysis.checking import check
from modelspec.analysis.verdicts import Section, Verdicts

__all__ = ["Section", "Verdicts", "check"]
