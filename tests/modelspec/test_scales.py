"""The sizes and default noise that follow from a spec."""

import numpy as np
import pytest

from modelspec.reading import loads
from modelspec.scales import scales

HEAD = 'name = "m"\nsample_time = 0.1\noutputs.y = { equation = "seen", noise = 0.01 }\n'


def test_a_state_that_the_nominal_point_hides_wanders_as_little_as_elsewhere():
    def wander(speed):
        spec = f"""
        inputs.speed = {{ range = [-100, 100], nominal = {speed} }}
        states = {{ seen = {{ range = [-1, 1] }}, hidden = {{ range = [-1, 1] }} }}
        dynamics = {{ seen = "speed*hidden - seen", hidden = "-hidden" }}
        """
        return scales(loads(HEAD + spec)).state_noise[1]

    assert wander(0) < 3 * wander(50)


def test_the_swing_of_a_slow_lag_is_its_steady_gain():
    spec = 'inputs.u = { range = [-10, 10] }\ndynamics.seen = "(0.5*u - seen)/3"'
    assert scales(loads(HEAD + spec)).swing == pytest.approx(np.array([5]), rel=1e-3)
