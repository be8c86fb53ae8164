"""The unknown input high-gain observer of Mondal, Chakraborty and Bhattacharyya.

Section II designs a reduced-order observer that ignores some unknown inputs and attenuates the
parameters' uncertainty. Section III runs one for each subsystem to find the faulty one (step 1),
and then picks the parameter whose estimated value stays steady (step 2).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from codegen.program.operations import clip, some, stack
from codegen.program.values import Value
from codegen.schemes.bases import pivots
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.fault_sizes import Fit
from codegen.schemes.linear.generator import Infeasible, ResidualGenerator
from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.subspaces import is_stable, span, without_rounding
from codegen.schemes.linear.synthesis import Synthesis
from codegen.schemes.uio import Decoupling
from modelspec.model import Fault, Model, names
from modelspec.numeric import Array

_SEARCHED_Q = 10.0 ** np.arange(-6, 9.1, 0.25)
_MOST_SUBSPACES = 6
_STEADY, _UNSTEADY = 0.05, 0.3  # shares of the unknown input that a constant value leaves over
_PLAUSIBLE_CHANGE = (-1.2, 10.0)  # of a parameter whose fault has no range
_ABSURD = 1e6  # as a relative change; keeps a value finite after an absurd sample


class ReducedSystem:
    """dz1/dt = As z1 + T B u + By y and V1 y = C11 z1, which the unknown inputs do not enter.

    T and V1 are the first rows of the paper's T and V. They keep as many of the plant's own states
    and outputs as they can.
    """

    def __init__(self, system: System) -> None:
        self.system, self._parts = system, (parts := Decoupling(system))
        self.T = _eliminating(parts.E)  # (3): z1 = T x
        self.V1 = _eliminating(np.hstack([span(system.G), parts.C @ parts.E]))  # (5)
        self._M = parts.T @ np.linalg.pinv(self.T)  # (9): x = M z1 + H y
        self.C11 = without_rounding(self.V1 @ system.C @ self._M, system.C)  # (8)
        self.As = self.T @ parts.A @ self._M  # (11)
        self._By = self.T @ (parts.A @ parts.H + parts.fed)

    def observer(self, K: Array) -> ResidualGenerator:
        clean, H = self._parts.clean, self._parts.H
        C = clean @ self.system.C
        return ResidualGenerator(
            self.system,
            T=self.T,
            F=self.As - K @ self.C11,  # (12), (13)
            K=self._By + K @ self.V1,
            W=clean - C @ H,  # (23)
            L=C @ self._M,
            M=self._M,  # (16)
            H=H,
        ).verified()


def _eliminating(columns: Array) -> Array:
    """Rows that cancel the columns: each is one coordinate, less multiples of the pivots."""
    lost, identity = pivots(columns.T), np.eye(len(columns))
    rows = identity - columns @ np.linalg.solve(columns[lost], identity[lost])
    return np.delete(rows, lost, axis=0)


@dataclass(frozen=True)
class HighGain:
    K: Array
    q: float
    attenuation: float  # the peak of ‖C11 (jω I − As + K C11)⁻¹ Eu‖


@dataclass(frozen=True)
class AttenuationProblem:
    """The problem (14): keep the uncertainty that enters by Eu out of the residual."""

    A: Array
    C: Array
    Eu: Array
    Q: Array
    discrete: bool = False

    def solve(self, sigma: float, q: float | None = None) -> HighGain:
        """With no q, the least that brings the attenuation under sigma."""
        if q is not None:
            if not (found := self._best(sigma, q)):
                raise Infeasible(f"the Riccati equation gives no stable gain for q = {q:g}")
            return found
        least = np.inf
        for trial in _SEARCHED_Q:
            if found := self._best(sigma, float(trial)):
                if found.attenuation < sigma:
                    return found
                least = min(least, found.attenuation)
        raise Infeasible(f"no q attenuates the uncertainty to {sigma:g}; the best is {least:.3g}")

    def _best(self, sigma: float, q: float) -> HighGain | None:
        """The quadratic term of (14) is indefinite, so a solution need not stabilise."""
        try:
            gains = [
                K for K in self.gains(sigma, q) if is_stable(self.A - K @ self.C, self.discrete)
            ]
        except (np.linalg.LinAlgError, ValueError):
            return None
        found = (HighGain(K, q, self.peak(K)) for K in gains)
        return min(found, key=lambda gain: gain.attenuation, default=None)

    def gains(self, sigma: float, q: float) -> Iterator[Array]:
        """(14) and (15), from invariant subspaces of the Hamiltonian matrix.

        At the paper's own σ and q it has imaginary eigenvalues, and no symmetric P is stabilising.
        The stable eigenvalues are then made up with imaginary pairs, in each possible way.
        The paper has no discrete form; that one leaves out the last term of (14).
        """
        from scipy.linalg import matrix_balance, schur, solve_discrete_are

        A, C, n = self.A, self.C, len(self.A)
        spread = self.Eu @ self.Eu.T / sigma
        Q = self.Q + q**2 * spread
        if self.discrete:
            P = solve_discrete_are(A.T, C.T, Q, np.eye(len(C)))
            yield np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P @ A.T).T
            return
        hamiltonian, scale = matrix_balance(np.block([[A.T, spread / q**2 - C.T @ C], [-Q, -A]]))
        modes = np.linalg.eigvals(hamiltonian)
        on_axis = (np.abs(modes.real) < 1e-8 * np.abs(modes)) & (modes.imag > 0)
        for added in islice(combinations(modes.imag[on_axis], on_axis.sum() // 2), _MOST_SUBSPACES):

            def chosen(re: float, im: float, added: tuple[float, ...] = added) -> bool:
                if abs(re) < 1e-8 * abs(im):
                    return bool(np.isclose(abs(im), added, atol=0).any())
                return re < 0

            _, vectors, count = schur(hamiltonian, sort=chosen)
            if count == n:
                X, Y = np.split(scale @ vectors[:, :n], 2)
                yield Y @ np.linalg.solve(X, C.T)

    def peak(self, K: Array) -> float:
        """Over a grid of frequencies that holds those of the poles."""
        if not self.Eu.size:
            return 0.0
        F = self.A - K @ self.C
        modes = np.linalg.eigvals(F)
        if self.discrete:
            points = np.exp(1j * np.r_[0, np.geomspace(1e-5, np.pi, 200), np.angle(modes)])
        else:
            sizes = np.abs(modes)
            grid = np.geomspace(sizes.min() / 10, sizes.max() * 10, 200)
            points = 1j * np.r_[0, grid, modes.imag]
        shifted = points[:, None, None] * np.eye(len(F)) - F
        response = self.C @ np.linalg.solve(shifted, self.Eu[None])
        return float(np.linalg.svd(response, compute_uv=False).max())


def subsystems(model: Model) -> dict[str, Faults]:
    """(21), by `group`. A fault that has none is a subsystem of its own."""
    found: dict[str, Faults] = {}
    for fault in model.faults:
        key = fault.group or fault.name
        found[key] = (*found.get(key, ()), fault.name)
    return found


def observed_groups(synthesis: Synthesis) -> list[Faults]:
    """A subsystem whose faults together use up the measurements is taken fault by fault."""
    proposed: list[Faults] = []
    for faults in subsystems(synthesis.model).values():
        proposed += [faults] if synthesis.has_residual(faults) else [(f,) for f in faults]
    return synthesis.groups(proposed)


def decision_table(synthesis: Synthesis, eliminate_last: bool) -> dict[str, dict[str, int]]:
    """Step 1: for a fault in each subsystem, 1 for each subsystem's observer that responds."""
    every = subsystems(synthesis.model)
    eliminated = {f for last in observed_groups(synthesis)[-1:] for f in last if eliminate_last}
    observed = {
        name: faults
        for name, faults in every.items()
        if synthesis.has_residual(faults) and eliminated.isdisjoint(faults)
    }
    return {
        faulty: {name: int(synthesis.sees(ignored, faults)) for name, ignored in observed.items()}
        for faulty, faults in every.items()
    }


def parameter_values(model: Model, fits: Sequence[Fit]) -> dict[str, Value]:
    """Step 2, (27): by the fault's name, from the fit (26) to the estimated unknown input."""
    nominal = {parameter.name: float(parameter.value) for parameter in model.parameters}
    sizes = {fault: fit.sizes[j] for fit in fits for j, fault in enumerate(fit.faults)}
    return {
        fault.name: nominal[fault.target] * (1 + clip(sizes[fault.name], -_ABSURD, _ABSURD))
        for fault in model.faults
        if fault.kind == "parameter" and fault.target and fault.name in sizes
    }


def unsteady_faults(plant: Plant, fits: Sequence[Fit]) -> Value:
    """Step 2: a fault is ruled out if its value wanders while that of another one stays steady."""
    ranges = {fault.name: _plausible_sizes(fault) for fault in plant.model.faults}
    ruled_out: dict[str, Value] = {}
    for fit in fits:
        low, high = np.transpose([ranges[fault] for fault in fit.faults])
        steady = (fit.misfits < _STEADY) & (fit.sizes > low) & (fit.sizes < high)
        unsteady = fit.is_full & some(steady) & (fit.misfits > _UNSTEADY)
        # Only a parameter is expected to keep its value; any other fault may vary as it likes.
        for index, fault in enumerate(fit.faults):
            if plant.distributions[fault].column is None:
                ruled_out[fault] = unsteady[index]
    return stack([ruled_out.get(fault, 0) for fault in names(plant.model.faults)])


def _plausible_sizes(fault: Fault) -> tuple[float, float]:
    if not fault.range:
        return _PLAUSIBLE_CHANGE if fault.kind == "parameter" else (-np.inf, np.inf)
    low, high = map(float, fault.range)
    return low - 0.2 * (high - low), high + 0.2 * (high - low)
