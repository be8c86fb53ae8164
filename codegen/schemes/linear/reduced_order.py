"""The reduced-order high-gain observer of Mondal, Chakraborty and Bhattacharyya, section II."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from codegen.schemes.bases import pivots
from codegen.schemes.linear.full_order import decouple
from codegen.schemes.linear.generator import Generator, Infeasible
from codegen.schemes.linear.plant import System
from codegen.schemes.linear.subspaces import is_stable, span, without_rounding
from modelspec.numeric import Array

_SEARCHED_Q = 10.0 ** np.arange(-6, 9.1, 0.25)
_MOST_SUBSPACES = 6


@dataclass(frozen=True)
class Reduced:
    """dz1/dt = As z1 + T B v + By y and V1 y = C11 z1, with z1 = T x and x = M z1 + H y."""

    system: System
    T: Array
    As: Array
    By: Array
    C11: Array
    V1: Array
    M: Array
    H: Array
    clean: Array

    def observer(self, K: Array) -> Generator:
        """(12), (13) and (16), with the residual (23)."""
        C = self.clean @ self.system.C
        return Generator(
            self.system,
            T=self.T,
            F=self.As - K @ self.C11,
            K=self.By + K @ self.V1,
            W=self.clean - C @ self.H,
            L=C @ self.M,
            M=self.M,
            H=self.H,
        ).verified()


def reduce(system: System) -> Reduced:
    """(3)–(11). T and V1 keep as many of the plant's own states and outputs as they can."""
    parts = decouple(system)
    T = _eliminating(parts.E)
    V1 = _eliminating(np.hstack([span(system.G), parts.C @ parts.E]))
    M = parts.T @ np.linalg.pinv(T)
    return Reduced(
        system,
        T=T,
        As=T @ parts.A @ M,
        By=T @ (parts.A @ parts.H + parts.fed),
        C11=without_rounding(V1 @ system.C @ M, system.C),
        V1=V1,
        M=M,
        H=parts.H,
        clean=parts.clean,
    )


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
class Attenuation:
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
            points = (
                1j * np.r_[0, np.geomspace(sizes.min() / 10, sizes.max() * 10, 200), modes.imag]
            )
        response = self.C @ np.linalg.solve(
            points[:, None, None] * np.eye(len(F)) - F, self.Eu[None]
        )
        return float(np.linalg.svd(response, compute_uv=False).max())
