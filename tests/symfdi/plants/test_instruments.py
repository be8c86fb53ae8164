"""Angles, delays, noisy inputs, steps, limits and sticking, on logs that SciPy makes."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import symfdi
from modelspec.errors import DesignError, SpecError
from symfdi.evaluation.plan import make_plan
from symfdi.evaluation.plant import Plant
from tests.support.by_scipy import assert_told, monitor, noisy, path
from tests.support.data import EXAMPLES
from tests.support.diagnosing import alarmed, candidates
from tests.support.specs import plant

MOTOR = (EXAMPLES / "dc_motor.toml").read_text("utf-8")
VOLTS = np.repeat(np.random.default_rng(0).uniform(8, 16, 30), 20)
ONSET, TURN = 400, 2 * np.pi


@cache
def motor(scheme="auto", **keys):
    text = MOTOR
    for name, more in keys.items():
        text = text.replace(f"\n{name} = {{ ", f"\n{name} = {{ {more}, ", 1)
    return symfdi.loads(f'{text}\n[observers.first]\nscheme = "{scheme}"')


def motor_log(winding=0.0, late=(0, 0, 0, 0)):
    """`late` is for the voltage and then the readings, in tenths of a sample."""
    steps = [
        expm(
            1e-4
            * np.array(
                [
                    [-300 * (1 + rise), -12.5, 0, 250, 0],
                    [250, -0.5, 0, 0, -5e3],
                    np.eye(5)[1],
                    [0] * 5,
                    [0] * 5,
                ]
            )
        )[:3]
        for rise in (0, winding)
    ]
    states = [np.array([1, 150, 2.0])]
    for k in range(10 * len(VOLTS)):
        load = 0.05 + 0.05 * (k > 2504) + 0.02 * np.sin(k / 200)
        states.append(
            steps[k >= 10 * ONSET] @ [*states[-1], VOLTS[max(k - late[0], 0) // 10], load]
        )
    rows = np.maximum(10 * np.arange(len(VOLTS))[:, None] - late[1:], 0)
    y = noisy(np.array(states)[rows, range(3)], [0.01, 0.1, 0.001])
    y[:, 2] %= TURN
    return y


@pytest.mark.parametrize("scheme", ["auto", "uio"])
def test_an_encoder_that_wraps(scheme):
    y = motor_log()
    y[100:130] = np.nan  # most of a turn passes unseen
    y[ONSET:, 2] = (y[ONSET:, 2] + 0.1) % TURN
    run = monitor(motor(scheme), VOLTS, y)
    assert_told(run, "encoder", ONSET, start=140)
    assert run.state[:, 2].min() >= 0 and run.state[:, 2].max() <= TURN
    assert np.nanmax(np.abs(run.predictions - y)[140:ONSET, 2]) < 0.01


def test_a_wrap_that_is_not_declared_is_pointed_out():
    plain = symfdi.loads(MOTOR.replace(' period = "2*pi",', ""))

    def warnings(angle, model=plain):
        log = {"V": VOLTS, "current": VOLTS, "speed": VOLTS, "angle": angle}
        return " ".join(symfdi.read_log(model, log, ignore_time=True).warnings)

    angle, ramp = motor_log()[:, 2], np.arange(600.0)
    assert 'period = "2*pi"' in warnings(angle) and "wrap" not in warnings(angle, motor())
    assert "period = 360" in warnings((100 + ramp) % 360 - 180)
    assert "period = 1e+03" in warnings(7 * ramp % 1000)
    for other in (
        ramp // 50 % 2,
        np.sin(ramp / 9),
        ramp > 300,
        np.unwrap(angle),
    ):
        assert "wrap" not in warnings(noisy(other, 0.01))


def test_a_bearing_has_its_period_untold():
    model = plant(
        '[states]\nx = -4\ny = 1\n[inputs]\nv = 0\n[dynamics]\nx = "0"\ny = "v"\n'
        '[faults]\nslip = { sensor = "bearing" }\n'
        "[outputs]\nx = { noise = 0.01 }\ny = { noise = 0.01 }\n"
        'bearing = { equation = "atan2(y, x)", noise = 0.01 }\n'
        'force = { equation = "x + 0.01*atan2(y, x)", noise = 1 }'
    )
    assert [output.period and float(output.period) for output in model.outputs] == [
        None,
        None,
        TURN,
        None,
    ]
    v = np.where(np.arange(300) < 20, -0.5, 0)  # it comes to rest on the cut
    across = 1 + 0.1 * (np.cumsum(v) - v)
    x, y, bearing = noisy([np.full(300, -4), across, np.arctan2(across, -4)], 0.01)
    bearing = np.angle(np.exp(1j * (bearing + 0.1 * (np.arange(300) >= 200))))
    assert_told(monitor(model, v, np.c_[x, y, bearing, x]), "slip", 200)


def test_the_turns_of_a_twisting_shaft_are_counted():
    model = plant(
        "[states]\na = { period = 1 }\nb = { period = 1 }\n[inputs]\nu = 1\n"
        '[dynamics]\na = "u"\nb = "2*(a - b)"\n'
        '[outputs]\na = { noise = 1e-3 }\nb = { equation = "mod(b, 1)", noise = 1e-3 }'
    )
    y = noisy(path(lambda t, x, _: [1, 2 * (x[0] - x[1])], [0.1, 0.1], 0.1, 99), 1e-3) % 1
    run = monitor(model, np.ones(100), y)
    assert set(run.status) == {"healthy"} and 0 <= run.state.min() < run.state.max() <= 1


@pytest.mark.parametrize(
    ("scheme", "late"),
    [("auto", (13, 0, 27, 5)), ("auto", (4, 7, 7, 7)), ("parity", (30, 0, 20, 0))],
)
def test_delays(scheme, late):
    keys = dict(
        zip(("V", "current", "speed", "angle"), (f"delay = {x}e-4" for x in late), strict=True)
    )
    y = motor_log(winding=0.2, late=late)
    assert_told(monitor(motor(scheme, **keys), VOLTS, y), "winding", ONSET, start=10)
    assert alarmed(monitor(motor(scheme), VOLTS, y))[:ONSET].any()


@pytest.mark.parametrize("scheme", ["auto", "parity"])
def test_a_noisy_supply_and_a_coarse_tachometer(scheme):
    u, y = noisy(VOLTS, 0.2, seed=1), motor_log()
    y[:, 1] = 2 * np.round(y[:, 1] / 2 + 5 * (np.arange(len(y)) >= ONSET))
    assert_told(
        monitor(motor(scheme, V="noise = 0.2", speed="resolution = 2"), u, y), "tachometer", ONSET
    )
    assert alarmed(monitor(motor(scheme), u, y))[:ONSET].any()


TWINS = """
[disturbances]
q = { range = [0, 20] }
[faults]
bias = { sensor = "fine" }
frozen = { sensor = "wide", kind = "stuck" }
offset = { sensor = "wide" }
[outputs]
fine = { equation = "q", noise = 0.02, limits = [0, 10] }
wide = { equation = "q", noise = 0.02 }
third = { equation = "q", noise = 0.02 }
"""


def test_a_sensor_at_its_limit_is_no_fault_unless_the_truth_is_within():
    q = np.r_[10 + 5 * np.sin(np.arange(200) / 9), np.repeat([10, 10.02, 9.98, 0, 15, 5], 300)]
    y = noisy(np.c_[q, q, q], 0.02)
    y[-100:, 0] = 12
    y[:, 0] = y[:, 0].clip(0, 10)
    assert_told(monitor(plant(TWINS), None, y), "bias", len(q) - 100)


def test_a_frozen_sensor_is_told_from_an_offset_and_held_while_the_truth_passes_it():
    model, q = plant(TWINS), 5 + np.r_[np.sin(np.arange(220) / 10), np.zeros(180)]
    frozen, shifted = (
        noisy(np.c_[q, q, q], 0.02),
        noisy(np.c_[q, q + (np.arange(400) >= 94), q], 0.02),
    )
    frozen[94:350, 1] = 5.0
    assert_told(monitor(model, None, shifted), "offset", 94)
    run = monitor(model, None, frozen)
    assert set(run.likeliest[105:350]) == {"frozen"} and run.status[-1] == "healthy"
    assert "frozen" in candidates(run, 349)


TANK = """
[inputs]
flow = { range = [0, 5], delay = 1.25 }
mode = { values = [0, 1] }
[states]
h = { initial = 4, range = [0, 12] }
[dynamics]
h = "flow - 0.4*h*(1 + mode)"
[outputs]
level = { equation = "h", noise = 1e-3, resolution = 0.01, limits = [0, 5.5], delay = 0.25 }
drain = { equation = "0.4*h*(1 + mode)", noise = 0.01 }
[faults]
jam = { actuator = "flow", kind = "stuck" }
span = { sensor = "level", kind = "gain" }
[scenarios.healthy]
inputs = { flow = "2 + sin(t)", mode = "mod(t + 0.05, 8) > 6" }
[scenarios.jam]
extends = "healthy"
faults = { jam = "step(t - 15)" }
"""


def test_the_simulator_and_the_monitor_agree_with_scipy_on_a_stuck_valve():
    model, time = plant(TANK), np.arange(300) / 10
    u = np.c_[2 + np.sin(time), (time + 0.05) % 8 > 6]

    def rates(t, h, middle):
        return u[int(10 * max(min(middle, 14.975) - 1.25, 0)), 0] - 0.4 * h * (
            1 + u[int(10 * middle), 1]
        )

    h = path(rates, [4], 0.1, 300, parts=2)[:, 0]
    level = np.round(h[np.maximum(2 * np.arange(300) - 5, 0)], 2).clip(0, 5.5)
    y = np.c_[level, 0.4 * h[:-1:2] * (1 + u[:, 1])]
    assert (level == 5.5).any()
    np.testing.assert_allclose(symfdi.simulate(model, "jam", noise=False).outputs, y, atol=1e-6)
    y[:, 1] = noisy(y[:, 1], 0.01)
    assert_told(monitor(model, u, y), "jam", 150, start=25)
    u[100, 1] = 0.5
    assert monitor(model, u, y).status[103] == "invalid"
    assert [mode.where for mode in symfdi.check(model).modes] == ["mode = 0", "mode = 1"]


def test_evaluations_have_the_same_instruments_as_simulations():
    text = TANK.replace("delay = 1.25", "delay = 1.25, noise = 0.1").replace(
        "2 + sin(t)", "1 + rand(2) + (4 - level)/4"
    )
    plan = make_plan(plant(text.replace('kind = "gain"', 'kind = "stuck"')), None, 0, 12.0)
    for fault in (0, 1):
        trial, truth = plan.trial(fault, 0), Plant(plan, compiled=False)
        for found, expected in zip(truth.by_program(trial), truth.by_scipy(trial), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-6)


def test_calibration_sees_through_the_instruments():
    log = symfdi.simulate(plant(TANK), "healthy")
    rough = plant("[parameters]\nk = 0.55\n" + TANK.replace("0.4*", "k*"))
    found = symfdi.calibrate(rough, log, fit="k")
    assert found.parameters["k"].value == pytest.approx(0.4, rel=0.005)
    assert not (found.alarms or found.lags) and found.model.outputs[0].noise == 1e-3


@pytest.mark.parametrize(
    ("scheme", "keys", "words"),
    [
        ("parity", {"V": "delay = 0.0005"}, "part of a sample (V)"),
        ("uio", {"current": "limits = [-5, 5]"}, "limits (current)"),
        ("eso", {}, "periodic signal (theta and angle)"),
    ],
)
def test_a_scheme_says_what_it_cannot_do_and_names_one_that_can(scheme, keys, words):
    with pytest.raises(DesignError) as refusal:
        symfdi.build(model := motor(scheme, **keys))
    assert words in refusal.value.cause and "uieko" in refusal.value.cure
    assert words in symfdi.check(model).obstacle


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0, 1] }", "[0, 1], nominal = 2 }", "not one of the `values`"),
        ("[0, 1] }", "[0, 1], noise = 1 }", "known exactly"),
        ("delay = 1.25", "delay = -1", "zero or more"),
        ("delay = 1.25", "delay = 1e4", "over the limit"),
        ('actuator = "flow", ', "", "only a sensor's or an actuator's"),
        ('"flow - ', '"rand(1) - ', "in a scenario"),
        ('> 6"', '"', "takes only 0 and 1"),
    ],
)
def test_mistakes(old, new, words):
    with pytest.raises(SpecError) as refusal:
        symfdi.simulate(plant(TANK.replace(old, new)), "healthy")
    assert words in str(refusal.value)
