"""The monitor keeps what `check` promises, on plants with feedthrough, limits and modes."""

from functools import cache

import numpy as np
import pytest

import symfdi
from codegen.schemes import parity
from modelspec.errors import DesignError
from symfdi.design.observers import designed
from tests.support.data import ROOT, shared_data
from tests.support.diagnosing import alarmed, assert_names_only, diagnose, example
from tests.support.switched_plants import broken_promises


@cache
def plant(name, *changes, scheme="auto"):
    text = (ROOT / "tests" / "support" / "plants" / f"{name}.toml").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return symfdi.loads(f'{text}\n[observers.monitor]\nscheme = "{scheme}"')


@pytest.mark.parametrize("scheme", ["uieko", "parity", "uio"])
@pytest.mark.parametrize("course", ["sin(t)", "step(t - 20.01) - 2*step(t - 40.09)"])
def test_a_measured_disturbance_may_change_within_a_sample(scheme, course):
    model = plant("feedthrough", "sin(t)", course, scheme=scheme)
    assert set(diagnose(model, "healthy")[1].status) == {"healthy"}


def test_check_states_that_leak():
    """A ramp through a lag of 10 samples gives (1 + 1/60) / 2 of what a step does, nearly."""
    sampling = symfdi.check(plant("feedthrough")).to_dict()["decoupling"]["sampling"]
    assert sampling["leak"] == pytest.approx(0.5083, abs=1e-3)


@pytest.mark.parametrize("scenario", ["healthy", "rough"])
def test_an_accelerometer_on_a_rough_road_is_silent(scenario):
    assert not alarmed(diagnose(plant("rough_road"), scenario)[1]).any()


@pytest.mark.parametrize("scheme", ["uieko", "parity"])
def test_a_jam_behind_a_rate_limit_stays_a_candidate(scheme):
    _, run = diagnose(plant("jam", scheme=scheme), "gear")
    assert not alarmed(run)[:100].any() and alarmed(run)[-1]
    assert run.candidates[alarmed(run), run.faults.index("gear")].all()


@pytest.mark.parametrize("scheme", ["uieko", "parity"])
def test_an_exact_equation_does_not_hide_a_drift(scheme):
    log, run = diagnose(plant("drift", scheme=scheme), "gps")
    assert_names_only(log, run, "gps")
    assert alarmed(run)[1500:].all()


def test_a_branch_behind_an_equality_has_its_own_verdict():
    verdicts = symfdi.check(plant("clutch"))
    modes = {mode["where"]: mode["decoupling"]["verdict"] for mode in verdicts.to_dict()["modes"]}
    assert modes == {"0 ≤ mode < 1": "ok", "mode = 1": "rank"}
    assert any("fails where mode = 1" in warning for warning in verdicts.warnings)


def test_a_fault_that_shows_in_one_mode_is_detectable_there():
    found = symfdi.check(plant("valve")).to_dict()
    modes = {mode["where"]: mode["faults"]["clog"]["detectable"] for mode in found["modes"]}
    assert modes == {"0 ≤ open < 1": False, "open = 1": True}
    assert found["faults"]["clog"]["detectable"]
    assert found["faults"]["clog"]["smallest"]["step"] < 0.2
    assert 0.002 < found["faults"]["bias"]["smallest"]["step"] < 0.01  # its noise is 0.002


def test_a_run_that_the_monitor_cannot_judge_gives_no_smallest_fault():
    model = plant("valve", "[outputs]", "[scenarios.healthy]\nduration = 900\n[outputs]")
    assert any("not known" in warning for warning in symfdi.check(model).warnings)


def test_check_warns_of_a_fault_that_the_uncertainty_hides():
    verdicts = symfdi.check(plant("uncertain_motor"))
    assert verdicts.faults["winding"].smallest.step > 0.6
    assert any(w.startswith("winding is detectable in theory") for w in verdicts.warnings)
    exact = symfdi.check(plant("uncertain_motor", "uncertainty = 0.05", "uncertainty = 0"))
    assert exact.faults["winding"].smallest.step < 0.1 and not exact.warnings


def test_check_warns_of_a_pair_that_parts_only_in_theory():
    warnings = symfdi.check(example("tclab")).warnings
    assert any("heater1 can be told from sensor1 in theory" in warning for warning in warnings)


def test_an_uncertainty_in_percent_gets_a_warning():
    model = plant("valve", "c = 0.05", "c = { value = 0.05, uncertainty = 5 }")
    assert any("`uncertainty` of c is over 1" in w for w in symfdi.check(model).warnings)


@pytest.mark.parametrize("name", ["jam", "feedthrough"])
def test_the_smallest_fault_agrees_with_evaluate(name):
    (measured,) = symfdi.evaluate(plant(name), runs=60, workers=1).observers.values()
    for fault, verdict in symfdi.check(plant(name)).faults.items():
        assert 0.5 < verdict.smallest.step / measured.faults[fault].smallest.detected < 2
        ramps = measured.faults[fault].ramps
        assert ramps.outcomes["isolated"] + ramps.outcomes["ambiguous"] > 0.8 * len(ramps.runs)
        assert ramps.detection_delay.worst > measured.faults[fault].detection_delay.median


def test_check_refuses_what_cannot_be_built_and_auto_moves_on(monkeypatch):
    def refuse(*_):
        raise DesignError("its error does not die out", "Sample faster.")

    text = plant("feedthrough").source.text
    monkeypatch.setattr("codegen.schemes.uieko.design", refuse)
    assert "does not die out" in symfdi.check(symfdi.loads(text.replace("auto", "uieko"))).obstacle
    verdicts = symfdi.check(symfdi.loads(text))
    assert (verdicts.obstacle, verdicts.choice.scheme) == (None, "parity")
    monkeypatch.setattr(parity, "design", refuse)
    assert symfdi.check(symfdi.loads(text + "\n")).obstacle


def test_the_aircraft_has_residuals_that_ignore_each_fault():
    model = symfdi.load(shared_data("aircraft.toml", "cases/linear"))
    made = designed(model, model.observer(None).name)
    assert len(made.filters) == 9
    for found in made.filters.values():
        assert np.abs(np.linalg.eigvals(found.sampled.F)).max() < 1


@pytest.mark.parametrize("seed", [1, 2, 5])
@pytest.mark.thorough
def test_a_random_plant_is_silent_when_healthy_and_keeps_its_faults(seed):
    assert not list(broken_promises(seed))


def test_check_warns_of_a_bias_that_can_creep_through_its_range():
    """The plant's own integrator takes up a slow ramp, and not a step."""
    spec = """
    name = "cart"
    sample_time = 0.1
    inputs.speed = { range = [-1, 1] }
    states.x = { range = [-50, 50], noise = 0.005 }
    faults.bias = { sensor = "y", range = [-0.2, 0.2] }
    dynamics.x = "speed"
    outputs.y = { equation = "x", noise = 0.005 }
    """
    verdicts = symfdi.check(symfdi.loads(spec))
    least = verdicts.faults["bias"].smallest
    assert least.step < 0.1 and least.rate * least.within > 0.2
    assert any("If bias grows slowly" in warning for warning in verdicts.warnings)
    assert "With noise, less is possible for bias" in verdicts.text()
    assert not symfdi.check(symfdi.loads(spec.replace("0.005 }", "1e-5 }", 1))).warnings


def test_a_stuck_valve_is_sized_against_the_valves_range():
    spec = """
    name = "coil"
    sample_time = 1
    inputs.valve = { range = [0, 100] }
    faults.jam = { actuator = "valve", kind = "stuck" }
    dynamics.T = "0.02*valve - 0.1*T"
    outputs.T = { noise = 0.3 }
    """
    verdicts = symfdi.check(symfdi.loads(spec))
    assert 0.5 < verdicts.faults["jam"].smallest.step < 10 and not verdicts.warnings
