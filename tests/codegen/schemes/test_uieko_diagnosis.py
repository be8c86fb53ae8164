"""What the default observer says, untuned, of simulated and measured plants."""

from functools import cache

import numpy as np
import pytest

from codegen.schemes import design
from modelspec.errors import DesignError, SpecError
from modelspec.reading import load, loads
from symfdi.simulation import simulate
from tests.support.data import ROOT, shared_data
from tests.support.diagnosing import (
    alarmed,
    assert_names_only,
    candidates,
    diagnose,
    example,
    replay,
)

ISOLABLE = {
    "three_tank": ["leak1", "leak2", "clog13", "clog32"],
    "tclab": ["sensor1", "sensor2"],
    "dc_motor": ["winding", "tachometer", "encoder"],
    "battery": ["resistance", "short", "cooling", "voltmeter", "ammeter"],
    "reactor": ["fouling", "catalyst", "pump", "thermocouple"],
    "vehicle": ["steer", "gyro", "acc"],
    "pendulum": ["act", "s1", "s2"],
    "induction_motor": ["stator", "sa"],
}


@cache
def plant(name):
    path = ROOT / "tests" / "support" / "plants" / f"{name}.toml"
    return load(path) if path.exists() else example(name)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            x,
            marks=[pytest.mark.thorough]
            * (x in ("vehicle", "induction_motor", "battery", "reactor")),
        )
        for x in ISOLABLE
    ],
)
def test_each_fault_is_isolated_and_health_raises_nothing(name):
    assert set(diagnose(plant(name), "healthy")[1].status) == {"healthy"}
    for fault in ISOLABLE[name]:
        assert_names_only(*diagnose(plant(name), fault), fault)


def test_a_small_fault_of_a_motor_declared_at_rest_is_found_and_stays_found():
    """The detector soon takes it for flux, and one sample's estimate of it is mostly noise."""
    spec = plant("induction_motor").source.text.replace("2e-4", "1e-4").replace("0.02", "0.05")
    spec += """
    [scenarios.warm]
    duration = 0.1
    initial = { ia = 7, ib = -6, fa = 0, fb = -0.97, w = 150 }
    inputs = { ua = "325*cos(314*t)", ub = "325*sin(314*t)" }
    disturbances.TL = 25
    faults.stator = "0.3*step(t - 0.05)"
    """
    log, run = diagnose(loads(spec), "warm")
    assert_names_only(log, run, "stator")
    assert alarmed(run)[550:].all()


def test_a_fault_that_enters_squared_is_not_ruled_out():
    more = '[scenarios.large]\nextends = "healthy"\nfaults.ammeter = "-2*step(t - 300)"'
    assert_names_only(*diagnose(example("battery", more), "large"), "ammeter")


@pytest.mark.parametrize(
    ("name", "fault", "size"),
    [
        ("dc_motor", "tachometer", "10*(step(t - 0.3) - step(t - 0.6))"),
        ("battery", "short", "0.1*(step(t - 300) - step(t - 600))"),
    ],
)
def test_an_alarm_ends_with_a_fault_whose_size_is_noisy(name, fault, size):
    more = f'[scenarios.passing]\nextends = "healthy"\nfaults.{fault} = "{size}"'
    _, run = diagnose(example(name, more), "passing")
    assert alarmed(run)[330:600].all()
    assert not alarmed(run)[750:].any()


def test_a_faults_size_is_estimated():
    _, run = diagnose(example("three_tank"), "clog13")
    assert run.fault_sizes[150:, 2].mean() == pytest.approx(-0.5, abs=0.01)


def two_lags(state=1.0, output=1.0, time=1.0, more=""):
    return loads(
        f"""
        name = "lags"
        sample_time = {0.1 * time!r}
        inputs.u = {{}}
        states = {{ a = {{}}, b = {{}} }}
        faults = {{ push = {{}}, pump = {{ actuator = "u" }}, bias = {{ sensor = "y2" }} }}
        dynamics.a = "(-a + {state!r}*(u + 2*push))/{time!r}"
        dynamics.b = "(a/{state!r} - 0.5*b)/{time!r}"
        outputs.y1 = {{ equation = "a/{state!r}", noise = 0.01 }}
        outputs.y2 = {{ equation = "{output!r}*b", noise = {0.01 * output!r} }}
        [scenarios.healthy]
        duration = {40 * time!r}
        initial = {{ a = {300 * state!r}, b = -2000 }}
        inputs.u = "sin(t/{time!r})"
        [scenarios.pump]
        extends = "healthy"
        faults.pump = "step(t - {20 * time!r})"
        [scenarios.bias]
        extends = "healthy"
        faults.bias = "{0.3 * output!r}*step(t - {20 * time!r})"
        """
        + more
    )


@pytest.mark.parametrize("units", [(1e-8, 1e6, 1e-3), (1e7, 1e-9, 1e3)])
def test_the_diagnosis_does_not_depend_on_units(units):
    _, plain = diagnose(two_lags(), "bias")
    log, scaled = diagnose(two_lags(*units), "bias")
    assert_names_only(log, scaled, "bias")
    np.testing.assert_allclose(scaled.levels, plain.levels, rtol=1e-3, atol=1e-3)


def test_faults_that_cannot_be_told_apart_stay_candidates_together():
    _, run = diagnose(two_lags(), "pump")
    assert (run.status[-1], candidates(run)) == ("detected", {"push", "pump"})


def test_two_faults_at_once_fit_no_declared_one():
    both = '[scenarios.both]\nextends = "pump"\nfaults.bias = "step(t - 20)"'
    _, run = diagnose(two_lags(more=both), "both")
    assert set(run.status[230:]) == {"unknown"}


PASSING = """
[scenarios.passing]
extends = "healthy"
duration = 450
faults = { clog13 = "-0.5*(step(t - 100) - step(t - 200))", leak2 = "1e-5*step(t - 350)" }
[observers.plain]
[observers.latched]
latch = true
"""


def test_an_alarm_ends_with_its_fault_and_the_next_is_judged_afresh():
    _, run = diagnose(example("three_tank", PASSING), "passing")
    assert candidates(run, 199) == {"clog13"}
    assert set(run.status[260:350]) == {"healthy"}
    assert candidates(run) == {"leak2"}


def test_a_latched_alarm_never_ends():
    _, run = diagnose(example("three_tank", PASSING), "passing", "latched")
    assert alarmed(run)[110:].all()


def test_an_alarm_outlasts_the_residual_of_a_fault_that_the_detector_absorbs():
    log = simulate(plant("dc_motor"), "healthy")
    log.outputs[300:800, 2] += 0.1
    run = replay(plant("dc_motor"), log.inputs, log.outputs)
    assert run.levels[700:800, 0].max() < 1
    assert set(run.status[310:800]) == {"isolated"}
    assert run.fault_sizes[790, 2] == pytest.approx(0.1, abs=0.01)
    assert set(run.status[860:]) == {"healthy"}


def test_with_no_redundancy_it_never_says_healthy():
    model = loads('name = "m"\nsample_time = 1\nlinear = { A = [[-1]], C = [[1]], E = [[1]] }')
    run = replay(model, np.zeros((30, 0)), np.linspace(0, 1, 30)[:, None])
    assert set(run.status) == {"invalid"}
    np.testing.assert_allclose(run.state[:, 0], np.linspace(0, 1, 30), atol=1e-6)
    assert any("detects nothing" in note for note in design(model).program.notes)


def test_a_disturbance_that_cannot_be_decoupled_is_refused_by_its_condition():
    spec = 'name = "m"\nsample_time = 1\nobservers.a.scheme = "uieko"\n'
    spec += "linear = { A = [[-1, 1], [0, -2]], C = [[1, 0]], E = [[0], [1]] }"
    with pytest.raises(DesignError, match="rank condition"):
        design(loads(spec))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("persistance = 3", "Did you mean 'persistence'"),
        ("R = [1]", "1 values for 2 signals"),
        ("Q = { h4 = 1 }", "'h4' does not belong"),
        ("false_alarm_rate = 2", "observers.a.false_alarm_rate"),
    ],
)
def test_a_bad_option_is_named(option, message):
    with pytest.raises(SpecError, match=message):
        design(example("three_tank", f"[observers.a]\n{option}"))


@pytest.mark.parametrize("sensor", [None, 0, 1])
def test_the_measured_tclab_log(sensor):
    log = np.loadtxt(shared_data("tclab-healthy-1s.txt"), delimiter=",", skiprows=1)
    u, y = log[:, 1:3], log[:, 3:5]
    if sensor is not None:
        y[300:, sensor] += 5
    run = replay(example("tclab"), u, y)
    assert set(run.status[: None if sensor is None else 300]) == {"healthy"}
    if sensor is not None:
        assert set(run.status[305:]) == {"isolated"}
        assert candidates(run) == {f"sensor{sensor + 1}"}


def test_signals_that_vary_within_long_samples_neither_alarm_nor_rule_out_their_fault():
    model = loads(
        """
        name = "coarse"
        sample_time = 0.5
        [linear]
        A = [[-2.1, 0.7, 0], [-1.2, -1.4, 0.9], [0.4, 0, -2.6]]
        C = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        E = [1, -0.6, 0.3]
        F = [[0.2, 1], [1.1, 0.4], [-0.7, 0.9]]
        [outputs]
        y1 = { noise = 1e-5 }
        y2 = { noise = 1e-5 }
        y3 = { noise = 1e-5 }
        [scenarios.healthy]
        duration = 200
        disturbances.d1 = "3*sin(t/3.5) + 5*step(t - 40.2)"
        [scenarios.f1]
        extends = "healthy"
        faults.f1 = "(4 + sin(t/2.5))*step(t - 100.1)"
        """
    )
    assert set(diagnose(model, "healthy")[1].status) == {"healthy"}
    assert_names_only(*diagnose(model, "f1"), "f1")
