import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

from modelspec.numeric import to_array
from modelspec.reading import load
from symfdi import derive
from tests.support.specs import HEAD, THREE_TANK, plant

PENDULUM = """
    states = { p = 1, v = 0.5 }
    disturbances = ["d"]
    faults.gain = {}
    dynamics = { p = "v", v = "-9*sin(p) + d*v^2" }
    outputs.y = "p*(1 + gain) + 2*d"
"""
p, v, d = sp.symbols("p v d", real=True)


def test_the_three_tanks_give_the_papers_fault_functions():
    derivation = derive(load(THREE_TANK))
    at = derivation.model.nominal_point
    leak = 0.5 * np.pi * np.sqrt(2 * 9.81 * 0.5) / 0.0154
    pipe = 0.5 * 5e-5 * np.sqrt(2 * 9.81 * 0.15) / 0.0154
    assert to_array(derivation.F["leak1"].xreplace(at))[:, 0] == pytest.approx([-leak, 0, 0])
    assert to_array(derivation.F["clog13"].xreplace(at))[:, 0] == pytest.approx([-pipe, 0, pipe])
    assert "h1   -pi*az1*sqrt(2*g*h1)/A" in derivation.text()
    assert r"F^{\mathit{leak}_{1}}(x) &= \begin{bmatrix}" in derivation.latex()


@pytest.mark.parametrize("option", ['integrator = "euler"', 'time = "discrete"'])
def test_a_symbolic_step(option):
    derivation = derive(plant(PENDULUM, f"{HEAD}{option}\n"))
    slope = sp.Matrix([[0, 1], [-9 * sp.cos(p), 0]])
    assert derivation.F_k == (sp.eye(2) + slope / 10 if "euler" in option else slope)
    assert derivation.next_state.jacobian([p, v]) == derivation.F_k
    assert (list(derivation.E), list(derivation.Ey)) == ([0, v**2], [2])
    assert derivation.delta_E == sp.Matrix([[0, 0], [0, 2 * d * v]])
    assert list(derivation.Fy["gain"]) == [p]
    assert all(title in derivation.text() for title in ("F_k", "H =", "E(x)", "ΔE", "Fy^gain"))


def test_rk4_gives_the_sensitivity_of_the_flow():
    def flow(x):
        return solve_ivp(lambda t, x: [x[1], -9 * np.sin(x[0])], (0, 0.1), x, rtol=1e-12).y[:, -1]

    start = np.array([1, 0.5])
    expected = np.transpose([(flow(start + h) - flow(start - h)) / 2e-3 for h in 1e-3 * np.eye(2)])
    assert to_array(derive(plant(PENDULUM)).F_k) == pytest.approx(expected, abs=2e-4)


def test_a_linear_plant_is_discretised_as_scipy_does():
    A, B = np.array([[0, 1], [-4, -0.5]]), np.array([[0], [2]])
    derivation = derive(plant(f"linear = {{ A = {A.tolist()}, B = [0, 2], C = [1, 0] }}"))
    expected = np.hstack(cont2discrete((A, B, np.eye(2), 0), 0.1)[:2])
    step = derivation.next_state.jacobian(sp.symbols("x1 x2 u1", real=True))
    assert to_array(step) == pytest.approx(expected)
    assert to_array(derivation.F_k) == pytest.approx(expected[:, :2])
    assert derivation._repr_latex_().startswith("$$\n\\begin{aligned}")
