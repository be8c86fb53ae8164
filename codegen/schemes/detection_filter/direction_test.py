"""Ruling a fault out by the direction of a detection filter's residual, where there is noise.

The part of the residual across a fault's signature, NPD times its length, holds nothing of that
fault. It does hold coloured noise, what is left of a start or a gap, and what sampling lets
through. It is divided by a bound on these, and then tested like a white residual.
"""

from dataclasses import dataclass, replace

import numpy as np

from codegen.program.operations import every, maximum, sqrt, square, total, where
from codegen.program.values import Value, as_value, section
from codegen.schemes.bases import upright
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.member import Member
from codegen.schemes.deciding.sizes import UNTOLD
from codegen.schemes.deciding.spikes import unscreened
from codegen.schemes.filtering.margins import SAFETY
from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.generator import ResidualGenerator
from codegen.schemes.linear.intersample import leaks
from codegen.schemes.linear.subspaces import (
    complement,
    norm,
    observable,
    rank,
    span,
    without_rounding,
)
from codegen.schemes.linear.synthesis import Synthesis
from modelspec.model import names
from modelspec.numeric import Array

_ROUNDING = 1e-6  # of the residual: what a rank decision may have left out of a signature
_MASKED = 3.0  # standard deviations of a transient that noise may hide
_WINDOWS = (1, 2, 4, 8, 16, 32, 64)
_DULLEST = 0.1  # of an isolation filter's gain for another fault
_LONGEST_RECOVERY = 10  # lags of the filter
_FREQUENCIES = np.exp(1j * np.array([0.003, 0.03, 0.3]))  # at which those gains are compared


@dataclass(frozen=True)
class DirectionTest:
    """The test of one signature. Bounds are in units of the noise, and shrink by `decay`."""

    rows: Array  # they cancel the signature, and leave noise no stronger than white
    whole: Array  # the same for no signature
    decay: float
    window: int  # samples that show how large a transient is
    overshoot: float  # of a transient, over what the window showed
    from_disturbances: Array  # the most that a unit change in each lets through
    from_outputs: Array  # and that a unit error in each does
    from_change: float  # what the fault itself leaks, for a unit change in the whole residual


def direction_test(
    synthesis: Synthesis, faults: Faults, g: ResidualGenerator, signature: Array
) -> DirectionTest | None:
    """None if the faults' signature leaves no direction over."""
    # The detector's noise also counts the disturbances' unnoticed changes.
    g = replace(g, system=synthesis.parity(()).system)
    rows, whole = _normalised(g, complement(signature).T), _normalised(g, np.eye(len(g.W)))
    if not len(rows):
        return None
    seen = observable(g.F, without_rounding(rows @ g.L, 1e4 * whole @ g.L))[0]
    F, L = seen.T @ g.F @ seen, rows @ g.L @ seen
    # Somewhat slower than the slowest mode, so that it also bounds repeated ones.
    decay = float(max(norm(np.abs(np.linalg.eigvals(F))), 0.3) ** 0.7)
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

    E, G = synthesis.plant.entering(faults)
    own_leaks = leaks(synthesis.plant, faults) if synthesis.options.margins else []
    to_faults = np.linalg.pinv(whole @ g.response(E, G), rcond=1e-12)
    leaked = (rows @ g.response(leak, 0 * G) @ to_faults for leak in own_leaks)
    none = np.zeros(g.system.E.shape[1])
    return DirectionTest(
        rows,
        whole,
        decay,
        window,
        overshoot,
        from_disturbances=sum((most(g.T @ leak) for leak in synthesis.leaks(())), none),
        from_outputs=np.maximum(most(g.K) / decay, np.linalg.norm(rows @ g.W, axis=0)),
        from_change=SAFETY * sum(np.linalg.norm(part, axis=(1, 2)).max() for part in leaked),
    )


def is_sharp(
    synthesis: Synthesis, faults: Faults, g: ResidualGenerator, test: DirectionTest, lag: float
) -> bool:
    """Whether the test sees every other fault nearly as well as an isolation filter would."""
    # The scale of the test in a steady state, since noise changes the residual too.
    noise = 1 + 4 * test.from_change * np.sqrt(len(test.whole))
    for other in names(synthesis.model.faults):
        if synthesis.sees(faults, (other,)):
            E, G = synthesis.plant.entering([other])
            moved = g.response(E, G, _FREQUENCIES)
            white = synthesis.parity(faults).response(E, G, _FREQUENCIES)
            gains = (test.rows @ moved, test.whole @ moved, white)
            own, whole, best = (np.linalg.norm(gain, axis=(1, 2)) for gain in gains)
            leaked = 3 * test.from_change * np.abs(_FREQUENCIES - 1) * whole
            if (own < np.maximum(_DULLEST * best * noise, leaked)).any():
                return False
    return _recovery(test.window, test.overshoot, test.decay) <= _LONGEST_RECOVERY * lag


def _normalised(g: ResidualGenerator, rows: Array) -> Array:
    """Combinations of these rows whose noise has a spectrum of at most 1 at every frequency."""
    rows = span(rows @ g.W, 1e3 * norm(g.W)).T @ rows
    if not len(rows):
        return rows
    gains = g.noise_response()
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
    if rank(shown.T, 1e-3 * norm(shown)) < shown.shape[1]:
        return np.inf
    later = free[window:] @ np.linalg.pinv(shown, rcond=1e-14)
    return float(np.sqrt(window) * np.linalg.svd(later, compute_uv=False).max())


def _recovery(window: int, overshoot: float, decay: float) -> float:
    """Samples after a start or a gap, until its transient is down to a hundredth."""
    return float(window + np.log(max(100 * overshoot, 1)) / -np.log(decay))


def add_by_direction(
    bank: LinearBank, faults: Faults, test: DirectionTest | None, r: Value, reported: Value
) -> None:
    """`r` is the filter's residual, scaled. With no test, the faults stay candidates."""
    name, detector = bank.synthesis.name(faults), bank.members[0]
    # No filter follows these faults, but their sizes are reported all the same.
    estimates = {**detector.estimates, **dict.fromkeys(faults, UNTOLD)}
    bank.members[0] = replace(detector, estimates=estimates)
    if not test:
        return
    with section(name):
        bounded, usable = _over_its_bound(bank, name, test, r)
    labels, fed = names(bank.plant.model.outputs), usable & np.ones(len(bounded))
    directions = Directions.numbered(len(bounded))
    bank.members.append(
        Member(name, reported, labels, unscreened(bounded), directions, fed, as_value(0), faults)
    )


def _over_its_bound(
    bank: LinearBank, name: str, test: DirectionTest, residual: Value
) -> tuple[Value, Value]:
    """The residual across the signature, over its bound, and whether it can be used yet."""
    builder, (quick, precise) = bank.builder, bank.estimators(())
    # These leave an error of unknown size. A restart follows a spike, or a fault that has gone.
    upset = (~precise.kalman.trusted | ~every(bank.sample.present)).named("upset")
    upset = upset | bank.restart(name)
    last_wait = builder.memory(f"{name}.wait", test.window + 1)
    last_transient, last_pushed, last_leak = (
        builder.memory(f"{name}.{part}") for part in ("transient", "pushed", "leak")
    )
    off, whole = (test.rows @ residual).named("across"), test.whole @ residual
    last_whole = builder.memory(f"{name}.last", np.zeros(len(whole)))

    wait = where(upset, test.window + 1, maximum(last_wait - 1, 0)).named("wait")
    transient = maximum(test.decay * last_transient, where(wait > 0, _length(off) + _MASKED, 0))
    pushed = (
        test.decay * last_pushed
        + test.from_disturbances[None] @ quick.d_change
        + test.from_outputs[None] @ sqrt(precise.errors.outputs)
    )
    leak = maximum(test.decay * last_leak, test.from_change * _length(whole - last_whole))
    builder.store(last_wait, wait)
    for memory, value in (
        (last_transient, transient),
        (last_pushed, pushed),
        (last_leak, leak),
        (last_whole, whole),
    ):
        builder.store(memory, where(upset, 0, value))

    bound = test.overshoot * transient + pushed + leak + _ROUNDING * _length(whole)
    # All of the bound may be a bias, which must stay under the threshold of the running mean.
    scale = (1 + np.sqrt(bank.options.averaging / 8) * bound).named("scale")
    usable = (wait < 1).named("usable")
    return where(usable, off * (1 / scale), 0).named("whitened"), usable


def _length(column: Value) -> Value:
    return sqrt(total(square(column)))
