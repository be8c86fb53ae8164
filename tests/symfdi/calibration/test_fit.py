"""The parameters and the noise, on logs of plants that the model does not quite describe."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import symfdi
from symfdi.calibration.estimation import Estimator
from symfdi.calibration.stretches import stretches
from tests.support.lag import LAG, lag_log

TRUTH = {"gain": 2, "tau": 1}
EXACT = LAG.replace("gain = 4", "gain = 2").replace("0.5", "1")


def lagged(u, tau=1.0):
    pole = np.exp(-0.1 / tau)
    return lfilter([0, 1 - pole], [1, -pole], u)


PLANTS = {
    "as modelled": lambda u: 2 * lagged(u),
    "curved gain": lambda u: 2 * lagged(u + 0.1 * u * abs(u)),
    "saturation": lambda u: 2 * lagged(np.clip(u, -1.5, 1.5)),
    "dead zone": lambda u: 2 * lagged(u - np.clip(u, -0.1, 0.1)),
    "delay": lambda u: 2 * lagged(np.r_[0, u[:-1]]),
    "slow mode": lambda u: 2 * lagged(u) + 0.15 * lagged(u, 10),
}


def log_of(plant, seed):
    u = lag_log(1000, seed)["u"]
    return {"u": u, "y": PLANTS[plant](u) + np.random.default_rng(seed).normal(0, 0.02, len(u))}


@cache
def estimator():
    return Estimator(symfdi.loads(LAG), list(TRUTH), ())


def fitted(log):
    return estimator()(
        stretches(model := symfdi.loads(LAG), symfdi.read_log(model, log), 0), lambda: None
    )


@pytest.mark.parametrize("plant", PLANTS)
def test_the_error_bars_cover_the_truth_and_still_say_something(plant):
    for seed in range(100, 104):
        for name, found in fitted(log_of(plant, seed)).parameters.items():
            assert abs(found.value - TRUTH[name]) < 3 * found.error, (name, seed)
            assert found.error < (0.01 if plant == "as modelled" else 0.5) * TRUTH[name]


def test_outliers_move_neither_the_fit_nor_the_noise():
    log = lag_log(1000)
    log["y"][np.random.default_rng(1).random(1000) < 0.03] += 5
    found = fitted(log)
    assert {name: p.value for name, p in found.parameters.items()} == pytest.approx(TRUTH, rel=0.01)
    assert found.noise.outputs == pytest.approx([0.02], rel=0.2)


def test_it_gives_the_error_before_and_after_and_tells_of_a_lag():
    log = lag_log(1000)
    log["y"] = np.r_[np.zeros(3), log["y"][:-3] + 2 * log["u"][:-3]]
    result = symfdi.calibrate(symfdi.loads(LAG.replace('"x" #', '"x + 2*u" #')), log, fit=TRUTH)
    error = result.to_dict()["error"]
    assert error["after"]["y"] < 0.6 * error["before"]["y"]
    assert f"y {error['after']['y']:.3g} (was {error['before']['y']:.3g})" in result.text()
    assert result.lags == {"y": pytest.approx(0.3)}
    assert any("lag the model by about 3 samples" in warning for warning in result.warnings)


def test_an_output_that_the_fit_makes_worse_is_named():
    model = symfdi.loads(LAG + 'z = "0.5*x"\nw = "0.5*x"')
    log = lag_log(500)
    others = {name: lag_log(500)["y"] / 2 + 0.02 * lag_log(500, 1)["y"] for name in "zw"}
    as_guessed = 4 * lagged(log["u"], 0.5) + np.random.default_rng(2).normal(0, 0.5, 500)
    result = symfdi.calibrate(model, log | others | {"y": as_guessed}, fit=TRUTH)
    assert result.error_after["y"] > result.error_before["y"]
    assert any("raises the RMS error of y" in warning for warning in result.warnings)


def with_noise(noise, pin=()):
    spec = EXACT.replace('y = "x"', f'y = {{ equation = "x", noise = {noise} }}')
    result = symfdi.calibrate(symfdi.loads(spec), lag_log(500), pin=pin)
    return result.model.outputs[0].noise, any("disagree" in text for text in result.warnings)


def test_declared_noise_stands_unless_the_log_clearly_disagrees_and_it_is_not_pinned():
    assert with_noise(0.022) == (0.022, False)
    assert with_noise(0.1) == (pytest.approx(0.02, rel=0.15), True)
    assert with_noise(0.1, pin="y") == (0.1, False)


@pytest.mark.parametrize(("pin", "message"), [("yy", "Did you mean 'y'"), ("y", "no noise")])
def test_a_bad_pin_is_named(pin, message):
    with pytest.raises(symfdi.InputError, match=message):
        symfdi.calibrate(symfdi.loads(LAG), lag_log(100), pin=pin)


def test_no_sensor_is_better_than_its_resolution():
    """The plant wanders by several steps a sample, so the likeliest noise would be none."""
    wander = lfilter([0.3], [1, -np.exp(-0.1)], np.random.default_rng(0).normal(size=500))
    log = {"u": np.zeros(500), "y": np.round(wander, 1)}
    noise = symfdi.calibrate(symfdi.loads(EXACT), log).model.outputs[0].noise
    assert noise >= 0.99 * 0.1 / np.sqrt(12)
