"""Equalities, `sympy.physics.mechanics` and transfer functions."""

import control
import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import RegularGridInterpolator
from sympy.physics import mechanics as me

import symfdi
from modelspec.derivatives import linearisation
from modelspec.errors import SpecError
from modelspec.model import names
from modelspec.numeric import to_array
from modelspec.operating_points import evaluate_at
from tests.support.specs import one_state

x, a, v, w, push = me.dynamicsymbols("x a v w push")
PARAMETERS = dict(zip(sp.symbols("M m l g"), (2, 0.5, 0.7, 9.8), strict=True))


def cart_pole(kane):
    """The pole hangs down at a = 0."""
    (M, m, l, g), N, cart = PARAMETERS, me.ReferenceFrame("N"), me.Point("cart")
    speed, turning = (v, w) if kane else (x.diff(), a.diff())
    bob = me.Point("bob")
    cart.set_vel(N, speed * N.x)
    bob.set_vel(N, speed * N.x + l * turning * (sp.cos(a) * N.x + sp.sin(a) * N.y))
    bodies = [me.Particle("c", cart, M), me.Particle("b", bob, m)]
    loads = [(cart, push * N.x), (bob, -m * g * N.y)]
    if kane:
        method = me.KanesMethod(N, [x, a], [v, w], [x.diff() - v, a.diff() - w])
        method.kanes_equations(bodies, loads)
    else:
        method = me.LagrangesMethod(me.Lagrangian(N, *bodies), [x, a], forcelist=loads, frame=N)
        method.form_lagranges_equations()
    return method


def ways():
    kane, lagrange = cart_pole(True), cart_pole(False)
    yield {"dynamics": kane}
    yield {"dynamics": lagrange}
    yield {
        "mass_matrix": kane.mass_matrix_full,
        "forcing": kane.forcing_full,
        "states": [x, a, v, w],
    }
    yield {"dynamics": (kane.mass_matrix, kane.forcing), "states": [x, a, v, w]}
    yield {"mass_matrix": lagrange.mass_matrix, "forcing": lagrange.forcing, "states": [x, a]}
    yield {"dynamics": [sp.Eq(row, 0) for row in lagrange.eom], "states": [x, a]}
    yield {"equations": lagrange.eom, "states": [x, a, x.diff(), a.diff()]}


def test_every_way_to_give_a_cart_pole():
    (M, m, l, g), (angle, speed, turning, force) = PARAMETERS.values(), (0.8, 0.3, -1.1, 2.0)
    s, c = np.sin(angle), np.cos(angle)
    ahead = (force + m * s * (l * turning**2 + g * c)) / (M + m * s**2)
    expected = [speed, turning, ahead, -(ahead * c + g * s) / l]
    for way in ways():
        model = symfdi.from_sympy(
            **way, outputs=[x, a], sample_time=0.01, inputs=[push], parameters=PARAMETERS
        )
        assert names(model.states)[:2] == ("x", "a")
        found = evaluate_at(model, model.dynamics, np.array([[0, angle, speed, turning, force]]))
        np.testing.assert_allclose(found.ravel(), expected, err_msg=str(way))


def test_equalities_with_a_variable():
    q = sp.Symbol("q")
    model = symfdi.from_sympy(
        [sp.Eq(2 * x.diff(), 3 - q), sp.Eq(q, x + 1)], [q], sample_time=1, variables=[q]
    )
    assert model.dynamics.xreplace(model.nominal_point)[0] == 1
    with pytest.raises(SpecError, match="not left == right"):
        symfdi.from_sympy([x.diff() == x], [x], sample_time=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_transfer_matrix_is_realised_minimally(seed):
    random, s = np.random.default_rng(seed), control.tf("s")
    left, right = random.integers(1, 5, (2, 2, 2))
    poles = -random.choice(np.arange(1, 30), 2, replace=False) / 10
    entries = [
        [sum(left[i, k] * right[k, j] / (s - poles[k]) for k in (0, 1)) + i for j in (0, 1)]
        for i in (0, 1)
    ]
    system = control.combine_tf(entries)
    model = symfdi.from_statespace(system, sample_time=0.1)
    A, B, C, D = (to_array(getattr(linearisation(model), letter)) for letter in "ABCD")
    assert len(A) == 2
    np.testing.assert_allclose(C @ np.linalg.solve(0.3j * np.eye(2) - A, B) + D, system(0.3j))


def test_verdicts_on_transfer_functions_are_proofs():
    s = control.tf("s")
    shared = [1 / (s + 0.1) / (s + 3), (s - 1) / (s + 0.1) / (s + 0.7)]
    system = control.combine_tf(
        [[g, g * 0.3 / (s + 0.2), i / (s + 3)] for i, g in enumerate(shared)]
    )
    verdicts = symfdi.check(
        symfdi.from_statespace(
            system, sample_time=0.1, time="continuous", disturbances=[0], faults=[1, 2]
        )
    )
    assert [(f.detectable, f.grade) for f in verdicts.faults.values()] == [
        (False, "proved"),
        (True, "proved"),
    ]
    assert not symfdi.from_statespace(control.tf([2], [4]), sample_time=1).states
    assert symfdi.from_statespace(control.tf([1], [1, -0.5], 0.2)).discrete
    with pytest.raises(SpecError, match="not proper"):
        symfdi.from_statespace(s, sample_time=1)


def test_a_map_is_scipys_and_flat_past_its_edges():
    xs, ys, table = [0, 1, 4], [-1, 0, 0.5, 2], np.random.default_rng(0).integers(9, size=(3, 4))
    model = one_state(f"interp2(x, u, {xs}, {ys}, {table.tolist()})", "[inputs]\nu = 0")
    points = np.random.default_rng(1).uniform(-2, 5, (50, 2))
    expected = RegularGridInterpolator((xs, ys), table)(np.clip(points, [0, -1], [4, 2]))
    np.testing.assert_allclose(evaluate_at(model, model.dynamics, points).ravel(), expected)
    with pytest.raises(SpecError, match="the other way"):
        one_state(f"interp2(x, x, {xs}, {ys}, {table.T.tolist()})")
