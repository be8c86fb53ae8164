"""A measured log of a Temperature Control Lab, with faults added to it."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import cont2discrete, dlsim

import symfdi
from modelspec.reading import with_parameters
from tests.support.data import shared_data
from tests.support.diagnosing import alarmed, candidates, example, replay

PUBLISHED = {"a1": 0.00317, "a2": 0.00164, "U": 0.00542, "Us": 0.0011, "tau": 15.3, "Ta": 23.4}
WRONG_BY = np.array([2, 0.5, 0.5, 2, 2, 0.5])


@cache
def measured():
    log = np.loadtxt(shared_data("tclab-healthy-1s.txt"), delimiter=",", skiprows=1)
    return log[:, 1:3], log[:, 3:5]


def rough_tclab(factors):
    guesses = np.array(list(PUBLISHED.values())) * factors
    return with_parameters(example("tclab"), dict(zip(PUBLISHED, guesses.tolist(), strict=True)))


def tclab_response(u, start, a1, a2, U, Us, tau, Ta):
    A = np.array([[-U - Us, Us, 0, 0], [Us, -U - Us, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]])
    A[2:] /= tau
    B = np.array([[a1, 0, U * Ta], [0, a2, U * Ta], [0, 0, 0], [0, 0, 0]])
    plant = cont2discrete((A, B, np.eye(4)[2:], np.zeros((2, 3))), 1)
    return dlsim(plant, np.c_[u, np.ones(len(u))], x0=np.r_[start, start])[1]


def test_the_tclab_fit_is_as_good_as_the_published_one():
    u, y = measured()
    result = symfdi.calibrate(
        rough_tclab(1 / WRONG_BY), shared_data("tclab-healthy-1s.txt"), fit=PUBLISHED
    )
    fitted = {name: parameter.value for name, parameter in result.parameters.items()}
    ours, theirs = (np.std(tclab_response(u, y[0], **p) - y, mean=0) for p in (fitted, PUBLISHED))
    assert ours <= theirs
    assert fitted == pytest.approx(PUBLISHED, rel=0.05)
    assert any("too short" in warning for warning in result.warnings)


@cache
def tclab_monitor():
    u, y = (signal[:419] for signal in measured())
    log = {"time": np.arange(419.0), "Q1": u[:, 0], "Q2": u[:, 1], "T1": y[:, 0], "T2": y[:, 1]}
    return symfdi.calibrate(rough_tclab(WRONG_BY), log, fit=PUBLISHED).model


def test_calibrated_on_most_of_the_tclab_log_it_is_silent_on_the_rest():
    assert set(replay(tclab_monitor(), *measured()).status) == {"healthy"}


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("offset", "samples"), [(2, 150), (-2, 3), (-3, 5)])
def test_it_names_a_biased_sensor_and_a_dropout(side, offset, samples):
    u, y = measured()
    y = y.copy()
    y[450 : 450 + samples, side] += offset
    run = replay(tclab_monitor(), u, y)
    assert not alarmed(run)[:450].any()
    assert candidates(run, 458) == {f"sensor{side + 1}"}
    assert run.status[-1] == ("isolated" if samples > 5 else "healthy")


@pytest.mark.parametrize(("offset", "samples"), [(-2, 1), (-3, 2)])
def test_a_dropout_of_a_sample_or_two_raises_no_alarm(offset, samples):
    u, y = measured()
    y = y.copy()
    y[450 : 450 + samples, 0] += offset
    assert set(replay(tclab_monitor(), u, y).status) == {"healthy"}


@pytest.mark.parametrize("side", [0, 1])
def test_a_weak_heater_stays_a_candidate_with_its_sensor(side):
    u, y = measured()
    lost = np.zeros_like(u)
    lost[430:, side] = u[430:, side] / 2
    run = replay(tclab_monitor(), u, y - tclab_response(lost, [0, 0], **PUBLISHED | {"Ta": 0}))
    assert not alarmed(run)[:430].any()
    assert candidates(run) == {f"heater{side + 1}", f"sensor{side + 1}"}
