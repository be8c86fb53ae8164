"""The decision that all banks share, on plants whose logs are written out in closed form."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import symfdi
from tests.support.data import ROOT
from tests.support.diagnosing import (
    alarmed,
    assert_names_only,
    candidates,
    diagnose,
    example,
    replay,
)

SCHEMES = ["uieko", "parity"]
NOISE = 0.01


@cache
def lags(scheme="uieko", options=""):
    """Two lags in a row, both measured."""
    return symfdi.loads(f"""
        name = "lags"
        time = "discrete"
        sample_time = 1
        faults = {{ push = {{}}, bias1.sensor = "y1", bias2.sensor = "y2" }}
        dynamics = {{ a = "0.9*a + push", b = "0.1*a + 0.8*b" }}
        outputs.y1 = {{ equation = "a", noise = {NOISE} }}
        outputs.y2 = {{ equation = "b", noise = {NOISE} }}
        [observers.main]
        scheme = "{scheme}"
        {options}
    """)


def lags_log(samples, push=0.0, seed=0):
    a = lfilter([0, 1], [1, -0.9], push + np.zeros(samples))
    noise = np.random.default_rng(seed).normal(0, NOISE, (samples, 2))
    return np.column_stack([a, lfilter([0, 0.1], [1, -0.8], a)]) + noise


def run(model, y):
    return replay(model, np.zeros((len(y), 0)), y)


def between(samples, start, stop=np.inf):
    return (np.arange(samples) >= start) & (np.arange(samples) < stop)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("samples", [1, 2])
def test_spikes_of_any_size_raise_no_alarm_and_leave_no_trace(scheme, samples):
    y = lags_log(600)
    for index, size in enumerate([6, -10, 100, -1e3, 1e5]):
        y[100 + 80 * index : 100 + 80 * index + samples, index % 2] += size * NOISE
    found = run(lags(scheme), y)
    assert set(found.status) == {"healthy"}
    assert found.levels[:, 0].max() < 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_heavy_tails_raise_no_alarm(scheme):
    y = NOISE / np.sqrt(3) * np.random.default_rng(0).standard_t(3, (5000, 2))
    assert np.abs(y).max() > 10 * NOISE
    assert not alarmed(run(lags(scheme), y)).any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_alarm_of_a_longer_spike_soon_ends(scheme):
    y = lags_log(300)
    y[100:103, 0] += 1000 * NOISE
    on = np.flatnonzero(alarmed(run(lags(scheme), y)))
    assert on[0] == 102 and on[-1] < 150


@pytest.mark.parametrize("every", [2, 3])
def test_a_fault_that_comes_and_goes_at_every_few_samples_is_no_spike(every):
    y = lags_log(200)
    y[100::every, 1] += 50 * NOISE
    assert alarmed(run(lags(), y))[120:].all()


def test_a_spike_during_an_alarm_rules_nothing_out():
    y = lags_log(300, 0.05 * between(300, 100))
    y[200, 1] += 5
    found = run(lags(), y)
    assert set(found.status[150:]) == {"isolated"} and candidates(found) == {"push"}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_bad_stretch_does_not_rule_a_fault_out_for_ever(scheme):
    y = lags_log(500, 0.05 * between(500, 100))
    y[200:210, 1] += 1
    found = run(lags(scheme), y)
    assert found.status[215] == "unknown"
    assert alarmed(found)[110:].all()
    assert set(found.status[350:]) == {"isolated"} and candidates(found) == {"push"}
    assert "bias1" not in found.likeliest[110:]


def test_when_every_member_fails_the_best_fit_is_still_named():
    y = lags_log(300, 0.1 * between(300, 100))
    y[100:, 1] += 0.1 * (-1.0) ** np.arange(200)
    found = run(lags(), y)
    assert set(found.status[130:]) == {"unknown"}
    assert set(found.likeliest[130:]) == {"push"}
    assert set(found.likeliest[:100]) == {None}


def test_the_score_and_the_size_are_those_of_least_squares():
    """With no dynamics, the likelihood ratio of a step is its sum squared over twice its length."""
    model = symfdi.loads("""
        name = "level"
        time = "discrete"
        sample_time = 1
        faults.bias.sensor = "y"
        states.x.noise = 0
        dynamics.x = "0"
        outputs.y = { equation = "x", noise = 1 }
        observers.main = { scheme = "uieko", averaging = 1000, margins = false }
    """)
    y = np.where(between(60, 40), 30 + np.random.default_rng(0).normal(size=60), 0)
    found = run(model, y[:, None])
    assert found.sizes[-1, 0] == pytest.approx(y[40:].mean(), rel=1e-3)
    assert found.scores[-1, 0] == pytest.approx(y[40:].sum() ** 2 / 40, rel=0.01)


@cache
def position(scheme):
    """One sensor on an integrator: no member exists, and the detector soon absorbs a bias."""
    return symfdi.loads(f"""
        name = "position"
        sample_time = 1
        faults.bias.sensor = "y1"
        outputs.y1.noise = {NOISE}
        linear = {{ A = [[0]], C = [[1]] }}
        observers.main.scheme = "{scheme}"
    """)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("size", [10 * NOISE, -1e4 * NOISE])
def test_with_a_single_sensor_an_absorbed_fault_is_sized_and_held_until_it_goes(scheme, size):
    y = lags_log(3300)[:, :1] + size * between(3300, 100, 3100)[:, None]
    found = run(position(scheme), y)
    assert found.levels[1000:3100, 0].max() < 1
    assert alarmed(found)[103:3100].all() and not alarmed(found)[3150:].any()
    assert abs(found.sizes[3000, 0] - size) < 2 * found.size_errors[3000, 0] < 0.3 * abs(size)


def test_a_drift_that_the_detector_has_absorbed_is_held():
    y = lags_log(900)[:, :1] + np.clip(np.arange(900.0) - 100, 0, 200)[:, None] * NOISE
    found = run(position("uieko"), y)
    assert alarmed(found)[130:].all()
    assert found.sizes[-1, 0] == pytest.approx(200 * NOISE, rel=0.2)


def plant(name):
    return symfdi.load(ROOT / "tests" / "support" / "plants" / f"{name}.toml")


def test_a_fault_that_would_need_the_wrong_sign_is_ruled_out():
    log, found = diagnose(plant("coil"), "hot")
    assert_names_only(log, found, "hot_leak")
    assert found.sizes[-1] == pytest.approx([0.5, -0.5], rel=0.02)


def test_a_fault_far_beyond_its_range_is_still_that_fault():
    model = symfdi.loads(plant("coil").source.text.replace("0.5*step", "5*step"))
    assert_names_only(*diagnose(model, "hot"), "hot_leak")


def test_a_pause_in_the_excitation_is_no_recovery():
    log, found = diagnose(plant("boost"), "cap")
    assert_names_only(log, found, "cap")
    assert found.levels[700:, 0].min() < 0.3 and alarmed(found)[620:].all()
    assert found.sizes[-1, found.faults.index("cap")] == pytest.approx(-0.5, abs=0.05)


SPREAD = "spread.detection.y1 = { energy = 30, fast = 30, drift = 30, slow = 60 }"


def test_a_rough_direction_neither_alarms_nor_deafens_the_others():
    model = symfdi.loads(lags("uieko", SPREAD).source.text.replace("0.1*a + ", ""))
    y = lags_log(600)
    y[:, 0] += 15 * NOISE * np.sin(np.arange(600) / 20)
    assert not alarmed(run(model, y)).any()
    y[300:, 1] += 2 * NOISE
    assert alarmed(run(model, y))[340:].all()


def test_a_released_drift_scale_puts_up_with_the_same_bias_for_any_time():
    y = lags_log(1000) + np.array([3 * NOISE, 0])
    assert alarmed(run(lags(), y)).any()
    assert not alarmed(run(lags("uieko", "drift_scale = 16\nenergy_scale = 4"), y)).any()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("spread.detection.y3.drift = 2", "'y3' does not belong"),
        ("spread.without_pull.y1.drift = 2", "calibrate it again"),
        ("spread.detection.y1.quick = 2", "energy"),
    ],
)
def test_a_bad_spread_is_named(option, message):
    with pytest.raises(symfdi.SpecError, match=message):
        symfdi.build(lags("uieko", option))


@pytest.mark.parametrize("observer", ["default", "uio", "adaptive", "eso"])
def test_every_scheme_ranks_and_predicts(observer):
    log, found = diagnose(example("three_tank"), "leak1", observer)
    assert (found.likeliest != None).tolist() == alarmed(found).tolist()  # noqa: E711
    assert found.likeliest[-1] == "leak1"
    assert found.sizes[-1, 0] == pytest.approx(0.005**2, rel=0.2)
    np.testing.assert_allclose(found.predictions[30:100], log.outputs[30:100], atol=1e-3)
