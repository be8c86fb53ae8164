"""Missing samples, nonsense, kinks and empty tanks."""

from functools import cache

import numpy as np
import pytest

from modelspec.reading import loads
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.diagnosing import alarmed, candidates, diagnose, example, replay

HARD = """
[scenarios.long]
extends = "healthy"
duration = 500
[scenarios.crossing]
duration = 900
initial = { h1 = 0.1, h2 = 0.55, h3 = 0.3 }
inputs = { Q1 = "5e-5*step(sin(t/100))", Q2 = "5e-5*step(-sin(t/100))" }
[scenarios.level]
duration = 400
initial = { h1 = 0.3, h2 = 0.3, h3 = 0.3 }
inputs = { Q1 = 0, Q2 = 7.2e-5 }
[scenarios.draining]
duration = 1200
inputs = { Q1 = "5e-5*step(t - 1050)", Q2 = 0 }
"""


@cache
def simulated(scenario):
    return simulate(example("three_tank", HARD), scenario)


def spoilt(scenario, spoil):
    log = simulated(scenario)
    u, y = log.inputs.copy(), log.outputs.copy()
    spoil(u, y)
    run = replay(example("three_tank", HARD), u, y)
    for numbers in (run.state, run.residuals, run.levels, run.fault_sizes):
        assert np.isfinite(numbers).all()
    return run


@pytest.mark.parametrize("scenario", ["crossing", "level", "draining"])
def test_kinks_and_empty_tanks_raise_no_alarm(scenario):
    assert set(diagnose(example("three_tank", HARD), scenario)[1].status) == {"healthy"}


@pytest.mark.parametrize("fault", ["leak1", "leak2", "clog13", "clog32"])
def test_scattered_missing_samples_do_not_change_the_diagnosis(fault):
    def spoil(_, y):
        y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan

    run = spoilt(fault, spoil)
    assert not alarmed(run)[:100].any()
    assert run.candidates[alarmed(run), run.faults.index(fault)].all()
    assert candidates(run) == {fault}


def test_a_slow_sensor_is_used_when_it_reports():
    def spoil(_, y):
        y[np.arange(len(y)) % 5 > 0, 1] = np.nan

    run = spoilt("leak2", spoil)
    assert set(run.status[:100]) == {"healthy"}
    # Between its readings, a clog that may change at will can explain whatever tank 2 lost.
    assert candidates(run) == {"leak2", "clog32"}


@pytest.mark.parametrize("signal", ["u", "y"])
def test_it_cannot_judge_without_data_and_recovers(signal):
    def spoil(u, y):
        {"u": u, "y": y}[signal][100:160] = np.nan

    run = spoilt("long", spoil)
    assert set(run.status[100:160]) == {"invalid"}
    assert not alarmed(run).any()
    assert set(run.status[170:]) == {"healthy"}


@pytest.mark.parametrize("value", [-0.05, -5, 1e6, 1e300, -1e308, np.inf])
@pytest.mark.parametrize("signal", ["u", "y"])
@pytest.mark.parametrize("samples", [1, 20])
def test_nonsense_is_never_healthy_for_long_and_is_forgotten(value, signal, samples):
    def spoil(u, y):
        {"u": u, "y": y}[signal][100 : 100 + samples] = value

    run = spoilt("long", spoil)
    assert "healthy" not in run.status[103 : 100 + samples]
    assert set(run.status[300:]) == {"healthy"}


def test_covariances_stay_symmetric_and_positive():
    log, observer = simulated("crossing"), build(example("three_tank", HARD), backend="python")
    for start in range(0, 900, 15):
        observer.run(log.inputs[start : start + 15], log.outputs[start : start + 15])
        covariances = [v for name, v in observer.save()["memories"].items() if name.endswith(".P")]
        assert len(covariances) == 5
        for P in np.reshape(covariances, (5, 3, 3)):
            assert (P == P.T).all()
            assert np.linalg.eigvalsh(P).min() > 0


def test_a_large_leak_that_drags_the_levels_across_a_kink_is_still_followed():
    deep = '[scenarios.deep]\nextends = "long"\nfaults.leak1 = "3.6e-5*step(t - 126)"'
    log, run = diagnose(example("three_tank", HARD + deep), "deep")
    assert (log.states[:, 0] < log.states[:, 2]).any()
    assert set(run.status[150:]) == {"isolated"}
    assert run.fault_sizes[300:, 0] == pytest.approx(3.6e-5, rel=0.03)


def test_a_guessed_input_that_feeds_through_is_no_evidence():
    matrices = "linear = { A = [[-1]], B = [[1]], C = [[1]], D = [[1]] }"
    time = np.arange(60.0)[:, None]
    u, y = np.where(time == 30, np.nan, time > 30), np.where(time < 30, 0, 2 - np.exp(30 - time))
    run = replay(loads(f'name = "plant"\nsample_time = 1\n{matrices}'), u, y)
    assert not alarmed(run).any()
    assert run.status[-1] == "healthy"
