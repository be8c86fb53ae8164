"""The constants of each estimator: its matrices, its gain L, and the α and δ of its threshold.

With w and v the errors of the middles of the state and output terms, the error e = x − x̂ obeys

    e⁺ = A⁰ e + η_x + B w − L V v,        y − ŷ = C e + V v,        A⁰ = A − L C

which is (6) with the term in L v that the paper leaves out.
"""

import numpy as np

from codegen.program.operations import stack
from codegen.program.values import Value
from codegen.schemes.adaptive.assumptions import Assumptions
from codegen.schemes.adaptive.bounds.envelope import Envelope, find_envelope
from codegen.schemes.adaptive.bounds.intervals import Interval, chosen
from codegen.schemes.adaptive.bounds.sampling import sample_continuous, sample_discrete
from codegen.schemes.adaptive.decomposition import NO_FAULT, Decomposition, Remainder
from codegen.schemes.base import cannot_build, option_error
from codegen.schemes.bases import upright_axes
from codegen.schemes.deciding.member import member_name
from modelspec.analysis.intervals import operating_box
from modelspec.errors import DesignError
from modelspec.model import Fault, ObserverSpec, symbols
from modelspec.numeric import Array
from modelspec.scales import scales, size_of
from modelspec.wording import listed

_AGILITY = 0.15  # the least gain of a measured state, about
_LARGE_FAULT, _LARGE_BIAS = 30.0, 1e3  # in sizes that just show; for a fault without a range
_TRIAL_SIZE = 1e-6
_TYPICAL_POINTS, _TYPICAL_SPREAD = 4, 0.15


class EstimatorDesign:
    """For one hypothesis: a healthy plant, or one fault of any size in its range."""

    L: Array
    tests: Array  # combinations of the residuals, beginning with each on its own
    envelope: Envelope  # from [η_x; w; v] to [e; tests @ C e]
    noise: Array  # the typical bound on each output's error when healthy
    visibility: float  # a fault of size 1 moves the next residual by so many `noise`

    def __init__(self, given: Assumptions, fault: Fault | None) -> None:
        model, self.assumptions, self.fault = given.model, given, fault
        self.name = member_name([fault.name] if fault else [])
        self.is_unranged = bool(fault and not fault.range)
        # Θ has zero, so that it holds before the fault and however the fault comes and goes.
        ends = [0.0, *map(float, fault.range)] if fault and fault.range else []
        self.sizes = Interval.of(min(ends), max(ends)) if ends else NO_FAULT

        self.dynamics = Decomposition(given, list(model.dynamics), given.state_bound, fault)
        self.outputs = Decomposition(given, list(model.measurements), given.output_bound, fault)
        parts, period = (self.dynamics.linear, self.dynamics.directions), float(model.sample_time)
        self.step = sample_discrete(*parts) if model.discrete else sample_continuous(*parts, period)
        self.A, self.B = self.step.A, self.step.B
        self.C, self.V = self.outputs.linear, self.outputs.directions
        self._entry = np.hstack([np.eye(len(self.A)), self.B])  # of [η_x; w]
        self._design_gain(*self._typical_errors())

    @property
    def gains(self) -> dict[str, Array]:
        alpha, delta = self.envelope.alpha, self.envelope.delta
        return {"A": self.A, "C": self.C, "L": self.L, "alpha": alpha, "delta": delta}

    def state_bounds(self, f: Remainder) -> tuple[Value, Value]:
        """On η_x, with the error of discretising, and on w."""
        return f.unmodelled + self.step.ripple @ f.terms.radius, f.terms.radius

    def output_bounds(self, h: Remainder) -> Value:
        """On v. Each output's noise joins that output's own term."""
        radii = h.terms.radius
        return radii + np.eye(len(radii), len(h.unmodelled)) @ h.unmodelled

    def _typical_errors(self) -> tuple[Array, Array]:
        """Of [η_x; w] and of v, for the gain to weigh. The fault counts as one more error."""
        w, v = self._mean_bounds(NO_FAULT)
        least = 1e-6 * scales(self.assumptions.model).output_noise
        self.noise, self.visibility = np.maximum(np.abs(self.V) @ v, least), 0.0
        if not self.fault:
            return w, v
        trial = _TRIAL_SIZE * (size_of(self.fault) or 1.0)
        more_w, more_v = self._mean_bounds(Interval.around(0.0, trial))
        dw, dv = np.maximum(more_w - w, 0) / trial, np.maximum(more_v - v, 0) / trial
        moved = abs(self.C @ self._entry) @ dw + abs(self.V) @ dv
        self.visibility = float(np.linalg.norm(moved / self.noise))
        if self.fault.range:
            return self._mean_bounds(self.sizes)
        if not self.visibility:
            raise DesignError("it has no range, and no output shows its size within a sample")
        large = (_LARGE_FAULT if self.dynamics.has_fault else _LARGE_BIAS) / self.visibility
        return w + large * dw, v + large * dv

    def _mean_bounds(self, sizes: Interval) -> tuple[Array, Array]:
        """On [η_x; w] and on v, over typical points at which the state is known."""
        found = []
        for x, u in _typical_points(self.assumptions):
            f = self.dynamics.remainder(Interval.of(x), u, sizes)
            h = self.outputs.remainder(Interval.of(x), u, sizes)
            row = stack([*self.state_bounds(f), self.output_bounds(h)]).known[:, 0]
            if np.isfinite(row).all() and (f.defined & h.defined).known.item() == 1:
                found.append(row)
        if not found:
            raise DesignError(
                "an equation is undefined or unbounded within the declared ranges and uncertainty",
                "Keep each divisor and each logarithm's argument away from zero.",
            )
        w, v = np.split(np.mean(found, axis=0), [self._entry.shape[1]])
        return w, v

    def _design_gain(self, w: Array, v: Array) -> None:
        """In units of each state's resolution and each output's noise."""
        C, noise, (p, n) = self.C, self.noise, self.C.shape
        sizes, given = scales(self.assumptions.model), self.assumptions.options.L
        unit = sizes.resolution * np.exp(np.log(noise / sizes.output_noise).mean())
        W, V = self._entry * w / unit[:, None], self.V * v / noise[:, None]
        Q, R = W @ W.T + _AGILITY**2 * np.eye(n), V @ V.T + 1e-6 * np.eye(p)
        gain, S = _riccati_gain(self.A * unit / unit[:, None], C * unit / noise[:, None], Q, R)
        self.L = gain * unit[:, None] / noise if given is None else np.array(given)
        self.A0 = self.A - self.L @ C
        self.tests = np.vstack([np.eye(p), _principal_directions(S) / noise])
        self.envelope = find_envelope(
            self.A0 * unit / unit[:, None],
            np.vstack([np.eye(n), self.tests @ C]) * unit,
            np.hstack([self._entry, -self.L @ self.V]) / unit[:, None],
        )
        if not self.envelope.bounded[n:].any():
            raise DesignError(
                "the estimation error does not die away: A − LC has a mode that the outputs see"
                " and that is unstable or too slow",
                'Measure more of the state, sample more slowly, or use split = "tangent".'
                if given is None
                else "Give another L, or leave it out.",
            )


def design_bank(given: Assumptions, spec: ObserverSpec) -> tuple[list[EstimatorDesign], list[str]]:
    """The detection estimator, then an isolation estimator for each fault that can have one;
    and notes for the user."""
    model, L = given.model, given.options.L
    n, p = len(model.states), len(model.outputs)
    if L is not None and [len(row) for row in L] != [p] * n:
        cure = "Give a row for each state, with an entry for each output."
        raise option_error(model, spec, "L", f"L must have {n} rows of {p} entries", cure)
    try:
        designs = [EstimatorDesign(given, None)]
    except DesignError as error:
        raise cannot_build(model, spec, error.cause, error.cure) from None
    _require_ranges(designs[0])

    notes = list(given.notes())
    for fault in model.faults:
        try:
            designs.append(EstimatorDesign(given, fault))
        except DesignError as error:
            notes.append(
                f"{fault.name} has no estimator, and stays a candidate in every alarm:"
                f" {error.cause}."
            )
    if unranged := [each.fault.name for each in designs if each.fault and each.is_unranged]:
        notes.append(
            f"A fault without a range ({listed(unranged)}) could be ruled out wrongly, because the"
            " size allowed for it follows its estimate. Give it a `range` to prevent that."
        )
    return designs, notes


def _require_ranges(detector: EstimatorDesign) -> None:
    """Δf̄ must be finite over the first box, or the bounds never start to shrink."""
    given, dynamics, outputs = detector.assumptions, detector.dynamics, detector.outputs
    needed = (dynamics.nonlinear_in & ~outputs.direct) | outputs.nonlinear_in
    for index in np.flatnonzero(needed & ~given.ranged):
        name = given.model.states[index].name
        raise given.model.source.error(
            ("states", name),
            f"the scheme 'adaptive' needs a range for '{name}': it is not measured directly, and"
            " a nonlinear or uncertain term depends on it",
            "Give it `range = [low, high]`.",
        )
    x, u = _typical_points(given)[0]
    measured = chosen(outputs.direct, Interval.of(x), given.region)
    for key, part, box in (("dynamics", dynamics, measured), ("outputs", outputs, given.region)):
        if part.remainder(box, u, NO_FAULT).defined.known.item() != 1:
            raise given.model.source.error(
                (key,),
                "the scheme 'adaptive' cannot bound these equations over the states' ranges",
                "Narrow the ranges to keep each divisor and each logarithm's argument from zero.",
            )


def _typical_points(given: Assumptions) -> list[list[Array]]:
    """States and inputs at the nominal point, and near it in case a term vanishes there."""
    model, generator = given.model, np.random.default_rng(0)
    u = [float(signal.nominal) for signal in model.inputs]
    swing = [size_of(signal, float(signal.nominal)) or 1.0 for signal in model.inputs]
    box = operating_box(model)
    limits = [[box[s].low, box[s].high] for s in symbols((*model.states, *model.inputs))]
    middle, spread = np.append(given.initial, u), _TYPICAL_SPREAD * np.append(given.size, swing)
    drawn = middle + spread * generator.uniform(-1, 1, (_TYPICAL_POINTS - 1, len(middle)))
    points = [middle, *np.clip(drawn, *np.transpose(limits))]
    return [np.split(point, [len(model.states)]) for point in points]


def _riccati_gain(A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The Kalman predictor's gain, and its residual's covariance."""
    from scipy.linalg import solve_discrete_are

    try:
        P, rounds = solve_discrete_are(A.T, C.T, Q, R), 5
    except (np.linalg.LinAlgError, ValueError):  # a hidden mode that lasts: iterate instead
        P, rounds = Q, 300
    for _ in range(rounds):
        S = C @ P @ C.T + R
        gain = A @ P @ C.T @ np.linalg.pinv(S, rcond=1e-15, hermitian=True)
        closed = A - gain @ C
        P = closed @ P @ closed.T + gain @ R @ gain.T + Q
        P = (P + P.T) / 2
        if np.abs(P).max() > 1e13 * Q.max():
            break
    return gain, S


def _principal_directions(S: Array) -> Array:
    """Combinations of residuals in which what they have in common cancels."""
    sizes, directions = np.linalg.eigh(S)
    rows = upright_axes(directions.T, sizes)
    return rows[sizes < 0.7 * (rows**2 @ np.diag(S))]
