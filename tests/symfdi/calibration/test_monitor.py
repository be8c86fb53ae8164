"""What the calibrated monitor puts up with, and what it can see."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

import symfdi
from codegen.schemes import resolve
from codegen.schemes.deciding.health import describe
from symfdi.cli import app
from symfdi.design.probing import Probe, level, statistic
from tests.support.diagnosing import alarmed, assert_names_only, example, replay
from tests.support.lag import lag_log
from tests.support.pages import Page

SPEC = """
name = "lag"
sample_time = 0.1
parameters = { gain = 2, tau = 1 }
inputs = ["u"]
dynamics.x = "(gain*u - x)/tau"
outputs.y = { equation = "x", noise = 0.02 }
faults.bias = { sensor = "y", range = [-1, 1] }
faults.weak = { parameter = "gain", range = [-0.01, 0] }
"""


def rough_log(samples, seed=0):
    """With a slow error that the model knows nothing of."""
    log, random = lag_log(samples, seed), np.random.default_rng(seed + 1)
    return log | {"y": log["y"] + lfilter([0.004], [1, -0.98], random.normal(size=samples))}


def with_burst(log, size=0.5):
    return log | {"y": log["y"] + size * ((log["time"] >= 60) & (log["time"] < 66))}


@cache
def rough_result():
    return symfdi.calibrate(symfdi.loads(SPEC), rough_log(1500), fit="gain, tau")


def test_it_is_silent_on_its_own_log_and_on_another():
    assert not rough_result().alarms and not rough_result().suspect
    assert not symfdi.run(rough_result().model, rough_log(3000, seed=5)).alarms


def test_the_smallest_faults_are_those_that_adding_them_to_another_log_shows():
    log, least = rough_log(800, seed=7), rough_result().smallest["bias"]
    since = np.clip(log["time"] - 5, 0, None)

    def found(added):
        return alarmed(replay(rough_result().model, log["u"], log["y"] + added)).any()

    assert least.within == pytest.approx(since[-1], rel=0.05)
    for shape in (least.step * (since > 0), least.rate * since):
        assert found(2 * shape) and found(-2 * shape)
        assert not (found(shape / 2) and found(-shape / 2))


def test_a_fault_that_needs_much_of_its_range_gets_a_warning():
    (warning,) = [text for text in rough_result().warnings if "much of its range" in text]
    assert "weak" in warning


def test_the_thresholds_do_not_hang_on_where_the_log_ends():
    log, model = rough_log(1500), symfdi.loads(SPEC)
    shorter = [symfdi.calibrate(model, log, fit="gain, tau", to=end) for end in (100, 125)]
    assert [result.samples for result in shorter] == [1001, 1251]
    steps = [result.smallest["bias"].step for result in (*shorter, rough_result())]
    assert max(steps) < 2 * min(steps)


def test_the_levels_that_calibration_works_with_are_the_monitors():
    model, log = rough_result().model, rough_log(300, seed=3)
    u, y = log["u"][:, None], log["y"][:, None]
    probe = Probe(model, "default", rows=300)
    residual = probe.run(u, y).residuals["detection"]
    health = describe(model, *resolve(model, "default"), probe.directions)["detection"]
    levels = np.max([level(test, statistic(test, residual)) for test in health.tests], axis=0)
    np.testing.assert_allclose(levels, replay(model, u, y).levels[:, 0], atol=1e-9)


@pytest.fixture
def command(tmp_path):
    spec, log = tmp_path / "lag.toml", tmp_path / "<log>.csv"
    spec.write_text(SPEC)
    columns = np.transpose(list(with_burst(lag_log(1000)).values()))
    np.savetxt(log, columns, delimiter=",", header="time,u,y", comments="")

    def calibrate(*options):
        arguments = ["calibrate", spec, log, "--out", tmp_path / "tuned.toml", "--json", *options]
        done = CliRunner().invoke(app, list(map(str, arguments)))
        return done.exit_code, json.loads(done.stdout)

    return calibrate


def test_a_fault_in_the_log_is_suspect_and_blinds_nothing(command, tmp_path):
    _, found = command("--fit", "gain", "--report", tmp_path / "report.html")
    (suspect,) = found["suspect"]
    assert 55 < suspect["from"] <= 60 and 66 <= suspect["to"] < 80
    assert [round(alarm["start"]) for alarm in found["alarms"]] == [60]

    _, by_hand = command("--fit", "gain", "--from", 10, "--exclude", "59:67")
    assert (by_hand["samples"], by_hand["suspect"], by_hand["alarms"]) == (819, [], [])
    steps = [result["faults"]["bias"]["smallest"]["step"] for result in (found, by_hand)]
    assert steps[0] < 1.5 * steps[1] < 0.25

    page = Page(tmp_path / "report.html")
    assert "<log>.csv" in page.text and "gain" in page.text and f"{steps[0]:.2g}" in page.text
    assert page.figures and all(a.startswith(("data:", "#")) for a in page.addresses)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", 50, "--to", 20], "not before"),
        (["--exclude", "12"], "as in --exclude 120:180"),
        (["--exclude", "9:3"], "ends before it begins"),
        (["--from", 500], "runs from 0 to 99.9 s"),
    ],
)
def test_a_bad_choice_of_times_is_named(command, options, message):
    status, found = command(*options)
    assert status == 2 and message in found["error"]


@pytest.mark.parametrize("scheme", ["parity", "eso"])
def test_another_scheme_is_calibrated_too(scheme):
    model = symfdi.loads(f'{SPEC}observers.main.scheme = "{scheme}"')
    tuned = symfdi.calibrate(model, rough_log(1000), fit="gain").model
    (alarm,) = symfdi.run(tuned, with_burst(rough_log(650, seed=5), size=2)).alarms
    assert 60 <= alarm.start < 61


@pytest.mark.thorough
def test_the_battery_still_isolates_a_short():
    battery = example("battery")
    tuned = symfdi.calibrate(battery, symfdi.simulate(battery, "healthy")).model
    log = symfdi.simulate(battery, "short", seed=1)
    assert_names_only(log, replay(tuned, log.inputs, log.outputs), "short")
