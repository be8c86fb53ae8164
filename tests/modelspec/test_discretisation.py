import control
import numpy as np
import pytest

from modelspec.discretisation import discretise, sampled, zero_order_hold
from modelspec.errors import SpecError
from modelspec.reading import loads
from modelspec.scales import scales
from tests.support.specs import one_state


def plant(equation, top=""):
    return loads(
        f'name = "m"\nsample_time = 1\n{top}\ninputs.u = {{ range = [0, 2] }}\nstates.x = 1\n'
        f'dynamics.x = "{equation}"\noutputs.y = "x"'
    )


@pytest.mark.parametrize(
    ("equation", "top", "method"),
    [
        ("u^2 - x", "", "exact"),
        ("u - x", 'integrator = "rk4"', "rk4"),
        ("u - x", 'time = "discrete"', "discrete"),
        ("-u*x", "", "rk4"),
        ("-100*x^3", "", "exponential"),
        ("u - sign(x)", "", "rk4"),
    ],
)
def test_the_method_follows_the_plant(equation, top, method):
    assert discretise(plant(equation, top)).method == method


def test_a_nonlinear_plant_has_no_exact_discretisation():
    with pytest.raises(SpecError, match="not linear"):
        discretise(plant("-x^3", 'integrator = "exact"'))


def test_a_stiff_plant_gets_enough_substeps_to_be_stable():
    assert 300 / discretise(plant("-100*x^3", 'integrator = "rk4"')).substeps < 2


def test_the_hold_agrees_with_control_in_any_units():
    A = np.random.default_rng(0).normal(size=(4, 4))
    peer = control.ss(A, np.eye(4), np.eye(4), 0).sample(0.3)
    units = 10.0 ** np.array([-9, 0, 4, 9])
    change = units[:, None] / units
    transition, hold = zero_order_hold(A * change, 0.3)
    np.testing.assert_allclose(transition / change, peer.A, atol=1e-13)
    np.testing.assert_allclose(hold / change, peer.B, atol=1e-13)


def test_the_sampled_plant_carries_the_drift_of_a_point_that_is_not_at_rest():
    assert sampled(plant("-x")).drift == pytest.approx([np.exp(-1) - 1])


def test_default_noise_follows_the_outputs_units():
    def noise(gain):
        spec = (
            f'name = "m"\nsample_time = 1\nstates.x = 2\ndynamics.x = "-x"\noutputs.y = "{gain}*x"'
        )
        return scales(loads(spec)).output_noise

    assert noise(1e6) == pytest.approx(1e6 * noise(1))


def test_a_mode_that_outgrows_floating_point_is_refused():
    assert sampled(one_state("300*x")).A[0, 0] == pytest.approx(np.exp(30))
    with pytest.raises(SpecError, match="sample_time: an unstable mode"):
        sampled(one_state("3000*x"))
