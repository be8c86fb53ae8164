"""The plant of the targets' benchmark, and its peers: a CasADi step and filterpy's EKF.

A pump fills the first of n tanks in a row, the last one drains, every second level is measured,
and the first tank leaks by an unknown amount.
"""

from collections.abc import Callable

import numpy as np
import sympy as sp

from modelspec.derivatives import derivatives
from modelspec.model import Model, symbols
from modelspec.numeric import Array
from modelspec.reading import loads

Q, R, P0 = 1e-8, 1e-8, 1e-4
AREA, PIPE, GRAVITY, DROP = 0.0154, 2.5e-5, 9.81, 0.05
FLOW = PIPE * (2 * GRAVITY * DROP) ** 0.5  # holds each level DROP above the next

PAPER = f"Q = {Q}\nR = {R}\nP0 = {P0}\nmargins = false"
DEFAULT = ""


def levels(n: int) -> Array:
    return DROP * np.arange(n, 0, -1)


def chain(n: int, options: str) -> Model:
    flows = ["pump"]
    flows += [f"c*sign(h{k} - h{k + 1})*sqrt(2*g*abs(h{k} - h{k + 1}))" for k in range(n - 1)]
    flows += [f"c*sqrt(2*g*h{n - 1})"]
    leaks = [" - d*sqrt(2*g*h0)", *[""] * (n - 1)]
    lines = [
        'name = "chain"\nsample_time = 1\nintegrator = "euler"',
        f"[parameters]\nA = {AREA}\nc = {PIPE}\ng = {GRAVITY}",
        f"[inputs]\npump = {{ nominal = {FLOW} }}\n[disturbances]\nd = {{}}\n[states]",
        *(f"h{k} = {{ initial = {level:.3f} }}" for k, level in enumerate(levels(n))),
        "[dynamics]",
        *(f'h{k} = "({flows[k]} - {flows[k + 1]}{leaks[k]})/A"' for k in range(n)),
        "[outputs]",
        *(f'y{k} = {{ equation = "h{k}", noise = {R**0.5} }}' for k in range(0, n, 2)),
        f'[observers.one]\nscheme = "uieko"\n{options}',
    ]
    return loads("\n".join(lines))


def samples(n: int, rows: int) -> tuple[Array, Array]:
    measured = levels(n)[::2]
    noise = np.random.default_rng(0).normal(0, R**0.5, (rows, len(measured)))
    return np.full((rows, 1), FLOW), measured + noise


def casadi_step(n: int) -> str:
    """C for (x, lower triangle of P, u, y) -> (x, P, residual), by (14)-(24) of Li et al."""
    import casadi as ca

    x, u, y = ca.SX.sym("x", n), ca.SX.sym("u"), ca.SX.sym("y", (n + 1) // 2)
    lower = ca.SX.sym("P", ca.Sparsity.lower(n))
    drops = x[:-1] - x[1:]
    between = PIPE * ca.sign(drops) * ca.sqrt(2 * GRAVITY * ca.fabs(drops))
    flows = ca.vertcat(u, between, PIPE * ca.sqrt(2 * GRAVITY * x[-1]))
    ahead = x + (flows[:-1] - flows[1:]) * (1 / AREA)
    F, H = ca.jacobian(ahead, x), ca.jacobian(x[::2], x)
    E = ca.vertcat(-ca.sqrt(2 * GRAVITY * x[0]) * (1 / AREA), ca.SX(n - 1, 1))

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


def filterpy_step(model: Model) -> Callable[[Array, Array], object]:
    """filterpy's EKF with lambdified f and F. It has no unknown input, and makes no decision."""
    from filterpy.kalman import ExtendedKalmanFilter

    plant, n = derivatives(model), len(model.states)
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
    ekf.x, ekf.P, ekf.Q, ekf.R = levels(n), P0 * np.eye(n), Q * np.eye(n), R * np.eye(len(H))

    def step(u: Array, y: Array) -> None:
        ekf.F = F(ekf.x, u)
        ekf.predict(u)
        ekf.update(y, lambda _: H, H.dot)

    return step
