"""Ruling a fault out by the direction of a detection filter's residual: Chen et al., (26)–(30).

The part of the residual across a fault's signature, NPD times its length, holds nothing of that
fault. It does hold coloured noise, what is left of a start or a gap, and what sampling lets
through. It is divided by a bound on these, and then tested like a member's whitened residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import maximum, sqrt, square, total, where
from codegen.program.values import Value
from codegen.schemes.bases import upright
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.generator import Generator
from codegen.schemes.linear.subspaces import complement, norm, observable, span, without_rounding
from modelspec.numeric import Array

_ROUNDING = 1e-6  # of the residual: what a rank decision may have left out of a signature
_MASKED = 3.0  # standard deviations of a transient that noise may hide
_WINDOWS = (1, 2, 4, 8, 16, 32, 64)


@dataclass(frozen=True)
class Across:
    """The test of one signature. Bounds are in units of the noise, and shrink by `decay`."""

    rows: Array  # they cancel the signature, and leave noise no stronger than white
    whole: Array  # the same for no signature
    decay: float
    window: int  # samples that show how large a transient is
    overshoot: float  # of a transient, over what the window showed
    from_disturbances: Array  # the most that a unit change in each lets through
    from_outputs: Array  # and that a unit error in each does
    from_change: float  # what the fault itself leaks, for a unit change in the whole residual

    @property
    def recovery(self) -> float:
        """Samples after a start or a gap, until its transient is down to a hundredth."""
        return _recovery(self.window, self.overshoot, self.decay)

    @property
    def noise(self) -> float:
        """The scale of the test in a steady state, since noise changes the residual too."""
        return float(1 + 4 * self.from_change * np.sqrt(len(self.whole)))


def across(
    g: Generator,
    signature: Array,
    faults: tuple[Array, Array],
    own_leaks: Sequence[Array],
    disturbance_leaks: Sequence[Array],
) -> Across | None:
    """For faults that enter by (E, G). None if their signature leaves no direction over."""
    rows, whole = normalised(g, complement(signature).T), normalised(g, np.eye(len(g.W)))
    if not len(rows):
        return None
    seen = observable(g.F, without_rounding(rows @ g.L, 1e4 * whole @ g.L))[0]
    F, L = seen.T @ g.F @ seen, rows @ g.L @ seen
    decay = decay_of(F)
    longest = max((20 + 5 * len(F)) / -np.log(decay), 4 * _WINDOWS[-1])
    steps = [*range(2 * _WINDOWS[-1]), *np.geomspace(2 * _WINDOWS[-1], longest, 30).astype(int)]
    free = np.array([L @ np.linalg.matrix_power(F / decay, k) for k in steps])
    window, overshoot = min(
        ((window, _overshoot(free, window)) for window in _WINDOWS),
        key=lambda trial: _recovery(trial[0], trial[1], decay),
    )
    if not np.isfinite(overshoot):
        return None

    def most(entering: Array) -> Array:
        return np.asarray(np.linalg.norm(free @ (seen.T @ entering), axis=1).max(axis=0))

    to_faults = np.linalg.pinv(whole @ g.response(*faults), rcond=1e-12)
    leaked = (rows @ g.response(leak, 0 * faults[1]) @ to_faults for leak in own_leaks)
    none = np.zeros(g.system.E.shape[1])
    return Across(
        rows,
        whole,
        decay,
        window,
        overshoot,
        from_disturbances=sum((most(g.T @ leak) for leak in disturbance_leaks), none),
        from_outputs=np.maximum(most(g.K) / decay, np.linalg.norm(rows @ g.W, axis=0)),
        from_change=SAFETY * sum(np.linalg.norm(part, axis=(1, 2)).max() for part in leaked),
    )


def decay_of(F: Array) -> float:
    """Somewhat slower than the slowest mode, so that it also bounds repeated ones."""
    return float(max(norm(np.abs(np.linalg.eigvals(F))), 0.3) ** 0.7)


def normalised(g: Generator, rows: Array) -> Array:
    """Combinations of these rows whose noise has a spectrum of at most 1 at every frequency."""
    rows = span(rows @ g.W, 1e3 * norm(g.W)).T @ rows
    if not len(rows):
        return rows
    n = len(g.system.A)
    noise = np.diag(np.concatenate([g.system.state_noise, g.system.output_noise]))
    gains = g.response(noise[:n], noise[n:])
    rows = np.linalg.pinv(np.linalg.qr(np.hstack(list(rows @ gains.real)).T)[1].T) @ rows
    rows *= 10 * np.sqrt(len(gains))
    for gain in sorted(gains, key=lambda gain: -np.linalg.norm(rows @ gain)):
        axes, sizes, _ = np.linalg.svd(np.hstack([rows @ gain.real, rows @ gain.imag]))
        rows = (axes / np.maximum(sizes, 1)).T @ rows
    return upright(rows / np.linalg.svd(rows @ gains, compute_uv=False).max() / 1.05)


def _overshoot(free: Array, window: int) -> float:
    shown = np.vstack(list(free[:window]))
    if not shown.size:
        return 0.0
    if span(shown.T, 1e-3 * norm(shown)).shape[1] < shown.shape[1]:
        return np.inf
    later = free[window:] @ np.linalg.pinv(shown, rcond=1e-14)
    return float(np.sqrt(window) * np.linalg.svd(later, compute_uv=False).max())


def _recovery(window: int, overshoot: float, decay: float) -> float:
    return float(window + np.log(max(100 * overshoot, 1)) / -np.log(decay))


def tested(
    builder: Builder,
    name: str,
    test: Across,
    residual: Value,
    change: Value,
    rounding: Value,
    upset: Value,
    averaging: int,
) -> tuple[Value, Value]:
    """The residual across the signature, over its bound, and whether it can be used yet.

    `change` is how far each disturbance may have moved, and `rounding` has the outputs' variances.
    `upset` marks a sample that leaves the filter with an error of unknown size.
    """
    last_wait = builder.memory(f"{name}.wait", test.window + 1)
    last_transient, last_pushed, last_leak = (
        builder.memory(f"{name}.{part}") for part in ("transient", "pushed", "leak")
    )
    off, whole = (test.rows @ residual).named("across"), test.whole @ residual
    last_whole = builder.memory(f"{name}.last", np.zeros(len(whole)))

    wait = where(upset, test.window + 1, maximum(last_wait - 1, 0)).named("wait")
    transient = maximum(test.decay * last_transient, where(wait > 0, length(off) + _MASKED, 0))
    pushed = (
        test.decay * last_pushed
        + test.from_disturbances[None] @ change
        + test.from_outputs[None] @ sqrt(rounding)
    )
    leak = maximum(test.decay * last_leak, test.from_change * length(whole - last_whole))
    builder.store(last_wait, wait)
    for memory, value in (
        (last_transient, transient),
        (last_pushed, pushed),
        (last_leak, leak),
        (last_whole, whole),
    ):
        builder.store(memory, where(upset, 0, value))

    bound = test.overshoot * transient + pushed + leak + _ROUNDING * length(whole)
    # All of the bound may be a bias, which must stay under the threshold of the running mean.
    scale = (1 + np.sqrt(averaging / 8) * bound).named("scale")
    usable = (wait < 1).named("usable")
    return where(usable, off * (1 / scale), 0).named("whitened"), usable


def length(column: Value) -> Value:
    return sqrt(total(square(column)))
