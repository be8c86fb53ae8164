import csv
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from modelspec.errors import InputError
from modelspec.reading import load
from modelspec.scenario import TIME
from symfdi.simulation import simulate
from tests.support.specs import THREE_TANK, one_state, plant

TANKS = load(THREE_TANK)
# A term that is zero here and makes a plant count as nonlinear, so that both integrators are tried.
BOTH = pytest.mark.parametrize("term", ["0", "step(x - 1e30)"], ids=["linear", "nonlinear"])


def run(equation, scenario="", rest="", initial=0, duration=2):
    rest = f"[inputs]\nu = 0\n[disturbances]\nd = 0\n{rest}"
    model = one_state(
        equation, f"{rest}\n[scenarios.a]\nduration = {duration}\n{scenario}", initial
    )
    return simulate(model, "a")


def test_the_three_tanks_match_equations_written_by_hand():
    def slope(t, h, pumps):
        flow = np.sign(head := h[[0, 2, 1]] - [h[2], h[1], 0]) * np.sqrt(2 * 9.81 * abs(head))
        q13, q32, q20 = 5e-5 * np.array([0.5, 0.45, 0.6]) * flow
        leak = 0.5 * np.pi * 25e-6 * np.sqrt(2 * 9.81 * h[0]) * (k >= 100)
        return np.array([pumps[0] - q13 - leak, pumps[1] + q32 - q20, q13 - q32]) / 0.0154

    result = simulate(TANKS, "leak1", seed=3)
    assert np.array_equal(result.time, np.arange(300))
    assert np.array_equal(result.faults[:, 0], 25e-6 * (result.time >= 100))
    for k in range(90, 130):
        step = solve_ivp(slope, (0, 1), result.states[k], args=(result.inputs[k],), rtol=1e-12)
        assert result.states[k + 1] == pytest.approx(step.y[:, -1], abs=1e-9)
    healthy = simulate(TANKS, "healthy", seed=3)
    assert result.states[:101] == pytest.approx(healthy.states[:101], rel=0, abs=1e-14)
    assert result.outputs[99] == pytest.approx([0.5, 0.2], abs=1e-3)
    assert result.inputs.max() == 1e-4


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_accuracy_does_not_depend_on_units(scale):
    result = run(f"-x^2/{scale}*20", initial=scale)
    assert result.states[:, 0] == pytest.approx(scale / (1 + 20 * result.time), rel=1e-8, abs=0)


@BOTH
@pytest.mark.parametrize("rate", [2, 1e7])
def test_a_disturbance_varies_within_a_sample_however_stiff_the_plant(term, rate):
    result = run(f"{rate}*(d - x) + {term}", 'disturbances.d = "sin(40*t)"', duration=0.6)
    t, w = result.time, 40 / rate
    exact = (np.sin(40 * t) - w * np.cos(40 * t) + w * np.exp(-rate * t)) / (1 + w**2)
    assert result.states[:, 0] == pytest.approx(exact, abs=1e-8)


@BOTH
@pytest.mark.parametrize(
    ("signal", "integral"),
    [
        ("step(t - 0.3)", lambda t: np.maximum(t - 0.3, 0)),
        ("where(t > 0.3, 1, 0)", lambda t: np.maximum(t - 0.3, 0)),
        ("1e6*(step(t - 0.333) - step(t - 0.333001))", lambda t: 1.0 * (t > 0.34)),
        ("interp(t, [0.311, 0.312, 0.313], [0, 1000, 0])", lambda t: 1.0 * (t > 0.34)),
        ("sign(sin(7*t))", lambda t: np.arccos(np.cos(7 * t)) / 7),
    ],
)
def test_jumps_act_exactly_when_they_should(term, signal, integral):
    result = run(f"d + {term}", f'disturbances.d = "{signal}"', duration=1)
    assert result.states[:, 0] == pytest.approx(integral(result.time), abs=1e-8)
    assert np.array_equal(result.states[:, 0] == 0, integral(result.time) == 0)


def test_a_tank_runs_empty_and_fills_again():
    result = run("u - 2*sqrt(x)", 'inputs.u = "2*step(t - 1.5)"', initial=1, duration=12)
    assert result.states[:16, 0] == pytest.approx(
        np.maximum(1 - result.time[:16], 0) ** 2, abs=1e-8
    )
    assert result.states[-1, 0] == pytest.approx(1, abs=1e-3)


def test_dry_friction_sticks_and_breaks_away():
    result = run("u - sign(x)", 'inputs.u = "0.5 + step(t - 1)"', initial=0.2)
    t = result.time
    assert result.states[:, 0] == pytest.approx(
        np.maximum(0.2 - t / 2, (t - 1).clip(0) / 2), abs=1e-3
    )


@pytest.mark.parametrize("equation", ["x^2", "1e4*x", "log(x) - 5"])
def test_a_plant_that_blows_up_is_reported(equation):
    with pytest.raises(
        InputError, match=r"plant.toml:\d+: scenarios.a: .* at t = [\d.]+ s, from x"
    ):
        run(equation, initial=1)


def test_the_true_plant_may_have_other_parameters():
    result = run(
        "-rate*x", 'parameters.k = "k*t"', '[parameters]\nk = 0.5\nrate = "2*k"', initial=1
    )
    assert result.states[:, 0] == pytest.approx(np.exp(-(result.time**2) / 2), rel=1e-8)


def test_a_discrete_plant_with_feedthrough_matches_control():
    model = plant("""time = "discrete"
        linear = { A = [[0.9, 0.2], [0, 0.5]], B = [0, 1], C = [1, 0], D = 2 }
        scenarios.a.inputs.u1 = "sin(t)"
    """)
    result = simulate(model, "a")
    system = control.ss([[0.9, 0.2], [0, 0.5]], [[0], [1]], [[1, 0]], 2, 0.1)
    expected = control.forced_response(system, result.time, np.sin(result.time)).outputs
    assert result.outputs[:, 0] == pytest.approx(expected)


def test_feedback_through_feedthrough_satisfies_both_equations():
    model = plant("""
        linear = { A = -1, B = 1, C = 1, D = 2 }
        scenarios.a = { duration = 6, inputs.u1 = "clip(5*(sin(t) - y1), -0.3, 0.3)" }
    """)
    result = simulate(model, "a")
    assert result.outputs == pytest.approx(result.states + 2 * result.inputs)
    demand = 5 * (np.sin(result.time) - result.outputs[:, 0])
    assert result.inputs[:, 0] == pytest.approx(demand.clip(-0.3, 0.3), abs=1e-8)


def test_a_pi_controller_is_the_one_written_out():
    short = run("u - x", 'inputs.u = { measure = "y", setpoint = 1, kp = 2, ti = 0.5 }')
    long = run("u - x", 'inputs.u = "2*(1 - y) + 4*z"\ncontroller.z.derivative = "1 - y"')
    assert short.inputs == pytest.approx(long.inputs)
    assert short.inputs[0, 0] == 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pi_controller_does_not_wind_up(sign):
    loop = (
        f'measure = "y", setpoint = "where(t < 20, 5, 0.5)", kp = {sign}, ti = 1, limits = [-1, 1]'
    )
    result = run(f"{sign}*u - x", f"inputs.u = {{ {loop} }}", duration=40)
    assert result.inputs[199, 0] == sign
    assert sign * result.inputs[200, 0] < 1
    assert result.outputs[-1, 0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "spread", "bound"),
    [
        ("", 1, 6),
        ("noise = 3", 3, 18),
        ("noise = false", 0, 0),
        ('noise_distribution = "uniform"', 1, 3**0.5),
        ('noise_distribution = "bounded"', 3**-0.5, 1),
    ],
)
def test_noise_has_the_declared_size(options, spread, bound):
    model = plant(f"""
        states.x.noise = 0.5
        dynamics.x = 0
        outputs = {{ noisy = {{ equation = "x", noise = 2 }}, clean = "x" }}
        [scenarios.a]
        duration = 200
        {options}
    """)
    result = simulate(model, "a", seed=1)
    errors = result.outputs - result.states
    for noise in (errors[:, 0] / 2, np.diff(result.states[:, 0]) / 0.5):
        assert noise.std() == pytest.approx(spread, rel=0.05)
        assert abs(noise).max() <= bound
    assert not errors[:, 1].any()


def test_a_scenario_can_be_varied_and_reseeded():
    scenario = replace(TANKS.scenarios["healthy"], duration=5, faults={"leak2": 1e-6 * TIME})
    first, again, other = (simulate(TANKS, scenario, seed=seed) for seed in (1, 1, 2))
    assert first.faults[:, 1] == pytest.approx(1e-6 * np.arange(5))
    assert np.array_equal(first.outputs, again.outputs)
    assert not np.array_equal(first.outputs, other.outputs)
    quiet = simulate(TANKS, scenario, noise=False)
    assert np.array_equal(quiet.outputs, quiet.states[:, :2])
    for wrong, message in (
        ("leek1", "'leak1'"),
        (replace(scenario, faults={"leek1": 1}), "'leak1'"),
        (replace(scenario, duration=1e12), "limits"),
    ):
        with pytest.raises(InputError, match=message):
            simulate(TANKS, wrong)


def test_the_log_has_every_digit_and_safe_distinct_headers(tmp_path):
    model = plant("""
        inputs = { time = 1, u = { column = "=1+1" } }
        dynamics.x = "time - x"
        outputs.y = { equation = "x", noise = 1, column = 'Level, "1"' }
        scenarios.a.duration = 1
    """)
    result = simulate(model, "a")
    result.write_csv(tmp_path / "log.csv")
    header, *rows = csv.reader((tmp_path / "log.csv").read_text().splitlines())
    assert header == ["time (s)", "time", "'=1+1", 'Level, "1"']
    assert [row[0] for row in rows[2:4]] == ["0.2", "0.3"]
    assert np.array_equal(np.array(rows, dtype=float)[:, 3:], result.outputs)


def test_a_stiff_motor_stops_under_dry_friction():
    model = plant("""
        inputs = ["v"]
        dynamics.i = "(v - 2*i - 0.05*w)/1e-5"
        dynamics.w = "(0.05*i - where(w > 0, 0.01, -0.01))/1e-4"
        outputs.y = "w"
        scenarios.a = { duration = 12, inputs.v = "12*step(2 - t)" }
    """)
    states = simulate(model, "a").states
    assert states[20] == pytest.approx([0.2, (12 - 0.4) / 0.05])
    assert abs(states[30:]).max() < 1e-4


def test_three_tanks_drain_together_as_when_integrated_in_one_go():
    def slope(t, h):
        head = h[[0, 2, 1]] - [h[2], h[1], 0]
        q13, q32, q20 = 5e-5 * np.array([0.5, 0.45, 0.6]) * np.sqrt(2 * 9.81 * head.clip(0))
        return np.array([-q13, q32 - q20, q13 - q32]) / 0.0154

    pumps_off = replace(TANKS.scenarios["healthy"], duration=700, inputs={"Q1": 0, "Q2": 0})
    result = simulate(TANKS, pumps_off)
    expected = solve_ivp(slope, (0, 500), result.states[0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert result.states[500] == pytest.approx(expected, abs=1e-8)
    assert abs(result.states[-1]).max() < 1e-7
