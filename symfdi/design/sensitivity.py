"""The smallest fault that a bank finds, by adding each fault's signature to healthy residuals."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from codegen.schemes.deciding.health import Health, Test
from codegen.schemes.deciding.member import DETECTION
from codegen.schemes.deciding.traits import saturations, typical_sizes
from modelspec.analysis.verdicts import Smallest
from modelspec.model import Fault, Model, names
from modelspec.numeric import Array
from modelspec.wording import duration
from symfdi.design.probing import Probed, level, running_mean

Levels = Callable[[float, np.ndarray], Array]  # at a size of the fault, in some rows
Trials = Sequence[tuple[Probed, int]]  # healthy runs, each with the sample at which faults begin
Summary = Callable[..., Array]

MUCH = 0.5  # of a fault's range
_BEYOND_REASON = 1e3  # typical sizes: what seems to show beyond this is rounding
_FINEST = 1e-15  # of that


def smallest_faults(
    model: Model, health: Health, persistence: int, trials: Trials, summary: Summary = np.median
) -> dict[str, Smallest]:
    """Of the detector, summed up over the trials."""
    period = float(model.sample_time)
    samples = float(np.median([len(run.ramps) - onset for run, onset in trials]))
    healthy = [_Trial(health, persistence, run.residuals[DETECTION], k) for run, k in trials]
    steps = _least(model, healthy, [run.steps[DETECTION] for run, _ in trials], 1, summary)
    drifts = _least(model, healthy, [run.ramps for run, _ in trials], samples, summary)
    return {
        fault.name: Smallest(step, drift and drift / period, samples * period)
        for fault, step, drift in zip(model.faults, steps, drifts, strict=True)
    }


def smallest_steps(
    model: Model, member: str, health: Health, persistence: int, trials: Trials
) -> dict[str, float | None]:
    """That fail this member's tests: the median over the trials."""
    healthy = [_Trial(health, persistence, run.residuals[member], k) for run, k in trials]
    steps = _least(model, healthy, [run.steps[member] for run, _ in trials], 1, np.median)
    return dict(zip(names(model.faults), steps, strict=True))


def _least(
    model: Model,
    healthy: Sequence["_Trial"],
    signatures: Sequence[Array],
    lasting: float,
    summary: Summary,
) -> Iterator[float | None]:
    """For each fault. `lasting` turns a size of this kind into the largest that the fault gets."""
    typical, bends = typical_sizes(model), saturations(model)
    for index, fault in enumerate(model.faults):
        signs, most = np.array(signs_of(fault)), _BEYOND_REASON * typical[index] / lasting
        needed = [
            trial.needed(signature[..., index], signs * most)
            for trial, signature in zip(healthy, signatures, strict=True)
        ]
        if not np.isfinite(sizes := summary(needed, axis=0)).all():
            yield None
            continue
        softening = 1 - bends[index] * signs * sizes * lasting
        yield float((sizes / softening).max()) if softening.min() > 0 else None


def reach_of(fault: Fault) -> float:
    if fault.range:
        return max(map(abs, map(float, fault.range)))
    return 1.0 if fault.is_relative else np.inf


def is_much(fault: Fault, smallest: Smallest) -> bool:
    """Whether it takes much of the fault's range, or more, to be seen."""
    return smallest.step is None or smallest.step > MUCH * reach_of(fault)


def slow_drift_warning(fault: Fault, smallest: Smallest) -> str | None:
    """For a fault whose step is found, but which can creep through its whole range unseen."""
    if smallest.rate is not None and smallest.rate * smallest.within <= reach_of(fault):
        return None
    return (
        f"If {fault.name} grows slowly, over {duration(smallest.within)}, it can pass for a"
        " healthy plant at any size in its range. It takes less process noise, a better model or"
        " another sensor."
    )


def signs_of(fault: Fault) -> list[int]:
    low, high = map(float, fault.range or (-1, 1))
    return [sign for sign, end in ((-1, -low), (1, high)) if end > 0] or [1]


class _Trial:
    """A healthy run from the onset on. Running means are linear, so each is taken only once."""

    def __init__(self, health: Health, persistence: int, residual: Array, onset: int) -> None:
        self._tests, self._persistence = health.tests, persistence
        self._residual, self._onset = residual, onset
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
