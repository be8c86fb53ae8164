"""Counts with exact confidence intervals, and summaries of delays."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Proportion:
    count: int
    of: int

    @property
    def value(self) -> float | None:
        return self.count / self.of if self.of else None

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, which holds the true value with at least `CONFIDENCE`."""
        from scipy.special import betaincinv

        count, rest, tail = self.count, self.of - self.count, (1 - CONFIDENCE) / 2
        return (
            float(betaincinv(count, rest + 1, tail)) if count else 0.0,
            float(betaincinv(count + 1, rest, 1 - tail)) if rest else 1.0,
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "value": self.value,
            "interval": list(self.interval),
            "count": self.count,
            "of": self.of,
        }


@dataclass(frozen=True)
class Delays:
    """Seconds from the onset, over the `runs` that got that far; None if there are none."""

    runs: int
    median: float | None = None
    p95: float | None = None
    worst: float | None = None

    @classmethod
    def of(cls, delays: Iterable[float | None]) -> "Delays":
        known = [delay for delay in delays if delay is not None]
        if not known:
            return cls(0)
        return cls(len(known), *np.quantile(known, [0.5, 0.95, 1], method="inverted_cdf").tolist())


def assured_share(runs: int) -> float:
    """With `CONFIDENCE`, the least chance of something that happened in every one of these runs."""
    return float((1 - CONFIDENCE) ** (1 / runs))
