import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import symfdi
from modelspec.derivatives import derivatives
from modelspec.errors import SpecError
from modelspec.graph import parts
from modelspec.implicit.roots import Root
from modelspec.operating_points import evaluate_at
from tests.support.specs import plant


def algebraic(equations, variables, nominal=1):
    """A static plant with the input u, whose outputs are its variables."""
    rows = "\n".join(f'e{k} = "{text}"' for k, text in enumerate(equations))
    declared = "\n".join(f"{name} = {keys}" for name, keys in variables.items())
    return plant(
        f"outputs = {list(variables)}\n[inputs]\nu = {nominal}\n[variables]\n{declared}\n"
        f"[equations]\n{rows}"
    )


def solved(model, inputs, matrix="h"):
    return evaluate_at(model, getattr(derivatives(model), matrix), np.c_[inputs])[:, :, 0]


def assert_slopes_match_differences(model, inputs, step=1e-6):
    differences = (solved(model, inputs + step) - solved(model, inputs - step)) / (2 * step)
    np.testing.assert_allclose(solved(model, inputs, "D"), differences, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("equation", "keys", "expected"),
    [
        ("3*q*abs(q) = u", "{}", lambda u: np.sign(u) * np.sqrt(np.abs(u) / 3)),
        ("u = sign(q - 1)*sqrt(abs(q - 1))", "{}", lambda u: 1 + u * np.abs(u)),
        ("q^3 + 2 = u", "{}", lambda u: np.cbrt(u - 2)),
        ("q^2 = u + 5", "{ range = [-9, 0] }", lambda u: -np.sqrt(u + 5)),
        ("2*sinh(q/2) = u", "{}", lambda u: 2 * np.arcsinh(u / 2)),
        ("exp(q) + u*exp(q)/9 = 4", "{}", lambda u: np.log(4 / (1 + u / 9))),
        ("1/q = u + 5", "{}", lambda u: 1 / (u + 5)),
    ],
)
def test_closed_forms(equation, keys, expected):
    model, u = algebraic([equation], {"q": keys}), np.array([-3, -0.5, 0.7, 3])
    assert not parts(model.measurements, Root)
    np.testing.assert_allclose(solved(model, u)[:, 0], expected(u))


@pytest.mark.parametrize("kind", ["mass matrix", "rotating", "sparse"])
@pytest.mark.parametrize("n", [2, 4])
def test_linear_systems_in_any_order_hold_wherever_they_are_regular(kind, n):
    random = np.random.default_rng(n)
    P, Q, b = (random.integers(-3, 4, shape) for shape in ((n, n), (n, n), n))
    if kind == "mass matrix":
        P, Q = P @ P.T + 30 * np.eye(n, dtype=int), Q + Q.T
        P, Q = (np.roll(x, 1, axis=0) * (-1) ** np.arange(n)[:, None] for x in (P, Q))
    turning = np.eye(n, dtype=int) if kind == "rotating" else 0 * P  # its pivots vanish at π/2
    if kind == "rotating":
        P, Q = 0 * P, np.roll(np.diag([-1] + [1] * (n - 1)), 1, axis=0)
    elif kind == "sparse":
        P, Q = np.roll(np.eye(n, dtype=int), 1, axis=0) * 9 + P, np.diag(np.arange(n) == 0) * 1
    rows = [
        " + ".join(
            f"({P[i, j]} + {Q[i, j]}*sin(u) + {turning[i, j]}*cos(u))*z{j}" for j in range(n)
        )
        + f" = {b[i]} + u"
        for i in range(n)
    ]
    model, inputs = algebraic(rows, {f"z{j}": "{}" for j in range(n)}), np.array([0, 2, np.pi / 2])
    expected = [np.linalg.solve(P + Q * np.sin(u) + turning * np.cos(u), b + u) for u in inputs]
    assert not parts(model.measurements, Root)
    np.testing.assert_allclose(solved(model, inputs), expected, atol=1e-12)
    assert_slopes_match_differences(model, inputs)


LOOPS = {
    "diode": (
        ["u - q = 100*i", "i = 1e-12*(exp(q/0.026) - 1)"],
        "{}",
        lambda q, u: u - q - 1e-10 * np.expm1(q / 0.026),
    ),
    "orifices": (
        ["i = sign(u - q)*sqrt(abs(u - q))", "i = 2*sign(q)*sqrt(abs(q))"],
        "{}",
        lambda q, u: u - 5 * q,
    ),
    "pipes": (
        ["u - q = i*abs(i)", "q = 3*i*abs(i) + i^3/9"],
        "{}",
        lambda q, u: q - 3 * (u - q) - np.sign(u - q) * abs(u - q) ** 1.5 / 9,
    ),
    "saturating": (
        ["i = u - q/100", "atan(q) = i/30"],
        "{}",
        lambda q, u: np.arctan(q) - (u - q / 100) / 30,
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_newton_finds_roots_far_from_the_nominal_one_on_each_target(name):
    equations, keys, residual = LOOPS[name]
    model, inputs = algebraic(equations, {"q": keys, "i": "{}"}), np.array([-12, -0.3, 0.4, 2, 15])
    expected = [brentq(residual, -15, 15, args=(u,), xtol=1e-14) for u in inputs]
    found = solved(model, inputs)
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-9)
    assert_slopes_match_differences(model, inputs)
    run = symfdi.build(pickle.loads(pickle.dumps(model)), backend="python").run(inputs, found)
    np.testing.assert_allclose(run.predictions, found, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(solved(model, np.zeros(1)), 0, atol=1e-6)


def test_a_range_chooses_among_roots_and_a_lost_root_is_invalid():
    for span, root in (("[0, 9]", 1), ("[-9, -1]", -2)):
        model = algebraic(["q^2 + q = u"], {"q": f"{{ range = {span} }}"}, nominal=2)
        assert solved(model, [2.0]).item() == pytest.approx(root)
    run = symfdi.build(model, backend="python").run([2] * 9 + [-1] * 3, [-2] * 12)
    assert list(run.status[-4:]) == ["healthy"] + ["invalid"] * 3


def test_a_verdict_through_a_loop_is_proved():
    model = plant(
        "[states]\nh = 3\n[inputs]\nu = 1\n[variables]\nq = 0.5\n[faults]\nleak = {}\n[equations]\n"
        'tank = "2*der(h) = u - q - leak"\nvalve = "q^3 + q = h"\n[outputs]\nq = {}\nh = {}'
    )
    answer = symfdi.check(model).faults["leak"].decoupling.nominal
    assert (answer.verdict, answer.grade, answer.redundancy) == ("ok", "proved", 0)


def test_derivatives_of_products_second_derivatives_and_next_values():
    model = plant(
        '[equations]\na = "der(m*T) = 1"\nb = "der(der(m)) = -m"\n[outputs]\ny = "T"\n'
        "[states]\nm = 2\nT = 3\nm_dot = 5"
    )
    assert model.dynamics.xreplace(model.nominal_point).T.tolist() == [[5, -7, -2]]
    model = plant('time = "discrete"\n[equations]\na = "2*next(x) - x = 3"\n[outputs]\ny = "x"')
    assert model.dynamics.xreplace(model.nominal_point)[0] * 2 == 3


@pytest.mark.parametrize(
    ("equations", "variables", "words"),
    [
        (
            {"a": "der(x) = p + q", "b": "p = 2*q"},
            "pq",
            "too few equations: p, q and der(x) share only the equations 'a' and 'b'",
        ),
        ({"a": "der(x) = -x"}, "p", "variables: there are too few equations: none holds p"),
        (
            {"a": "der(x) = p", "b": "p = x", "c": "2*p = 1"},
            "p",
            "too many equations: the equations 'b' and 'c' for p",
        ),
        (
            {"a": "der(x) = p", "b": "der(z) = -p", "c": "x = z"},
            "p",
            "index is above 1: the equation 'c' must hold for the states themselves (x and z)",
        ),
        (
            {"a": "der(x) = p", "b": "p + q = x", "c": "2*p + 2*q = 1"},
            "pq",
            "the equations 'b' and 'c' cannot determine p and q",
        ),
        (
            {"a": "der(x) = p", "b": "p^2 + p = -1"},
            "p",
            "no root of the equation 'b' was found for p",
        ),
        ({"a": "der(x) + x"}, "", "equations.a: an equation has one '='"),
        ({"a": "der(x) = der(p)", "b": "p = x"}, "p", "takes states, and 'p' is not one"),
        ({"a": "next(x) = x"}, "", "a continuous plant has only der(x)"),
    ],
)
def test_a_mistake_names_its_equations_and_variables(equations, variables, words):
    rows = "\n".join(f'{name} = "{text}"' for name, text in equations.items())
    with pytest.raises(SpecError) as refusal:
        plant(f'variables = {list(variables)}\n[equations]\n{rows}\n[outputs]\ny = "x"')
    assert words in str(refusal.value).replace("variables.p", "variables")
    assert refusal.value.place.startswith("plant.toml:") and refusal.value.cure
