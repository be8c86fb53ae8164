"""The running banks, on plants that SciPy simulates."""

from functools import cache

import numpy as np
import pytest

import symfdi
from modelspec.analysis.isolability import isolable_from
from tests.support.diagnosing import (
    alarmed,
    assert_names_only,
    candidates,
    diagnose,
    example,
    replay,
)
from tests.support.random_plants import random_plant
from tests.support.toolchain import needs_compiler

SCHEMES = ["uio", "detection_filter", "high_gain", "parity"]


@cache
def case(seed, scheme="parity", **shape):
    plant = random_plant(seed, **shape)
    return plant, plant.model(scheme)


@pytest.mark.parametrize(("seed", "scheme"), list(enumerate(SCHEMES, 40)))
@pytest.mark.thorough
def test_default_options_diagnose_a_plant_in_wild_units(seed, scheme):
    plant, model = case(seed, scheme, disturbances=1, sparse=False)
    u, y, _ = plant.simulate(200, disturbance=1000)
    assert set(replay(model, u, y).status) == {"healthy"}
    for fault in plant.faults:
        run = replay(model, *plant.simulate(160, fault, onset=80.4)[:2])
        assert not alarmed(run)[:80].any()
        assert run.candidates[90:, run.faults.index(fault)].all()
        assert candidates(run) == set(plant.faults) - set(isolable_from(model, fault))


def test_a_larger_disturbance_does_not_change_a_discrete_residual():
    plant = random_plant(1, discrete=True, disturbances=2, sparse=False)
    model = plant.model("uio")
    small, large = (replay(model, *plant.simulate(100, disturbance=d)[:2]) for d in (1, 1000))
    own = slice(len(plant.C))
    assert np.abs((large.residuals - small.residuals)[:, own] / plant.output_unit).max() < 1e-9
    np.testing.assert_allclose(large.levels, small.levels, atol=1e-2)


def test_uio_estimates_the_state_and_the_disturbance():
    model = example("dc_motor", '[observers.linear]\nscheme = "uio"')
    log, run = diagnose(model, "healthy", "linear")
    assert not alarmed(run).any()
    assert (np.abs(run.state - log.states)[300:].max(axis=0) < [0.02, 0.5, 0.005]).all()
    assert np.sqrt(np.mean((run.disturbances[301:] - log.disturbances[300:-1]) ** 2)) < 0.03


def test_the_tested_residual_is_white_with_unit_variance():
    random = np.random.default_rng(0)
    model = symfdi.loads("""
        name = "plant"
        time = "discrete"
        sample_time = 1
        [states]
        x1 = { noise = 0.3 }
        x2 = { noise = 0.1 }
        [outputs]
        y1 = { noise = 0.2 }
        y2 = { noise = 0.05 }
        [linear]
        A = [[0.9, 0.5], [0, 0.7]]
        C = [[1, 0], [1, 1]]
        E = [[0], [1]]
        [observers.main]
        scheme = "parity"
    """)
    x, y = np.zeros(2), []
    for _ in range(3000):
        y.append(random.normal([x[0], x.sum()], [0.2, 0.05]))
        x = [[0.9, 0.5], [0, 0.7]] @ x + random.normal(0, [0.3, 50])
    (r,) = replay(model, np.zeros((3000, 0)), np.array(y)).residuals[20:].T
    assert r.var() == pytest.approx(1, abs=0.08)
    assert max(abs(np.mean(r[lag:] * r[:-lag])) for lag in (1, 2, 3)) < 0.06


def test_missing_and_absurd_samples_raise_no_alarm():
    plant, model = case(40, "uio", disturbances=1, sparse=False)
    u, y, x = plant.simulate(300)
    y[np.random.default_rng(0).random(y.shape) < 0.05] = np.nan
    y[50:100, 0], y[120:140], y[180, 1], u[220:225] = np.nan, np.nan, 1e300, np.nan
    run = replay(model, u, y)
    assert not alarmed(run).any()
    assert np.abs((run.state - x) / plant.state_unit)[-20:].max() < 1
    assert set(run.status[120:140]) == {"invalid"} and run.status[-1] == "healthy"
    assert np.isfinite(run.state).all() and np.isfinite(run.residuals).all()


def test_an_unknown_input_that_feeds_through_raises_no_alarm():
    model = symfdi.loads("""
        name = "plant"
        sample_time = 1
        linear = { A = [[-1]], B = [[1]], C = [[1]], D = [[1]] }
        observers.main.scheme = "uio"
    """)
    time = np.arange(60.0)[:, None]
    y = np.where(time < 30, 0, 2 - np.exp(30 - time))
    run = replay(model, np.where(time == 30, np.nan, time > 30), y)
    assert not alarmed(run).any() and run.status[-1] == "healthy"


def test_a_huge_disturbance_in_a_gap_raises_no_alarm():
    plant, model = case(43, "parity", disturbances=1, sparse=False)
    u, y, _ = plant.simulate(120, disturbance=1e5)
    y[40:50], y[50, 0] = np.nan, np.nan
    assert not alarmed(replay(model, u, y)).any()


def test_the_state_converges_at_the_requested_pole():
    plant = random_plant(3, discrete=False, disturbances=0, sparse=False)
    plant.C, plant.D = np.eye(len(plant.C), len(plant.A)) + 0.5, 0 * plant.D
    poles = (-np.linspace(0.1, 0.6, len(plant.A)) / plant.period).tolist()
    u, y, x = plant.simulate(80, noise=0)
    error = np.abs(replay(plant.model("uio", f"poles = {poles}"), u, y).state - x)[:, 0]
    assert error[79] / error[69] == pytest.approx(np.exp(-1), rel=0.02)


def test_losing_the_last_redundancy_is_invalid_and_not_healthy():
    plant, model = case(43, "parity", disturbances=1, sparse=False)
    u, y, _ = plant.simulate(60)
    y[30:, plant.disturbances :] = np.nan
    assert set(replay(model, u, y).status[33:]) == {"invalid"}


def test_an_alarm_lasts_as_long_as_its_fault():
    plant, model = case(43, "parity", disturbances=1, sparse=False)
    u, y, _ = plant.simulate(400)
    y[50:300] += 30 * plant.noise * plant.output_unit * plant.into_outputs[:, -1]
    run = replay(model, u, y)
    assert run.candidates[60:300, -1].all()
    assert run.status[-1] == "healthy"


def test_a_position_sensors_bias_is_not_forgotten():
    model = example("dc_motor", '[observers.linear]\nscheme = "uio"')
    assert_names_only(*diagnose(model, "encoder", "linear"), "encoder")


def test_an_alarm_outlasts_a_model_error_that_grows():
    model = symfdi.loads("""
        name = "cell"
        sample_time = 1
        inputs.u.nominal = 0
        states.x.initial = 0
        dynamics.x = "u + u^2 - x"
        faults.bias.sensor = "y"
        outputs.y = { equation = "x", noise = 1e-3 }
        observers.main.scheme = "uio"
        [scenarios.bias]
        duration = 300
        inputs.u = "clip((t - 100)/100, 0, 1)"
        faults.bias = "0.01*step(t - 50)"
    """)
    log, run = diagnose(model, "bias")
    assert not alarmed(run)[log.time < 50].any()
    assert run.levels[-50:, 0].max() < 0.3 and alarmed(run)[log.time > 55].all()


def test_signals_in_a_chain_cost_one_residual_between_them():
    model = symfdi.loads("""
        name = "plant"
        sample_time = 0.1
        [linear]
        A = [
            [-1, 0, 0, 0, 0, 0], [1, -2, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0],
            [0, 1, 0, -3, 0, 1], [0, 1, 0, 0, -2, 2], [0, 0, 0, 0, 0, -1],
        ]
        C = [[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 1, 0]]
        E = [[1, 0], [0, 1], [0, 0], [0, 0], [0, 0], [0, 0]]
        F = [[0, 0, 0], [0, 0, 0], [0, 0, 0], [1, 1, 0], [0, 2, 0], [0, 0, 1]]
        [scenarios.f1]
        duration = 20
        disturbances = { d1 = "50*step(t - 3.04) + 20*sin(2*t)", d2 = "9*step(t - 6.07)" }
        faults = { f1 = "step(t - 12)" }
        [scenarios.f2]
        extends = "f1"
        faults = { f1 = 0, f2 = "step(t - 12)" }
    """)
    for fault, expected in (("f1", {"f1"}), ("f2", {"f2", "f3"})):
        log, run = diagnose(model, fault)
        assert not alarmed(run)[log.time < 12].any()
        assert candidates(run) == expected


@needs_compiler
def test_c_gives_the_same_results():
    plant, model = case(41, "detection_filter", disturbances=1, sparse=False)
    u, y, _ = plant.simulate(120, "f1", onset=60)
    y[30, 0] = np.nan
    python, c = replay(model, u, y), symfdi.build(model, backend="c").run(u, y)
    assert list(c.status) == list(python.status)
    np.testing.assert_allclose(c.npd, python.npd, atol=1e-7)
    np.testing.assert_allclose(c.levels, python.levels, rtol=1e-3, atol=1e-3)


def separate_lags(options, faults, acting):
    """Each fault drives a measured state of its own; those `acting` begin together."""
    model = symfdi.loads(f"""
        name = "lags"
        sample_time = 0.1
        observers.main = {{ {options} }}
        faults = {{ {faults} }}
        [linear]
        A = {np.diag([-1, -2, -3, -4]).tolist()}
        C = {np.eye(4).tolist()}
        F = {np.eye(4).tolist()}
        [scenarios.both]
        duration = 15
        faults = {{ {", ".join(f'{fault} = "step(t - 3)"' for fault in acting)} }}
    """)
    return diagnose(model, "both")[1]


@pytest.mark.parametrize(
    ("options", "faults"),
    [
        ('scheme = "high_gain"', 'a.group = "one", b.group = "one", c = {}, d = {}'),
        ('scheme = "high_gain", eliminate_last = true', "a = {}, b = {}, c = {}, d = {}"),
        ('scheme = "uio"', "a = {}, b = {}, c = {}, a_b = {}"),
    ],
    ids=["a subsystem is a pair", "elimination is asked for", "a fault has a pair's name"],
)
def test_two_faults_are_named_as_a_pair(options, faults):
    run = separate_lags(f"{options}, max_faults = 2", faults, "ac")
    assert {run.faults[row.argmax()] for row in run.candidates[run.status == "isolated"]} == {"a+c"}
