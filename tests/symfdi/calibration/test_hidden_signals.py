"""Fits to plants with a signal that no log shows. SciPy simulates them."""

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lsim

import symfdi

ROOM = """
name = "room"
sample_time = 60
parameters = { C = 6e5, G = 300, q = 110 }
inputs.heat = { range = [0, 8000] }
states = { T = { range = [0, 30] }, co2 = { range = [0, 1500] } }
disturbances.people = { range = [0, 15] }
dynamics = { T = "(heat - G*T + q*people)/C", co2 = "0.026*people - 0.0015*co2" }
outputs = { T.noise = 0.04, co2.noise = 25 }
"""
ACTUATOR = """
name = "actuator"
sample_time = 0.01
parameters = { m = 1.6, k = 40 }
inputs.u = { range = [-2, 2] }
states = { force = { range = [-20, 20] }, v = { range = [-2, 2] } }
disturbances.load = { range = [-10, 10] }
dynamics = { force = "k*(u - v) - 5*force", v = "(force - load)/m" }
outputs = { force.noise = 0.01, v.noise = 0.02 }
"""


def logged(A, B, period, inputs, noise, draw):
    system = (A, B, np.eye(2), np.zeros((2, 2)))
    states = lsim(system, inputs, period * np.arange(len(inputs)), interp=False)[1]
    return np.column_stack([inputs[:, 0], states + noise * draw.standard_normal(states.shape)])


@pytest.mark.parametrize("seed", [0, 1])
def test_no_parameter_gains_by_making_the_filter_less_sure(seed):
    draw, truth = np.random.default_rng(seed), {"C": 7.5e5, "G": 380, "q": 90}
    C, G, q = truth.values()
    inputs = np.column_stack(
        [np.repeat(draw.uniform(0, 1500, 20), 90), np.repeat(draw.integers(0, 13, 40), 45)]
    )
    log = logged(
        np.diag([-G / C, -0.0015]), [[1 / C, q / C], [0, 0.026]], 60, inputs, [0.04, 25], draw
    )
    found = symfdi.calibrate(symfdi.loads(ROOM), log, fit=list(truth)).parameters
    assert {name: fitted.value for name, fitted in found.items()} == pytest.approx(truth, rel=0.15)


def test_a_mass_behind_a_smooth_load_stays_near_its_guess():
    draw, time = np.random.default_rng(0), 0.01 * np.arange(2000)
    inputs = np.column_stack([np.sin(0.9 * time) + 0.3 * np.sin(3 * time), 4 * np.sin(1.3 * time)])
    log = logged([[-5, -50], [0.5, 0]], [[50, 0], [0, -0.5]], 0.01, inputs, [0.01, 0.02], draw)
    found = symfdi.calibrate(symfdi.loads(ACTUATOR), log, fit=["m", "k"]).parameters
    assert not found["m"].determined and 0.8 <= found["m"].value <= 3.2
    assert found["k"].value == pytest.approx(50, rel=0.1)


def test_the_scale_of_a_hidden_state_is_not_determined_and_does_not_run_away():
    spec = """
    name = "culture"
    sample_time = 0.01
    parameters = { rate = 1.1, use = 10, gas = 4.5 }
    inputs.dilution = { range = [0.1, 0.8] }
    states = { X = { initial = 3, range = [0.1, 6] }, S = { initial = 1, range = [0.05, 10] } }
    definitions.growth = "rate*S/(2.6 + S)*X"
    dynamics = { X = "growth - dilution*X/2", S = "dilution*(17 - S) - use*growth" }
    outputs = { flow = { equation = "gas*growth", noise = 0.03 }, S.noise = 0.03 }
    """
    draw = np.random.default_rng(0)

    def slopes(x, _, dilution):
        growth = 0.95 * x[1] / (2.6 + x[1]) * x[0]
        return [growth - dilution * x[0] / 2, dilution * (17 - x[1]) - 12 * growth]

    dilutions = np.repeat(draw.uniform(0.25, 0.65, 10), 150)
    x, rows = odeint(slopes, [2, 1], [0, 60], (dilutions[0],))[-1], []
    for dilution in dilutions:
        readings = draw.normal([5.2 * 0.95 * x[1] / (2.6 + x[1]) * x[0], x[1]], 0.03)
        rows.append([dilution, *readings])
        x = odeint(slopes, x, [0, 0.01], (dilution,))[-1]
    found = symfdi.calibrate(symfdi.loads(spec), np.array(rows), fit="rate use gas").parameters
    assert found["rate"].determined and found["rate"].value == pytest.approx(0.95, rel=0.02)
    assert not found["use"].determined and 3 < found["use"].value < 30
    assert found["gas"].value / found["use"].value == pytest.approx(5.2 / 12, rel=0.02)
