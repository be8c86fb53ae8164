"""The UIEKO against filterpy, Kitanidis's formulas, finite differences and the paper's figures."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.integrate import solve_ivp

from codegen.program.builder import Builder
from codegen.program.operations import stack
from codegen.schemes.filtering.prediction import distributions, predict
from modelspec.reading import loads
from tests.support.diagnosing import diagnose, example, replay
from tests.support.interpreter import Interpreter

AS_PUBLISHED = '[observers.paper]\nscheme = "uieko"\nmargins = false\n'
TANK_FAULTS = ("leak1", "leak2", "clog13", "clog32")


def test_with_no_unknown_input_it_is_filterpys_ekf():
    model = loads(
        """
        name = "swing"
        time = "discrete"
        sample_time = 0.05
        inputs.u = {}
        states = { a = 0.3, w = 0 }
        dynamics = { a = "a + 0.05*w", w = "w - 0.4*sin(a) + 0.05*u" }
        outputs = { y1 = "sin(a)", y2 = "w + a^2" }
        """
        + AS_PUBLISHED
        + "Q = [1e-4, 2e-4]\nR = [1e-2, 3e-2]\nP0 = 0.5"
    )
    random = np.random.default_rng(0)
    u, y = random.normal(size=(60, 1)), 0.2 * random.normal(size=(60, 2))
    peer = ExtendedKalmanFilter(2, 2)
    peer.x, peer.P = np.array([0.3, 0.0]), 0.5 * np.eye(2)
    peer.Q, peer.R = np.diag([1e-4, 2e-4]), np.diag([1e-2, 3e-2])
    expected = []
    for (push,), measured in zip(u, y, strict=True):
        peer.update(
            measured,
            lambda x: np.array([[np.cos(x[0]), 0], [2 * x[0], 1]]),
            lambda x: np.array([np.sin(x[0]), x[1] + x[0] ** 2]),
        )
        expected.append(peer.x)
        a, w = peer.x
        peer.F = np.array([[1, 0.05], [-0.4 * np.cos(a), 1]])
        peer.predict()
        peer.x = np.array([a + 0.05 * w, w - 0.4 * np.sin(a) + 0.05 * push])
    np.testing.assert_allclose(replay(model, u, y).state, expected, rtol=0, atol=1e-11)


def random_plant(seed, options=""):
    random = np.random.default_rng(seed)
    A, C, E = (random.normal(size=shape).round(2) for shape in ((4, 4), (3, 4), (4, 1)))
    A = (0.9 * A / np.abs(np.linalg.eigvals(A)).max()).round(3)
    text = 'name = "plant"\ntime = "discrete"\nsample_time = 1\n[linear]\n'
    text += f"A = {A.tolist()}\nC = {C.tolist()}\nE = {E.tolist()}\n"
    return loads(text + options), A, C, E, random


@pytest.mark.parametrize("seed", range(3))
def test_on_a_linear_plant_it_is_kitanidiss_filter(seed):
    model, A, C, E, random = random_plant(seed, AS_PUBLISHED + "Q = 0.01\nR = 0.1\nP0 = 1")
    y = random.normal(size=(40, 3))
    x, P, inv, expected = np.zeros(4), np.eye(4), np.linalg.inv, []
    for k, measured in enumerate(y):
        if k:
            x, P = A @ x, A @ P @ A.T + 0.01 * np.eye(4)
        V = C @ P @ C.T + 0.1 * np.eye(3)
        L = P @ C.T @ inv(V)
        if k:
            G = C @ E
            L = L + (E - L @ G) @ inv(G.T @ inv(V) @ G) @ G.T @ inv(V)
        keep = np.eye(4) - L @ C
        x, P = x + L @ (measured - C @ x), keep @ P @ keep.T + 0.1 * L @ L.T
        expected.append(x)
    run = replay(model, np.zeros((40, 0)), y)
    np.testing.assert_allclose(run.state, expected, atol=1e-10)
    np.testing.assert_allclose(run.residuals, y - np.array(expected) @ C.T, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_thousandfold_disturbance_leaves_the_residual_and_is_estimated(seed):
    model, A, C, E, random = random_plant(seed)
    d, noise = random.normal(size=100), 1e-3 * random.normal(size=(100, 3))
    runs = []
    for gain in (1, 1000):
        x, y = np.ones(4), []
        for k in range(100):
            y.append(C @ x + noise[k])
            x = A @ x + E[:, 0] * gain * d[k]
        runs.append(replay(model, np.zeros((100, 0)), np.array(y)))
    np.testing.assert_allclose(runs[1].residuals, runs[0].residuals, rtol=0, atol=1e-9)
    assert set(runs[1].status) == {"healthy"}
    np.testing.assert_allclose(runs[1].disturbances[10:, 0], 1000 * d[9:-1], atol=0.1)


@pytest.mark.parametrize("fault", TANK_FAULTS)
def test_the_noise_free_three_tank_figures(fault):
    model = example("three_tank", AS_PUBLISHED + "Q = 1e-8\nR = 1e-8\nP0 = 1e-4")
    _, run = diagnose(model, fault, noise=False)
    peaks = np.linalg.norm(run.residuals[100:201].reshape(101, 5, 2), axis=2).max(axis=0)
    matched = 1 + TANK_FAULTS.index(fault)
    assert peaks[matched] < 1e-6
    assert np.delete(peaks, matched).min() > 3e-4


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_predictions_jacobians_agree_with_finite_differences(integrator):
    model = loads(
        f"""
        name = "spring"
        sample_time = 0.5
        integrator = "{integrator}"
        inputs.u = {{}}
        states = {{ p = 1, v = 0.5 }}
        disturbances.d = {{}}
        dynamics = {{ p = "v", v = "u - p^3 - abs(v)*v + d*cos(p)" }}
        outputs = {{ y1 = "p", y2 = "v" }}
        """
    )
    builder = Builder(model)
    (ahead,) = predict(builder, builder.y, [builder.u], distributions(model, ["d"])[0])
    builder.report("state", "", ["p", "v"], ahead.x)
    builder.report("residuals", "", "abcd", stack([ahead.F[:, 0], ahead.F[:, 1]]))
    builder.report("levels", "", "ab", ahead.E)
    step = Interpreter(builder.finish("test", 0, np.zeros(0))).step
    x = np.array([0.8, -0.4])
    here = step([0.2], x)
    slopes = [
        (step([0.2], x + h).state - step([0.2], x - h).state) / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(here.residuals, np.concatenate(slopes), atol=1e-8)
    if integrator == "rk4":

        def truth(d):
            def rate(_, s):
                return [s[1], 0.2 - s[0] ** 3 - abs(s[1]) * s[1] + d * np.cos(s[0])]

            return solve_ivp(rate, (0, 0.5), x, rtol=1e-12, atol=1e-12).y[:, -1]

        np.testing.assert_allclose(here.state, truth(0), atol=2e-5)
        np.testing.assert_allclose(here.levels, (truth(1e-4) - truth(-1e-4)) / 2e-4, atol=5e-5)
