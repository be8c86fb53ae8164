"""Fitted exponents, from the spec to a running observer."""

import numpy as np
import pytest

import symfdi
from modelspec.derivatives import linearisation
from tests.support.specs import plant


def drain(outflow):
    return plant(
        f"""
        parameters.p = 0.7234567
        states.x = {{ initial = 0.5, range = [0, 1] }}
        faults.wear = {{ parameter = "p" }}
        dynamics.x = "-{outflow}"
        outputs.y = {{ equation = "x", noise = 0.01 }}
        outputs.z = {{ equation = "x", noise = 0.01 }}
        """
    )


def readings(level):
    return np.zeros((len(level), 0)), np.column_stack([level, level])


@pytest.mark.parametrize("backend", ["lambdified", "python"])
def test_a_tank_with_a_parameter_for_its_exponent_may_show_under_empty(backend):
    rest = 1 - 0.7234567
    level = np.maximum(0.5**rest - rest * 0.1 * np.arange(80), 0) ** (1 / rest)
    run = symfdi.build(drain("x^p"), backend=backend).run(*readings(level - 0.005))
    assert set(run.status) == {"healthy"}


def test_a_parameter_that_is_set_to_a_whole_number_is_no_root():
    observer = symfdi.build(drain("x^p"), parameters={"p": 3})
    level = -1 / np.sqrt(1 + 2 * 0.1 * np.arange(80))
    assert set(observer.run(*readings(level)).status) == {"healthy"}


@pytest.mark.parametrize("exponent", ["p", "0.7234567"])
def test_a_hyperbolic_function_of_a_fitted_power(exponent):
    """SymPy would build a polynomial of degree 7234567 to tell whether it is real."""
    model = drain(f"x^tanh(x^{exponent})")
    ends = np.array([0.5 - 1e-6, 0.5 + 1e-6])
    slope = np.diff(-(ends ** np.tanh(ends**0.7234567))).item() / 2e-6
    assert float(linearisation(model).A[0]) == pytest.approx(slope)
