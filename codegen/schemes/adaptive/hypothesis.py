"""The design of one estimator, for the healthy plant or for one fault of any size in its range.

With z the estimate, and w and v the errors of the middles of the state and output channels,

    e⁺ = A⁰ e + η_x + Γ B w − L V v,        y − ŷ = C e + V v,        A⁰ = Φ − L C

which is (6) with the term in L v that the paper leaves out.
"""

from dataclasses import dataclass

import numpy as np

from codegen.program.values import Value
from codegen.schemes.adaptive.decay import Decay, envelope
from codegen.schemes.adaptive.holding import STIFFEST, Holding, holding, stepping, stiffness
from codegen.schemes.adaptive.premises import Premises
from codegen.schemes.adaptive.spans import Span
from codegen.schemes.adaptive.split import Rest, Split
from codegen.schemes.bases import upright_axes
from codegen.schemes.deciding.member import member_name
from modelspec.model import Fault
from modelspec.numeric import Array
from modelspec.scales import scales, size_of

_AGILITY = 0.15  # the least gain of a measured state, about
_LARGE_FAULT, _LARGE_BIAS = 30.0, 1e3  # in sizes that just show; for a fault without a range
_TRIAL_SIZE = 1e-6


class Unsuitable(Exception):
    """Why no estimator can be made: the cause, then the cure."""


@dataclass(frozen=True)
class Hypothesis:
    name: str
    fault: Fault | None
    dynamics: Split
    outputs: Split
    step: Holding
    L: Array
    tests: Array  # combinations of the residuals, beginning with each on its own
    decay: Decay  # from [η_x; w; v] to [e; tests @ C e]
    noise: Array  # the typical bound on each output's error when healthy
    signature: float  # a fault of size 1 moves the next residual by so many `noise`

    @property
    def A0(self) -> Array:
        return self.step.transition - self.L @ self.outputs.linear

    @property
    def has_open_size(self) -> bool:
        return self.fault is not None and self.fault.range is None


def declared_sizes(fault: Fault | None) -> Span:
    """With zero, so that they hold before the fault and however it comes and goes."""
    if fault is None or fault.range is None:
        return Span.of(0.0)
    return Span.of(min(float(fault.range[0]), 0.0), max(float(fault.range[1]), 0.0))


def design_hypothesis(premises: Premises, fault: Fault | None) -> Hypothesis:
    model = premises.model
    dynamics = Split(premises, list(model.dynamics), premises.state_bound, fault)
    outputs = Split(premises, list(model.measurements), premises.output_bound, fault)
    step, C, V = _step(premises, dynamics), outputs.linear, outputs.directions
    n, p, entry = len(model.states), len(model.outputs), step.hold @ dynamics.directions
    drive = np.hstack([np.eye(n), entry])

    def typical(size: Span) -> tuple[Array, Array]:
        return _typical_radii(premises, dynamics, outputs, step, size)

    w, v = typical(Span.of(0.0))
    noise = np.maximum(np.abs(V) @ v, 1e-6 * scales(model).output_noise)
    signature = 0.0
    if fault:
        trial = _TRIAL_SIZE * (size_of(fault) or 1.0)
        tried = typical(Span.around(0.0, trial))
        unit = [np.maximum(a - b, 0) / trial for a, b in zip(tried, (w, v), strict=True)]
        signature = float(np.linalg.norm((abs(C @ drive) @ unit[0] + abs(V) @ unit[1]) / noise))
        if fault.range:
            w, v = typical(declared_sizes(fault))
        elif signature:
            large = (_LARGE_FAULT if dynamics.has_fault else _LARGE_BIAS) / signature
            w, v = w + large * unit[0], v + large * unit[1]
        else:
            raise Unsuitable("it has no range, and no output shows its size within a sample")

    # Gains and envelopes are worked out in units of each state's and output's resolution.
    unit_x = scales(model).resolution * np.exp(np.log(noise / scales(model).output_noise).mean())
    Phi, seen = step.transition * unit_x / unit_x[:, None], C * unit_x / noise[:, None]
    pushes, errors = drive * w / unit_x[:, None], V * v / noise[:, None]
    Q, R = pushes @ pushes.T + _AGILITY**2 * np.eye(n), errors @ errors.T + 1e-6 * np.eye(p)
    gain, spread = _riccati_gain(Phi, seen, Q, R)
    L = gain * unit_x[:, None] / noise
    if premises.options.L is not None:
        L = np.array(premises.options.L)
    tests = np.vstack([np.eye(p), _principal_directions(spread) / noise])
    decay = envelope(
        (step.transition - L @ C) * unit_x / unit_x[:, None],
        np.vstack([np.eye(n), tests @ C]) * unit_x,
        np.hstack([drive, -L @ V]) / unit_x[:, None],
    )
    if not decay.bounded[n:].any():
        raise Unsuitable("A − LC has a mode that the outputs see and that does not die away")
    name = member_name([fault.name] if fault else [])
    return Hypothesis(name, fault, dynamics, outputs, step, L, tests, decay, noise, signature)


def state_radii(step: Holding, rest: Rest) -> tuple[Value, Value]:
    """The bounds on η_x and on w."""
    return rest.unmodelled + step.spread @ rest.channels.radius, rest.channels.radius


def output_radii(rest: Rest) -> Value:
    """The bound on v. Each output's noise joins that output's own channel."""
    radii = rest.channels.radius
    return radii + np.eye(len(radii), len(rest.unmodelled)) @ rest.unmodelled


def _step(premises: Premises, dynamics: Split) -> Holding:
    model, A = premises.model, dynamics.linear
    if model.discrete:
        return stepping(A, dynamics.directions)
    if stiffness(A, float(model.sample_time)) > STIFFEST:
        raise Unsuitable(
            f"the plant's fastest mode is over {STIFFEST} times quicker than the sampling",
            "Replace that mode by its steady state.",
        )
    return holding(A, dynamics.directions, float(model.sample_time))


def _typical_radii(
    premises: Premises, dynamics: Split, outputs: Split, step: Holding, size: Span
) -> tuple[Array, Array]:
    """Of [η_x; w] and of v, where the state is known. They only steer the gain."""
    found = []
    for x, u in premises.typical_points():
        rests = [split.rest(Span.of(x), u, size) for split in (dynamics, outputs)]
        radii = [*state_radii(step, rests[0]), output_radii(rests[1])]
        row = np.concatenate([radius.known[:, 0] for radius in radii])
        if np.isfinite(row).all() and all(rest.defined.known.item() == 1 for rest in rests):
            found.append(row)
    if not found:
        raise Unsuitable(
            "an equation is undefined or unbounded within the declared ranges and uncertainties",
            "Keep each divisor and each logarithm's argument away from zero.",
        )
    radii_w, radii_v = np.split(np.mean(found, axis=0), [-outputs.directions.shape[1]])
    return radii_w, radii_v


def _riccati_gain(Phi: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The predictor's gain and its residual's covariance."""
    from scipy.linalg import solve_discrete_are

    try:
        P, rounds = solve_discrete_are(Phi.T, C.T, Q, R), 5
    except (np.linalg.LinAlgError, ValueError):  # a hidden mode that lasts: iterate instead
        P, rounds = Q, 300
    for _ in range(rounds):
        spread = C @ P @ C.T + R
        gain = Phi @ P @ C.T @ np.linalg.pinv(spread, rcond=1e-15, hermitian=True)
        closed = Phi - gain @ C
        P = closed @ P @ closed.T + gain @ R @ gain.T + Q
        P = (P + P.T) / 2
        if np.abs(P).max() > 1e13 * Q.max():
            break
    return gain, spread


def _principal_directions(spread: Array) -> Array:
    """Combinations of residuals in which what they have in common cancels."""
    sizes, directions = np.linalg.eigh(spread)
    rows = upright_axes(directions.T, sizes)
    return rows[sizes < 0.7 * (rows**2 @ np.diag(spread))]
