import numpy as np
import pytest
import sympy as sp

from modelspec.derivatives import jacobian, linearisation
from modelspec.numeric import lambdify
from modelspec.reading import parse_expression
from modelspec.reading.library import FUNCTIONS
from modelspec.substitution import with_clamped_roots
from tests.support.specs import one_state

MODEL = one_state("-x", "[parameters]\np = 0.5\n[inputs]\nu = 0")
VARIABLES = sp.symbols("x u p", real=True)
# Each expression, and a point (x, u) on its kink or pole.
CASES = {
    **{f"{name}(x*u)": (0, 1) for name in ("exp", "sin", "cos", "tan", "atan", "sinh", "cosh")},
    "tanh(x - u) + log(x + 1) + log10(u + 1)": (0, 0),
    "sqrt(2*x*u)": (0, 0),
    "x^1.5 + u^0.3": (0, 0),
    "x^p*u": (0, 1),
    "x^u": (0, 1),
    "asin(x) + acos(u)": (1, -1),
    "atan2(x, u)": (0, 0),
    "sqrt(x^2 + u^2)": (0, 0),
    "sqrt((x - u)^2)": (1, 1),
    "abs(x - u)*x": (1, 1),
    "sign(x - u)*sqrt(abs(x - u))": (1, 1),
    "sign(x - u)*abs(x - u)^p": (1, 1),
    "min(x, u^2, 0.5) + max(x^2, u)": (0, 0),
    "sqrt(max(x - u, 0))": (0, 1),
    "clip(3*x, u, 2)": (0, 0),
    "step(x - u)*x^2": (1, 1),
    "where(x > u, sqrt(x - u), u*x)": (1, 1),
    "where(x > 0, u*log(x), 0)": (0, 1),
    "interp(x*u, [0, 0.2, 0.6], [1, 3, 2])": (0.2, 1),
    "interp(x, [0, p, 0.8], [u, 3, 2*p])": (0.5, 1),
    "interp(x, [0, 0.2, 0.6], [1, 3, 2])": (0.6, 1),
    "x*interp_slope(x, [0, 0.2, 0.6], [1, 3, 2])": (0.2, 1),
    "asinh(x*u) + acosh(1 + x^2 + u^2) + atanh(x*u/2)": (0, 0),
    "floor(3*x)*u + mod(5*x, u + 1)": (1, 1.5),
    "interp2(x, u, [0, 0.3, 0.8], [0.2, 0.7], [[1, 3], [2, 7], [0, -1]])": (0.8, 0.7),
    "interp2_slope(x, u, [0, 0.3, 0.8], [0.2, 0.7], [[1, 3], [2, 7], [0, -1]], 1, 0)": (0.3, 0.2),
}


def test_every_function_has_a_case():
    assert all(any(f"{name}(" in text for text in CASES) for name in FUNCTIONS)


@pytest.mark.parametrize("text", CASES)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_slopes_are_right_off_kinks_and_finite_on_them(text):
    expression = parse_expression(MODEL, text, (), ("parameters", "states", "inputs"))
    slopes = jacobian(sp.Matrix([expression]), VARIABLES)
    function, derived = lambdify([VARIABLES], [expression]), lambdify([VARIABLES], list(slopes))
    for point in np.random.default_rng(1).uniform(0.05, 0.75, (12, 3)):
        steps = 1e-6 * np.eye(3)
        differences = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in steps]
        assert derived(point) == pytest.approx(differences, rel=1e-5, abs=1e-7)
    kink = [*CASES[text], 0.5]
    assert np.isfinite(derived(np.array(kink))).all()
    clamped = lambdify([VARIABLES], [with_clamped_roots(slope) for slope in slopes])
    assert np.isfinite(clamped(np.array(kink))).all()
    exact = {symbol: sp.Rational(str(at)) for symbol, at in zip(VARIABLES, kink, strict=True)}
    assert [float(slope) for slope in slopes.xreplace(exact)] == pytest.approx(
        derived(np.array(kink))
    )


def test_an_exponent_with_many_decimals_is_linearised():
    model = one_state("-x^n", "[parameters]\nn = 0.723456789", initial=0.35)
    assert float(linearisation(model).A[0]) == pytest.approx(-0.723456789 * 0.35**-0.276543211)


def test_a_table_has_a_slope_at_its_last_point():
    model = one_state("interp(x, [0, 0.5, 1], [3, 2, 0])", "", initial=1)
    assert linearisation(model).A[0] == -4
