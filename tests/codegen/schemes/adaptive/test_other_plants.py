"""The guarantee and its assumptions, on plants of other kinds."""

from functools import cache

import numpy as np
import pytest

import symfdi
from codegen.schemes import design
from modelspec.errors import DesignError, SpecError
from modelspec.reading import loads
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.diagnosing import alarmed, diagnose, replay
from tests.support.interpreter import Interpreter

SPRING = """
name = "spring"
sample_time = 0.02
parameters = { k = { value = 50, uncertainty = 0.05 }, c = { value = 3, uncertainty = 0.1 } }
inputs = { F = {} }
states = { x = {}, v = {} }
faults = { push = { actuator = "F" }, bias = { sensor = "position" } }
dynamics = { x = "v/UNIT", v = "(F - k*x*UNIT - c*v)/2" }
outputs.position = { equation = "x", noise = "1e-4/UNIT" }
outputs.speed = { equation = "v", noise = 1e-3 }
[scenarios.healthy]
duration = 8
initial = { x = "0.1/UNIT" }
inputs = { F = "5*sin(2*t)" }
parameters = { k = 52, c = 2.8 }
[scenarios.push]
extends = "healthy"
faults = { push = "5*step(t - 3)*step(5 - t)" }
[scenarios.bias]
extends = "healthy"
faults = { bias = "0.05/UNIT*step(t - 3)*step(5 - t)" }
"""

TANK = """
name = "tank"
sample_time = 0.5
parameters = { c = { value = 0.1, uncertainty = 0.1 } }
inputs = { q = { nominal = 0.1 } }
states = { h = { initial = 1, range = [0.1, 2] } }
faults = { leak = { range = [0, 1] } }
dynamics = { h = "q - (c + leak)*sqrt(h)" }
outputs = { y = { equation = "h", noise = 1e-3 } }
[scenarios.healthy]
duration = 150
[scenarios.overflow]
duration = 150
inputs = { q = "0.1 + 0.1*step(t - 20)*step(50 - t)" }
"""

PENDULUM = """
name = "pendulum"
sample_time = 0.05
parameters = { l = { value = 0.5, uncertainty = 0.02 } }
inputs = { torque = { range = [-5, 5] } }
states = { angle = { range = [-4, 4] }, rate = { range = [-20, 20] } }
disturbances = { gust = { range = [-0.3, 0.1] } }
faults = { drag = { range = [0, 2] }, offset = { sensor = "y", range = [-0.2, 0.2] } }
dynamics.angle = "rate"
dynamics.rate = "torque + gust - 9.81/l*sin(angle) - (0.5 + drag)*rate - 0.02*rate*abs(rate)"
outputs = { y = { equation = "angle", noise = 1e-3 } }
[scenarios.healthy]
duration = 6
initial = { angle = 2.5, rate = -3 }
inputs = { torque = "4*sin(4*t)" }
disturbances = { gust = "-0.1 + 0.2*sign(sin(37*t))" }
parameters = { l = "0.5 + 0.01*sign(sin(3*t))" }
[scenarios.drag]
extends = "healthy"
faults = { drag = "2*step(t - 3.01)*step(sin(5*t))" }
[scenarios.offset]
extends = "healthy"
faults = { offset = "0.2*step(t - 3)*sign(sin(9*t))" }
"""


@cache
def adaptive(text, options="", unit=1):
    table = f'\n[observers.bank]\nscheme = "adaptive"\n{options}'
    return loads(text.replace("UNIT", f"({unit})") + table)


@cache
def simulated(text, scenario, unit=1, noise=True):
    return simulate(adaptive(text, unit=unit), scenario, noise=noise)


@cache
def pendulum_run(scenario):
    """With every reading at its bound, and a few missing."""
    log = simulated(PENDULUM, scenario, noise=False)
    Y = log.outputs + 6e-3 * np.random.default_rng(1).choice([-1, 1], log.outputs.shape)
    Y[[20, 21, 22, 90]] = np.nan
    return log.inputs, Y, replay(adaptive(PENDULUM), log.inputs, Y)


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_an_intermittent_fault_without_a_range_is_named_and_sized_and_ends(unit):
    model = adaptive(SPRING, unit=unit)
    for index, (fault, size) in enumerate([("push", 5), ("bias", 0.05 / unit)]):
        log = simulated(SPRING, fault, unit)
        found = replay(model, log.inputs, log.outputs)
        during = (log.time > 3.5) & (log.time < 5)
        assert (found.status[(log.time < 3) | (log.time > 7)] == "healthy").all()
        assert (found.status[during] == "isolated").all() and found.candidates[during, index].all()
        assert found.fault_sizes[during, index][-1] == pytest.approx(size, rel=0.15)


def test_a_latched_alarm_stays():
    log, model = simulated(SPRING, "push", 1), adaptive(SPRING, "latch = true")
    assert replay(model, log.inputs, log.outputs).status[-1] == "isolated"


def test_a_coarsely_sampled_pendulum_keeps_the_guarantee():
    for estimator, scenario in enumerate(["healthy", "drag", "offset"]):
        *_, found = pendulum_run(scenario)
        assert found.levels[:, estimator].max() <= 1
        assert alarmed(found).any() == (estimator > 0)


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_noise_reaches_a_threshold_and_no_further(seed):
    """On a linear plant the worst case has the signs of the impulse response. It includes what
    the gain feeds back, so the paper's (7) as printed would be crossed."""
    generator, n, samples = np.random.default_rng(seed), 2 + seed % 3, 150
    A = generator.normal(size=(n, n))
    A = (A * (0.7, 1.02)[seed % 2] / np.abs(np.linalg.eigvals(A)).max()).round(3)
    C = generator.normal(size=(1 + seed % 2, n)).round(2)
    text = 'name = "p"\ntime = "discrete"\nsample_time = 1\n'
    text += "".join(f"states.x{i} = {{ range = [-1e3, 1e3] }}\n" for i in range(n))
    text += f"linear = {{ A = {A.tolist()}, C = {C.tolist()} }}\n"
    model = adaptive(text, "output_bound = 0.1\nstate_bound = 0.02")
    L = build(model, backend="python").design.gains["detection"]["L"]
    x, Y = np.zeros(n), []
    for k in range(samples):
        response = C[0] @ np.linalg.matrix_power(A - L @ C, max(samples - 2 - k, 0))
        Y.append(C @ x + 0.1 * (-np.sign(response @ L) if k < samples - 1 else 1))
        x = A @ x + 0.02 * np.sign(response)
    found = replay(model, None, Y)
    assert not alarmed(found).any()
    assert 0.45 < abs(found.residuals[-1, 0]) / found.thresholds[-1, 0] <= 1


def test_a_state_out_of_its_range_is_invalid_until_it_returns():
    log, found = diagnose(adaptive(TANK), "overflow")
    assert (found.status[log.states[:, 0] > 2.02] == "invalid").all() and log.states.max() > 2.2
    assert (found.status[log.states[:, 0] < 1.98] == "healthy").all()


def test_unknown_inputs_lost_readings_and_wild_ones_pass():
    model, log = adaptive(TANK), simulated(TANK, "healthy")
    U, Y = log.inputs.copy(), log.outputs.copy()
    U[30:33], Y[60:90], Y[120] = np.nan, np.nan, 1e300
    found = replay(model, U, Y)
    assert (found.status[np.r_[30:33, 60:90]] == "invalid").all()
    assert (found.status[np.r_[:30, 35:60, 91:120, 250:300]] == "healthy").all()
    assert np.isfinite(found.state).all()


def test_a_bound_may_be_an_expression():
    log = simulated(TANK, "healthy", noise=False)
    Y = log.outputs * (1 + 0.05 * (-1) ** np.arange(len(log.time))[:, None])
    model = adaptive(TANK, 'output_bound = { y = "0.05*h" }')
    assert (replay(model, log.inputs, Y).status == "healthy").all()
    assert alarmed(replay(adaptive(TANK), log.inputs, Y)).any()


@pytest.mark.parametrize(
    ("inflow", "reason"),
    [
        ("q/(1 + shrink)", "undefined or unbounded"),
        ("q + floor(shrink)", "the function floor"),
    ],
)
def test_a_fault_that_cannot_be_modelled_stays_a_candidate(inflow, reason):
    text = TANK.replace("{ leak =", "{ shrink = { range = [-1, 0] }, leak =")
    model = adaptive(text.replace('"q -', f'"{inflow} -'))
    notes = build(model, backend="python").design.program.notes
    assert any("shrink has no estimator" in note and reason in note for note in notes)
    found = replay(model, np.full((9, 1), 0.1), np.linspace(1, 1.8, 9)[:, None])
    assert found.candidates[-1].tolist() == [True, False]


def test_the_targets_agree_with_the_interpreter():
    U, Y, found = pendulum_run("offset")
    reference = Interpreter(build(adaptive(PENDULUM), backend="python").design.program)
    for k in range(25):
        step = reference.step(U[k], Y[k])
        assert step.status == found.status[k]
        assert step.thresholds == pytest.approx(found.thresholds[k], rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", "grid = 17", "17 × 17 × 17 centres, and the limit is 4096"),
        ("", "", "grid = { angel = 3 }", "Did you mean 'angle'"),
        ("", "", "L = [[1, 2]]", "2 rows of 1 entries"),
        ("", "", 'output_bound = "0.1*angel"', "Did you mean 'angle'"),
        ("", "", 'state_bound = "-0.1"', "is negative"),
        ("{ range = [-0.3, 0.1] }", "{}", "", "how large 'gust' can be"),
        ("{ range = [-20, 20] }", "{}", "", "needs a range for 'rate'"),
        ("0.02*rate*abs(rate)", "1/(rate + 10)", "", "cannot bound these equations"),
    ],
)
def test_what_is_missing_or_wrong_is_named(old, new, options, message):
    with pytest.raises(SpecError, match=message):
        design(adaptive(PENDULUM.replace(old, new) if old else PENDULUM, options))


def test_a_gain_that_does_not_stabilise_is_refused_by_check_too():
    model = adaptive(TANK, "L = [[2.5]]")
    with pytest.raises(DesignError, match="does not die away"):
        design(model)
    assert "does not die away" in symfdi.check(model).obstacle


def test_an_unknown_input_that_feeds_through_raises_no_alarm():
    model = adaptive(TANK.replace('equation = "h"', 'equation = "h + 10*q"'))
    log = simulate(model, "overflow")
    U = log.inputs.copy()
    U[40] = np.nan  # the very sample at which it steps
    assert not alarmed(replay(model, U, log.outputs)).any()


def test_check_gives_no_size_along_a_scenario_that_leaves_the_ranges():
    verdicts = symfdi.check(adaptive(TANK, 'scenario = "overflow"'))
    found = verdicts.to_dict()["sections"]["adaptive"]
    assert (found["premises_hold"], found["faults"]) == (False, {})
    assert "the status is 'invalid' at" in " ".join(verdicts.text().split())
