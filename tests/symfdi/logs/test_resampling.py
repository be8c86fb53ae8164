import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import symfdi
from symfdi.logs.formats import table
from tests.support.real_clocks import NOISE, log, model, spec, stamps


def read(columns, top="", plant=None, **options):
    loaded = symfdi.loads(plant or spec("lag", top)) if top or plant else model("lag")
    return symfdi.read_log(loaded, columns, resample=True, **options)


def columns(time, u=0.0, y=0.0):
    time = np.asarray(time, float)
    return {"time": time, "u": u + 0 * time, "y1": y + 0 * time, "y2": y + 0 * time}


def test_a_log_at_the_sample_time_is_left_as_it_is():
    logged = log("lag", 1.7e9 + 0.3 + np.arange(50))
    found = read(logged)
    assert_array_equal(found.u[:, 0], logged["u"])
    assert_array_equal(found.y[:, 0], logged["y1"])
    assert not found.warnings


def test_an_input_is_its_mean_until_the_next_sample_and_an_output_its_value_at_this_one():
    time = stamps(0.05, 0.3, 40)
    u = np.random.default_rng(1).normal(size=len(time))
    found = read(columns(time, u, 3 * time))
    area = np.interp(found.time, time, np.append(0, np.cumsum(u[:-1] * np.diff(time))))
    assert_allclose(found.u[:-1, 0], np.diff(area), atol=1e-3)
    assert_allclose(found.y[:, 0], 3 * found.time, atol=1e-2)


def test_no_reading_is_made_up_between_slow_rows_or_in_a_gap():
    assert np.isfinite(read(columns(3 * np.arange(20))).y[:, 0]).sum() == 20
    time = np.r_[0:20:0.1, 30:50:0.1, 5000:5010:0.1]
    found = read(columns(time, u=time, y=time))
    gap = (found.time > 20) & (found.time < 30)
    assert gap.sum() == 9
    assert np.isnan(found.y[gap]).all()
    assert np.isnan(found.u[gap]).all()
    assert found.time[list(found.restarts)].tolist() == [5000]


@pytest.mark.parametrize("drive", ["smooth", "steps", "pulses"])
@pytest.mark.parametrize("spacing", [(0.1, 0.1), (0.03, 0.2), (0.7, 1.3), (0.2, 3), (2.5, 2.5)])
def test_a_healthy_plant_stays_healthy_and_a_fault_is_named(spacing, drive):
    logged = log("spring", stamps(*spacing, seed=2), drive, seed=2)
    logged["y1"] += 3 * (logged["time"] > 250)
    (alarm, *_) = symfdi.run(model("spring"), logged, resample=True).alarms
    assert alarm.start >= 250


def test_averaging_shows_a_fault_under_the_noise():
    logged = log("lag", stamps(0.05, 0.05))
    logged["y1"] += 0.6 * NOISE * (logged["time"] > 150)
    (alarm,) = symfdi.run(model("lag"), logged, resample=True).alarms
    assert (alarm.start > 150, alarm.likeliest) == (True, "bias")
    plain = log("lag", np.arange(300.0))
    plain["y1"][150:] += 0.6 * NOISE
    assert not symfdi.run(model("lag"), plain).alarms


def test_noise_that_does_not_average_out_keeps_its_size():
    logged = log("lag", stamps(0.05, 0.05), noise=0)
    for k, name in enumerate(("y1", "y2")):
        slow = np.random.default_rng(k).normal(0, NOISE, 301)
        logged[name] += slow[np.round(logged["time"]).astype(int)]
    assert not symfdi.run(model("lag"), logged, resample=True).alarms


def test_chunks_make_no_difference(monkeypatch):
    logged = log("spring", np.r_[stamps(0.03, 0.3, 60), 70 + stamps(0.5, 2, 60)], "steps")
    logged["y2"][::3] = np.nan
    whole = symfdi.read_log(model("spring"), logged, resample=True)
    monkeypatch.setattr(table, "CHUNK_ROWS", 41)
    pieces = symfdi.read_log(model("spring"), logged, resample=True)
    assert_allclose(np.hstack([pieces.u, pieces.y]), np.hstack([whole.u, whole.y]))


def test_angles_limits_and_modes_are_not_averaged_into_nonsense():
    plant = spec("lag").replace("u = {}", "u = { values = [0, 1] }")
    plant = plant.replace('y1 = { equation = "a",', 'y1 = { equation = "a", period = 360,')
    plant = plant.replace('y2 = { equation = "a",', 'y2 = { equation = "a", limits = [0, 1],')
    time = np.arange(200) / 10
    y2 = np.minimum(0.99 + 0.02 * (np.arange(200) % 2 == 0), 1)
    found = read(
        {"time": time, "u": time > 5.45, "y1": (355.1 + time) % 360, "y2": y2}, plant=plant
    )
    assert_allclose(found.y[:, 0], (355.1 + found.time) % 360, atol=1e-9)
    assert_array_equal(found.y[:, 1], 1)
    assert_array_equal(found.u[4:7, 0], [0, np.nan, 1])


def test_a_scheme_that_cannot_allow_for_resampling_says_so():
    plant = symfdi.loads(spec("spring") + '[observers.p]\nscheme = "parity"')
    found = symfdi.run(plant, log("spring", stamps(1, 1), "steps"), resample=True)
    assert (found.alarms, found.warnings) == ((), ())
    found = symfdi.run(plant, log("spring", stamps(0.1, 0.1), "steps"), resample=True)
    assert "resampling errs by more than the noise" in found.warnings[0]


def test_a_time_in_another_unit_is_not_resampled_into_a_desert():
    with pytest.raises(symfdi.InputError, match="--time-unit ms --resample"):
        read(columns(250 * np.arange(50)))
