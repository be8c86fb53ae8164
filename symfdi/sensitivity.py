"""The smallest fault that a bank finds, by adding each fault's signature to healthy residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.schemes.deciding.health import Health, Test
from codegen.schemes.deciding.member import DETECTION
from codegen.schemes.deciding.traits import saturations, typical_sizes
from modelspec.model import Fault, Model
from modelspec.numeric import Array
from symfdi.probing import Probed, level, running_mean

Levels = Callable[[float, np.ndarray], Array]  # at a size of the fault, in some rows

_MUCH = 0.5  # of a fault's range
_BEYOND_REASON = 1e3  # typical sizes: what seems to show beyond this is rounding
_FINEST = 1e-15  # of that


@dataclass(frozen=True)
class Smallest:
    """Magnitudes in the fault's own units, of the sign that is harder to see. None if none is."""

    step: float | None
    rate: float | None  # of a drift, each second
    within: float  # seconds, in which either is found

    def to_dict(self) -> dict[str, float | None]:
        return {"step": self.step, "rate": self.rate, "within": self.within}

    def text(self) -> str:
        step = "no step" if self.step is None else f"a step of {self.step:.2g}"
        return f"{step}, or " + ("no drift" if self.rate is None else f"{self.rate:.2g} a second")


def smallest_faults(
    model: Model, health: Health, persistence: int, trials: Sequence[tuple[Probed, int]]
) -> dict[str, Smallest]:
    """The median over trials: healthy runs, each with the sample at which the faults begin."""
    period, typical = float(model.sample_time), typical_sizes(model)
    samples = float(np.median([len(run.steps) - onset for run, onset in trials]))

    healthy = [_Trial(health, persistence, run, onset) for run, onset in trials]

    def least(index: int, kind: str, lasting: float) -> float | None:
        """`lasting` turns a size of this kind into the largest that the fault gets."""
        fault, most = model.faults[index], _BEYOND_REASON * typical[index] / lasting
        signs = np.array(_signs(fault))
        needed = [
            trial.needed(getattr(run, kind)[..., index], signs * most)
            for trial, (run, _) in zip(healthy, trials, strict=True)
        ]
        if not np.isfinite(sizes := np.median(needed, axis=0)).all():
            return None
        softening = 1 - saturations(model)[index] * signs * sizes * lasting
        return float((sizes / softening).max()) if softening.min() > 0 else None

    found = {}
    for index, fault in enumerate(model.faults):
        step, drift = least(index, "steps", 1), least(index, "ramps", samples)
        found[fault.name] = Smallest(step, drift and drift / period, samples * period)
    return found


def is_much(fault: Fault, smallest: Smallest) -> bool:
    """Whether it takes much of the fault's range, or more, to be seen."""
    reach = max(map(abs, map(float, fault.range))) if fault.range else np.inf
    if fault.kind == "parameter" and not fault.range:
        reach = 1.0
    return smallest.step is None or smallest.step > _MUCH * reach


def _signs(fault: Fault) -> list[int]:
    low, high = map(float, fault.range or (-1, 1))
    return [sign for sign, end in ((-1, -low), (1, high)) if end > 0]


class _Trial:
    """A healthy run from the onset on. Running means are linear, so each is taken only once."""

    def __init__(self, health: Health, persistence: int, run: Probed, onset: int) -> None:
        self._tests, self._persistence = health.tests, persistence
        self._residual, self._onset = run.residuals[DETECTION], onset
        self._means = [
            running_mean(test, self._residual ** (2 if test.scale == "energy" else 1))[onset:]
            for test in health.tests
        ]

    def needed(self, signature: Array, limits: Array) -> list[float]:
        """Toward each limit, the least magnitude at which the tests fail for long enough."""
        residual = self._residual[self._onset :]
        signature = np.where(np.isnan(residual), np.nan, signature[self._onset :])
        tests = [
            _at_any_size(test, means, residual, signature)
            for test, means in zip(self._tests, self._means, strict=True)
        ]

        def levels(size: float, rows: np.ndarray) -> Array:
            return np.asarray(np.max([test(size, rows) for test in tests], axis=0))

        # An alarm that is on anyway finds nothing.
        quiet = np.flatnonzero(levels(0.0, np.arange(len(residual))) <= 1)
        return [self._bisected(levels, quiet, limit) for limit in limits]

    def _bisected(self, levels: Levels, rows: np.ndarray, limit: float) -> float:
        low, high = _FINEST, np.inf
        while high > 1.03 * low and low < 1:
            share = np.sqrt(low * high) if high < np.inf else 1.0
            over = rows[levels(share * limit, rows) > 1]
            runs = np.cumsum(np.diff(over, prepend=-2) > 1)
            if len(lasting := over[np.bincount(runs)[runs] >= self._persistence]):
                rows, high = lasting, share  # at a smaller size, no other row can fail
            else:
                low = share
        return float(high * abs(limit))


def _at_any_size(test: Test, healthy: Array, residual: Array, signature: Array) -> Levels:
    if test.scale == "energy":
        added = (running_mean(test, part) for part in (signature**2, 2 * signature * residual))
        a, b, c = (part @ (1 / test.limits**2) for part in (*added, healthy))
        return lambda size, rows: (a[rows] * size + b[rows]) * size + c[rows]
    # With a row for each direction, NumPy sums over a few of them fastest.
    g, r = running_mean(test, signature).T.copy(), healthy.T.copy()
    return lambda size, rows: level(test, np.abs(r.take(rows, 1) + size * g.take(rows, 1)).T)
