"""The paper's three tanks, simulated by SciPy."""

from functools import cache

import numpy as np
import pytest

from codegen.schemes import design
from codegen.schemes.eso.training import SHARES
from modelspec.reading import loads
from symfdi import check
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.eso import (
    HEALTHY,
    eso,
    replay,
    settled,
    tank_observer,
    tank_run,
    tanks,
    verdicts,
)
from tests.support.interpreter import Interpreter

OBSERVERS = ["with_model", "right_b0", "large_b0", "network"]
BOTH_KINDS = ["with_model", "large_b0"]
S13, S32, S20 = (("isolated", fault) for fault in ("s13", "s32", "s20"))
STORIES = {
    "healthy": [HEALTHY],
    "pump_steps": [HEALTHY],
    "s13": [HEALTHY, S13],
    "s32": [HEALTHY, S32],
    "s20": [HEALTHY, S20],
    "sequential": [HEALTHY, S13, S32],
    "cleared": [HEALTHY, S13, HEALTHY],
}


@cache
def example(scenario, noise=True):
    return simulate(tanks(), scenario, noise=noise)


@pytest.mark.parametrize("scenario", STORIES)
@pytest.mark.parametrize("name", OBSERVERS)
def test_each_scenario_is_told_in_time(name, scenario):
    run = example(scenario)
    result = replay(tank_observer(name), run)
    assert settled(result) == STORIES[scenario]
    assert set(result.status[:1000]) == {"healthy"}
    assert list(result.candidates[1150]) == list(run.faults[1150] > 0)
    present = run.faults[-1] > 0
    assert list(result.confidences[-1] >= 0.8) == list(present)
    tolerance = 0.05 if name in ("with_model", "network") else 0.08
    assert result.fault_sizes[-1] == pytest.approx(run.faults[-1], abs=tolerance)


@pytest.mark.parametrize("name", ["right_b0", "large_b0"])
def test_the_extended_states_change_as_the_reference_figures_say(name):
    z2 = replay(tank_observer(name), example("sequential", noise=False)).extended_states
    assert z2[1100] - z2[1000] == pytest.approx([0.0095, -0.0007, -0.0088], abs=1e-4)
    assert z2[2100] - z2[2000] == pytest.approx([-0.0001, -0.0039, 0.0044], abs=1e-4)


@pytest.mark.parametrize("fault", ["s13", "s32", "s20"])
@pytest.mark.parametrize("size", [0.15, 0.47, 0.93])
def test_the_network_gives_sizes_that_it_was_not_trained_on(fault, size):
    assert np.abs(SHARES - size).min() > 0.02
    run = tank_run(f'faults.{fault} = "{size}*step(t - 5)"', 7)
    result = replay(tank_observer("network"), run)
    assert result.fault_sizes[-1] == pytest.approx(run.faults[-1], abs=0.05)


def test_training_is_repeatable_and_the_program_means_the_same_to_the_interpreter():
    run = tank_run('faults.s13 = "0.8*step(t - 2)"', 3.5)
    interpreter = Interpreter(design(tanks(), "network").program)
    last = [interpreter.step(u, y) for u, y in zip(run.inputs, run.outputs, strict=True)][-1]
    assert last.candidates == ("s13",)
    assert replay(tank_observer("network"), run).fault_sizes[-1] == pytest.approx(last.fault_sizes)


@pytest.mark.parametrize("name", BOTH_KINDS)
@pytest.mark.parametrize(
    ("keys", "story"),
    [
        ('faults.s32 = "0.8*step(t - 4) - 0.5*step(t - 10)"', [S32]),
        ('faults.s13 = "0.8*(step(t - 5) - step(t - 5.5))"', [HEALTHY]),
        ('faults = { s13 = "0.5*step(t - 5)", s20 = "0.5*step(t - 5)" }', [("unknown",)]),
        (
            'faults.s13 = "0.5*step(t - 3)"\nfaults.s20 = "0.3*(step(t - 7) - step(t - 11))"',
            [S13, S20, S13],
        ),
        ('faults.s20 = "clip((t - 3)/20, 0, 0.3)"', [S20]),
        ("initial = { h1 = 0.05, h2 = 0.4, h3 = 0.2 }", []),
        (
            "parameters = { a = 1.15e-4, A = 0.0085 }\n"
            'inputs.Q1 = "1e-4 + 8e-5*step(t - 5)*cos(t)"',
            [],
        ),
        (
            'inputs.Q1 = { measure = "y1", setpoint = 0.25, kp = 1e-3, ti = 5 }\n'
            'faults.s32 = "0.5*step(t - 8)"',
            [S32],
        ),
    ],
    ids=[
        "half cleared",
        "brief",
        "two at once",
        "second cleared",
        "ramp",
        "levels cross",
        "wrong model",
        "closed loop",
    ],
)
def test_an_alarm_lasts_as_long_as_its_fault(name, keys, story):
    assert settled(replay(tank_observer(name), tank_run(keys))) == [HEALTHY, *story]


def test_with_the_model_a_creeping_fault_is_followed_up_and_down():
    run = tank_run('faults.s13 = "max(0, 0.3 - abs(t - 15)/40)"', 32)
    result = replay(tank_observer("with_model"), run)
    assert settled(result) == [HEALTHY, S13, HEALTHY]
    assert set(result.status[run.faults[:, 0] > 0.1]) <= {"detected", "isolated"}


def test_a_latched_alarm_outlives_its_fault():
    result = replay(eso(tanks(), bandwidth=5, latch=True), example("cleared"))
    assert settled(result) == [HEALTHY, S13]


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_missing_samples_and_outliers_raise_no_alarm(name):
    run = example("pump_steps")
    y = run.outputs.copy()
    y[1:][np.random.default_rng(0).random(y[1:].shape) < 0.2] = np.nan
    y[700], y[1500:1502, 1], y[2500, 0] = 0.9, -5.0, 1e300
    result = replay(tank_observer(name, "python"), run, y)
    assert verdicts(result) == [HEALTHY]
    assert np.isfinite(result.state).all()


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_a_fault_that_begins_in_a_long_gap_is_found_after_it(name):
    run = example("s20")
    y = run.outputs.copy()
    y[950:1050, 1] = np.nan
    assert settled(replay(tank_observer(name, "python"), run, y)) == [HEALTHY, ("invalid",), S20]


def test_nonsense_in_the_measurements_is_recovered_from():
    run = example("healthy")
    y = run.outputs.copy()
    y[500:510] = 1e300
    result = replay(tank_observer("with_model", "python"), run, y)
    assert verdicts(result) == [HEALTHY, ("invalid",), HEALTHY]
    assert np.isfinite(result.levels).all()


NO_EQUATIONS = """
name = "tanks"
sample_time = 0.01
inputs = ["Q1", "Q2"]
faults = ["s13", "s32"]
outputs = { h1.noise = 5e-5, h2.noise = 5e-5, h3.noise = 5e-5 }
[observers.eso]
scheme = "eso"
bandwidth = 5
b0 = { h1.Q1 = 635, h2.Q2 = 635 }
rules.s13 = [{ h1 = "large_positive", h2 = "zero", h3 = "large_negative" }]
"""
RULE_32 = 'rules.s32 = [{ h1 = "zero", h2 = "large_negative", h3 = "large_positive" }]'


@cache
def without_equations(more=""):
    return build(loads(NO_EQUATIONS + more), backend="python")


@pytest.mark.parametrize("scenario", ["pump_steps", "sequential", "cleared", "s20"])
def test_a_spec_needs_no_equations(scenario):
    observer = without_equations(RULE_32)
    story = [HEALTHY, ("unknown",)] if scenario == "s20" else STORIES[scenario]
    assert settled(replay(observer, example(scenario))) == story


def test_check_says_that_a_spec_without_equations_has_no_verdicts():
    found = check(loads(NO_EQUATIONS))
    assert list(found.to_dict()["sections"]) == ["eso"]
    assert "The spec has no equations" in found.text()
    assert {fault.detectable for fault in found.faults.values()} == {None}


@pytest.mark.parametrize(
    ("name", "nominal"), [("with_model", "may each be 20% wrong"), ("large_b0", "input gain b0")]
)
def test_check_describes_the_design_and_repeats_its_cautions(name, nominal):
    found, notes = check(tanks(), name), tank_observer(name).design.program.notes
    text = " ".join(found.text().split())
    for words in (nominal, "bandwidth is 5 rad/s", "noise are about s13 = 0.0", *notes):
        assert words in text
    section = found.to_dict()["sections"]["eso"]
    assert section["notes"] == list(notes)
    assert set(section) > {"notes", "L", "orders"} and section["bandwidth"] == 5
    assert "on a healthy plant" in notes[0]
    assert any("only abrupt faults" in note for note in notes) == ("b0" in section)


def test_a_fault_that_nothing_describes_stays_a_candidate():
    assert "Every alarm will list s32" in without_equations().design.program.notes[-1]
    result = replay(without_equations(), example("s13"))
    assert verdicts(result) == [HEALTHY, ("detected", "s13", "s32")]
