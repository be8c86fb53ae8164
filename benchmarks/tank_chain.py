"""The plants of the targets' benchmark, and their peers: a CasADi step and filterpy's EKF.

A pump fills the first of n tanks in a row, the last one drains, every second level is measured,
and the first tank leaks by an unknown amount.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives
from modelspec.model import Model, symbols
from modelspec.numeric import Array
from modelspec.reading import loads

Q, R, P0 = 1e-8, 1e-8, 1e-4
AREA, PIPE, GRAVITY, DROP = 0.0154, 2.5e-5, 9.81, 0.05
FLOW = PIPE * (2 * GRAVITY * DROP) ** 0.5  # holds each level DROP above the next

_OUTFLOW, _SMOOTHING = 2.2e-3, 1e-9

PAPER = f"Q = {Q}\nR = {R}\nP0 = {P0}\nmargins = false"
DEFAULT = ""


@dataclass(frozen=True)
class Chain:
    """In continuous time, with Euler's method, and with parameters that can be set."""

    n: int

    @property
    def levels(self) -> Array:
        return DROP * np.arange(self.n, 0, -1)

    @property
    def pump(self) -> float:
        return FLOW

    def model(self, options: str) -> Model:
        n = self.n
        flows = ["pump"]
        flows += [f"c*sign(h{k} - h{k + 1})*sqrt(2*g*abs(h{k} - h{k + 1}))" for k in range(n - 1)]
        flows += [f"c*sqrt(2*g*h{n - 1})"]
        leaks = [" - d*sqrt(2*g*h0)", *[""] * (n - 1)]
        head = f'integrator = "euler"\n[parameters]\nA = {AREA}\nc = {PIPE}\ng = {GRAVITY}'
        rates = [f"({flows[k]} - {flows[k + 1]}{leaks[k]})/A" for k in range(n)]
        return self._loaded(head, "", rates, options)

    def _loaded(self, head: str, state: str, equations: list[str], options: str) -> Model:
        lines = [
            f'name = "chain"\nsample_time = 1\n{head}',
            f"[inputs]\npump = {{ nominal = {self.pump} }}\n[disturbances]\nd = {{}}\n[states]",
            *(f"h{k} = {{ initial = {x:.6f}{state} }}" for k, x in enumerate(self.levels)),
            "[dynamics]",
            *(f'h{k} = "{equation}"' for k, equation in enumerate(equations)),
            "[outputs]",
            *(f'y{k} = {{ equation = "h{k}", noise = {R**0.5} }}' for k in range(0, self.n, 2)),
            f'[observers.one]\nscheme = "uieko"\n{options}',
        ]
        return loads("\n".join(lines))

    def ahead(self, ca: Any, x: Any, u: Any) -> tuple[Any, Any]:
        """In CasADi's symbols: the next state, and what d does to the first tank."""
        drops = x[:-1] - x[1:]
        between = PIPE * ca.sign(drops) * ca.sqrt(2 * GRAVITY * ca.fabs(drops))
        flows = ca.vertcat(u, between, PIPE * ca.sqrt(2 * GRAVITY * x[-1]))
        return x + (flows[:-1] - flows[1:]) * (1 / AREA), -ca.sqrt(2 * GRAVITY * x[0]) * (1 / AREA)

    def samples(self, rows: int) -> tuple[Array, Array]:
        measured = self.levels[::2]
        noise = np.random.default_rng(0).normal(0, R**0.5, (rows, len(measured)))
        return np.full((rows, 1), self.pump), measured + noise


class DiscreteChain(Chain):
    """In discrete time, with smoothed roots as definitions, process noise and no parameters."""

    @property
    def pump(self) -> float:
        return _OUTFLOW * DROP / (DROP + _SMOOTHING) ** 0.5

    def model(self, options: str) -> Model:
        drops = [*(f"(h{k} - h{k + 1})" for k in range(self.n - 1)), f"h{self.n - 1}"]
        flows = (
            f'q{k} = "{_OUTFLOW}*{x}/sqrt(abs({x}) + {_SMOOTHING})"' for k, x in enumerate(drops)
        )
        head = "\n".join(['time = "discrete"\n[definitions]', *flows])
        following = ["h0 + pump - q0 - d*sqrt(h0)"]
        following += [f"h{k} + q{k - 1} - q{k}" for k in range(1, self.n)]
        return self._loaded(head, f", noise = {Q**0.5}", following, options)

    def ahead(self, ca: Any, x: Any, u: Any) -> tuple[Any, Any]:
        drops = ca.vertcat(x[:-1] - x[1:], x[-1])
        flows = ca.vertcat(u, _OUTFLOW * drops / ca.sqrt(ca.fabs(drops) + _SMOOTHING))
        return x + flows[:-1] - flows[1:], -ca.sqrt(x[0])


def casadi_step(chain: Chain) -> str:
    """C for (x, lower triangle of P, u, y) -> (x, P, residual), by (14)-(24) of Li et al."""
    import casadi as ca

    n = chain.n
    x, u, y = ca.SX.sym("x", n), ca.SX.sym("u"), ca.SX.sym("y", (n + 1) // 2)
    lower = ca.SX.sym("P", ca.Sparsity.lower(n))
    ahead, leak = chain.ahead(ca, x, u)
    F, H = ca.jacobian(ahead, x), ca.jacobian(x[::2], x)
    E = ca.vertcat(leak, ca.SX(n - 1, 1))

    P = ca.tril2symm(ca.tril(F @ ca.tril2symm(lower) @ F.T + Q * ca.SX.eye(n)))
    D, upper, _ = ca.ldl(H @ P @ H.T + R * ca.SX.eye(y.numel()), False)
    L, weights = upper.T + ca.SX.eye(y.numel()), ca.diag(1 / D)
    W, G, innovation = (ca.solve(L, B) for B in (H @ P, H @ E, y - H @ ahead))
    K = (weights @ W).T
    variance = 1 / (G.T @ weights @ G)
    eta = E - K @ G
    estimate = ahead + K @ innovation + eta * (variance * (G.T @ weights @ innovation))
    results = [estimate, ca.tril(P - K @ W + (eta * variance) @ eta.T), y - H @ estimate]

    generator = ca.CodeGenerator("peer.c")
    generator.add(ca.Function("peer_step", [x, lower, u, y], results, {"cse": True}))
    return generator.dump()


def filterpy_step(chain: Chain) -> Callable[[Array, Array], object]:
    """filterpy's EKF with lambdified f and F. It has no unknown input, and makes no decision."""
    from filterpy.kalman import ExtendedKalmanFilter

    plant, n = derivatives(model := chain.model(PAPER)), chain.n
    arguments = [symbols(model.states), symbols(model.inputs)]
    f, F = (
        sp.lambdify(arguments, matrix.xreplace(model.parameter_values), "numpy", cse=True)
        for matrix in (sp.Matrix(arguments[0]) + plant.f, sp.eye(n) + plant.A)
    )
    H = np.eye(n)[::2]

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: Array) -> None:
            self.x = f(self.x, u)[:, 0]

    ekf = Filter(n, len(H))
    ekf.x, ekf.P, ekf.Q, ekf.R = chain.levels, P0 * np.eye(n), Q * np.eye(n), R * np.eye(len(H))

    def step(u: Array, y: Array) -> None:
        ekf.F = F(ekf.x, u)
        ekf.predict(u)
        ekf.update(y, lambda _: H, H.dot)

    return step
