"""A linear scheme must not say 'healthy' where the error of linearising would hide a fault."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import symfdi
from modelspec.model import ObserverSpec
from tests.support.diagnosing import alarmed, diagnose, example
from tests.support.toolchain import needs_compiler

SCHEMES = ["uio", "detection_filter", "high_gain", "parity"]
RANGED = "faults.push.range = [0, 0.2]"


@cache
def excursion(scheme="uio", fault=RANGED, unit=1, more=""):
    """At its nominal point, but for the samples from 60 to 140."""
    return symfdi.loads(f"""
        name = "cell"
        sample_time = 1
        inputs.u.nominal = 0
        states.x = {{ initial = 0, range = [{-unit}, {unit}] }}
        dynamics.x = "{unit}*(u^2 + {"push" if fault else 0}) - x"
        {fault}
        outputs.y = {{ equation = "x", noise = {1e-3 * unit} }}
        observers.main.scheme = "{scheme}"
        [scenarios.away]
        duration = 220
        inputs.u = "0.9*(step(t - 60) - step(t - 140))"
        {more}
    """)


@pytest.mark.parametrize(
    "model",
    [
        *({"scheme": scheme} for scheme in SCHEMES),
        {"unit": 1e-6},
        {"unit": 1e6, "fault": "faults.push = {}"},
        {"fault": ""},
    ],
    ids=str,
)
def test_it_is_invalid_while_the_plant_is_away_and_then_recovers(model):
    status = diagnose(excursion(**model), "away")[1].status
    assert set(status[:60]) == set(status[165:]) == {"healthy"}
    assert set(status[70:140]) == {"invalid"}


def test_an_allowance_that_swamps_the_noise_but_no_gross_fault_is_not_invalid():
    model = excursion(fault="faults.push.range = [0, 20]")
    assert set(diagnose(model, "away")[1].status) == {"healthy"}


def test_a_gross_fault_that_comes_meanwhile_is_never_healthy():
    status = diagnose(excursion(more='faults.push = "0.1*step(t - 90)"'), "away")[1].status
    assert "healthy" not in status[90:] and status[-1] == "isolated"


@pytest.mark.parametrize("size", [0.1, -0.1])
def test_there_is_no_distance_at_which_a_gross_fault_is_healthy(size):
    observer = symfdi.build(excursion(fault="faults.push.range = [-0.2, 0.2]"), backend="python")
    noise = np.random.default_rng(0).normal(0, 1e-3, (120, 1))
    for u in np.arange(0.1, 0.25, 0.01):
        observer.reset()
        run = observer.run(np.full((120, 1), u), u**2 + size + noise)
        assert run.status[-1] != "healthy", u


def test_an_alarm_stands_while_the_plant_is_away():
    run = diagnose(excursion(more='faults.push = "0.1*step(t - 30)"'), "away")[1]
    assert set(run.status[40:]) == {"isolated"}


@pytest.mark.parametrize("fault", ["voltmeter", "resistance", "ammeter", "cooling"])
def test_a_faulty_battery_is_never_healthy(fault):
    log, run = diagnose(example("battery", '[observers.linear]\nscheme = "uio"'), fault)
    assert not alarmed(run)[log.time < 300].any()
    assert "healthy" not in run.status[10:]


def test_a_running_motor_that_was_linearised_at_rest_is_invalid():
    model = symfdi.load(Path(__file__).parents[3] / "support/plants/induction_motor.toml")
    model = replace(model, observers=(ObserverSpec(scheme="uio"),))
    log = symfdi.simulate(model, replace(model.scenarios["healthy"], duration=0.06))
    observer = symfdi.build(model, backend="python")
    assert any("linearised" in note for note in observer.design.program.notes)
    run = observer.run(log.inputs, log.outputs)
    assert not alarmed(run).any() and set(run.status[10:]) == {"invalid"}


def test_three_tanks_near_their_nominal_point_are_judged_throughout():
    assert set(diagnose(example("three_tank"), "healthy", "uio")[1].status) == {"healthy"}


@needs_compiler
def test_c_is_invalid_at_the_same_samples():
    model = excursion(scheme="uio")
    log, python = diagnose(model, "away")
    c = symfdi.build(model, backend="c").run(log.inputs, log.outputs)
    np.testing.assert_array_equal(c.status, python.status)
