"""The true plant as a step program, against the SciPy simulator."""

import numpy as np
import pytest

from modelspec.scales import scales
from symfdi.evaluation.plan import make_plan
from symfdi.evaluation.plant import Plant
from tests.support.diagnosing import example
from tests.support.specs import HEAD, one_state, plant

DRIVEN = """
[parameters]
k = { value = 2, uncertainty = 0.2 }
[inputs]
u = {}
v = {}
[states]
x = { initial = 0.5, noise = 1e-3 }
[disturbances]
d = { range = [-1, 1] }
e = {}
[faults]
f = { sensor = "y" }
[dynamics]
x = "%s"
[outputs]
y = "x + v/2"
[scenarios.healthy]
duration = 6
inputs = { u = "-y/4", v = "%s" }
disturbances = { e = "500*(step(t - 1.031) - step(t - 1.032)) + step(t - 2) + sin(9*t)" }
"""
CASES = {
    "closed loop": lambda: example("three_tank"),
    "feedthrough": lambda: plant(DRIVEN % ("u - k*x^3 + d + e", "sin(t)")),
    "stiff": lambda: plant(DRIVEN % ("500*k*(u + d - x)", "1")),
    "exact": lambda: plant(DRIVEN % ("1e6*(u + d - x)", "1")),
    "discrete": lambda: plant(DRIVEN % ("x/k + u + d + e", "t"), HEAD + 'time = "discrete"\n'),
}


@pytest.mark.parametrize("case", CASES)
def test_the_program_follows_scipy_on_both_targets(case):
    model = CASES[case]()
    plan = make_plan(model, None, 1, None)
    trial, in_python = plan.trial(0, 0), Plant(plan, compiled=False)
    _, inputs, outputs = in_python.by_program(trial)
    _, true_inputs, true_outputs = in_python.by_scipy(trial)
    assert np.abs((outputs - true_outputs) / scales(model).output_noise).max() < 0.01
    np.testing.assert_allclose(inputs, true_inputs, atol=1e-4 * np.abs(inputs).max())
    np.testing.assert_allclose(Plant(plan).by_program(trial)[2], outputs, rtol=1e-9, atol=1e-12)


def test_scipy_solves_an_algebraic_loop():
    plan = make_plan(plant(DRIVEN % ("u - x", "1 - y")), None, 0, 2)
    simulator, trial = Plant(plan), plan.trial(0, 0)
    assert simulator.by_program(trial) is None
    _, inputs, outputs = simulator.log(trial)
    np.testing.assert_allclose(inputs[:, 1], 1 - outputs[:, 0], atol=1e-8)


def test_scipy_takes_over_where_the_steps_run_out():
    rest = '[disturbances]\nd = {}\n[scenarios.healthy]\ndisturbances.d = "sin(t)"'
    plan = make_plan(one_state("1e7*(d - x)", rest), None, 0, 1)
    simulator, trial = Plant(plan), plan.trial(None, 0)
    assert not np.isfinite(simulator.by_program(trial)[0]).all()
    outputs = simulator.log(trial).outputs
    truth = np.sin(plan.experiment.time)
    np.testing.assert_allclose((outputs - trial.draws.output_noise)[1:, 0], truth[1:], atol=1e-6)


@pytest.mark.parametrize("rate", ["3*x", "x^2", "log(x)"])
def test_a_plant_that_blows_up_gives_no_log(rate):
    plan = make_plan(one_state(rate, "[scenarios.healthy]"), None, 0, None)
    assert Plant(plan).log(plan.trial(None, 0)) is None
