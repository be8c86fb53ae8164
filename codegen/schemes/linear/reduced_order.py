"""The reduced-order high-gain observer of Mondal, Chakraborty and Bhattacharyya, section II."""

from dataclasses import dataclass

import numpy as np

from codegen.schemes.linear.full_order import decouple, without_rounding
from codegen.schemes.linear.generator import Generator, Infeasible
from codegen.schemes.linear.plant import System
from codegen.schemes.linear.subspaces import is_stable, span
from modelspec.numeric import Array

_SEARCHED_Q = 10.0 ** np.arange(-6, 9.1, 0.25)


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
    from scipy.linalg import qr

    size, count = columns.shape
    pivots = qr(columns.T, pivoting=True)[2][:count] if count else np.zeros(0, int)
    identity = np.eye(size)
    rows = identity - columns @ np.linalg.solve(columns[pivots], identity[pivots])
    return np.delete(rows, pivots, axis=0)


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
            return self.gain(sigma, q)
        best = np.inf
        for trial in _SEARCHED_Q:
            try:
                found = self.gain(sigma, float(trial))
            except Infeasible:
                continue
            if found.attenuation < sigma:
                return found
            best = min(best, found.attenuation)
        raise Infeasible(f"no q attenuates the uncertainty to {sigma:g}; the best is {best:.3g}")

    def gain(self, sigma: float, q: float) -> HighGain:
        """The quadratic term of (14) is indefinite, so a solution need not stabilise."""
        from scipy.linalg import solve_continuous_are, solve_discrete_are

        A, C, Eu = self.A, self.C, self.Eu
        p, Q = len(C), self.Q + q**2 / sigma * Eu @ Eu.T
        try:
            if self.discrete:
                P = solve_discrete_are(A.T, C.T, Q, np.eye(p))
                K = np.linalg.solve(C @ P @ C.T + np.eye(p), C @ P @ A.T).T
            else:
                B = np.hstack([C.T, Eu / (q * np.sqrt(sigma))])
                signs = np.diag([1.0] * p + [-1.0] * Eu.shape[1])
                K = solve_continuous_are(A.T, B, Q, signs) @ C.T  # (14), (15)
        except (np.linalg.LinAlgError, ValueError):
            raise Infeasible(f"the Riccati equation has no solution for q = {q:g}") from None
        if not is_stable(A - K @ C, self.discrete):
            raise Infeasible(f"the Riccati gain for q = {q:g} is not stable")
        return HighGain(K, q, self.peak(K))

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
