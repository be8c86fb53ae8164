"""Matrices that came out of floating point, and threads that share python-flint's precision."""

from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from scipy.stats import ortho_group

from modelspec.analysis import check
from modelspec.analysis.decoupling import decoupling
from modelspec.reading import from_statespace, load
from tests.support.data import EXAMPLES


def turned(A, B, C, seed, decades=0, **signals):
    """The same plant in random coordinates and units, with every digit that rounding leaves."""
    T = ortho_group.rvs(len(A), random_state=seed)
    T *= 10 ** np.random.default_rng(seed).uniform(-decades, decades, (len(A), 1))
    back = np.linalg.inv(T)
    return from_statespace(control.ss(T @ A @ back, T @ B, C @ back, 0), sample_time=0.1, **signals)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hidden", [False, True])
def test_only_an_answer_that_rounding_cannot_change_is_proved(hidden, seed, decades):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=shape) for shape in ((6, 6), (6, 1), (2, 6)))
    if hidden:
        A[:, 0] = C[:, 0] = 0
    answer = decoupling(turned(A, B, C, seed, decades, disturbances=[0]), ["u1"])
    assert (answer.verdict, answer.grade) == (("zeros", "sampled") if hidden else ("ok", "proved"))
    assert answer.invariant_zeros == ((0,) if hidden else ())


def test_a_hidden_mode_of_a_stiff_plant_is_not_proved_absent():
    A, C = np.diag(-np.geomspace(0.01, 100, 24)), np.ones((1, 24))
    A[0, 0], C[0, 0] = 0.5, 0
    answer = decoupling(turned(A, np.ones((24, 1)), C, 0), [])
    assert answer.grade == "sampled"
    assert answer.rounding


def test_faults_are_judged_on_the_plant_that_was_meant():
    A, C = np.diag([0.0, -1, -2]), np.eye(3)
    A[0, 1] = 1
    # The disturbance, a fault that acts just as it does, and one that a new x1 would imitate.
    B = np.array([[0, 0, 1], [0, 0, -1], [1, 3, 0]])
    verdicts = check(turned(A, B, C[[0, 2]], 1, disturbances=[0], faults=[1, 2]))
    alike, fading = verdicts.faults.values()
    assert (alike.detectable, alike.grade) == (False, "sampled")
    assert (fading.detectable, fading.stays_visible) == (True, False)
    assert any("hangs on rounding" in warning for warning in verdicts.warnings)


def test_threads_do_not_change_a_verdict():
    def verdicts(name):
        return check(load(EXAMPLES / f"{name}.toml")).to_dict()

    plants = ["quadruple_tank", "three_tank", "yuan"]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(verdicts, 2 * plants)) == 2 * list(map(verdicts, plants))
