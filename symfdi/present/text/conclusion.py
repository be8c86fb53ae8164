"""What is said first of a result. It claims no more than the result shows."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Tone = Literal["good", "doubtful", "bad"]


class Conclusion(NamedTuple):
    tone: Tone
    headline: str
    points: Sequence[str]
