"""Implicit and static plants, on logs that SciPy makes."""

import numpy as np
import pytest
from scipy.optimize import brentq

import symfdi
from tests.support.by_scipy import assert_told, monitor, noisy, path
from tests.support.diagnosing import example
from tests.support.specs import plant


@pytest.mark.parametrize("fault", ["shoulder", "elbow", "tachometer"])
def test_the_arm(fault):
    period, samples, onset = 0.005, 300, 200
    time = period * np.arange(samples)
    commands = np.c_[8 + 6 * np.sin(5 * time), 5 + 3 * np.cos(7 * time)]
    torques = commands.copy()
    if fault == "shoulder":
        torques[onset:, 0] *= 0.7
    elif fault == "elbow":
        torques[onset:, 1] = commands[onset - 1, 1]

    def rates(t, x, middle):
        """By the Jacobians of the two point masses."""
        M, forces = np.zeros((2, 2)), torques[int(middle / period)] - 0.5 * x[2:]
        J, inward = np.zeros((2, 2)), np.zeros(2)
        for joints, mass, length in (([1, 0], 2, 0.4), ([1, 1], 1, 0.3)):
            s, c = np.sin(x[:2] @ joints), np.cos(x[:2] @ joints)
            J, inward = (
                J + length * np.outer([c, s], joints),
                inward + length * (x[2:] @ joints) ** 2 * np.array([-s, c]),
            )
            M, forces = M + mass * J.T @ J, forces + mass * J.T @ ([0, -9.81] - inward)
        return np.r_[x[2:], np.linalg.solve(M, forces)]

    y = noisy(path(rates, [0.2, 2.5, 0, 0], period, samples)[:-1], [1e-3, 1e-3, 0.01, 0.01])
    assert y[:onset, 1].max() > np.pi
    y[:, :2] = (y[:, :2] + np.pi) % (2 * np.pi) - np.pi
    y[onset:, 2] += 0.3 * (fault == "tachometer")
    run = monitor(example("two_link_arm"), commands, y)
    assert_told(run, fault, onset)
    assert np.abs(run.state[:, :2]).max() <= np.pi


@pytest.mark.parametrize(
    ("fault", "size"), [("clog", 0.3), ("clog", 3), ("leak", 0.002), ("meter", 0.1)]
)
def test_the_pipe_network(fault, size):
    samples, onset, speeds = 120, 60, np.repeat([0.9, 1, 0.7, 0.95], 30)

    def flows(levels, k):
        def through(drop, resistance):
            return np.sign(drop) * np.sqrt(np.abs(drop) / resistance)

        branches = np.array([2e4 * (1 + size * (fault == "clog" and k >= onset)), 3e4])
        head = brentq(
            lambda h: through(12 * speeds[k] ** 2 - h, 4e3) - through(h - levels, branches).sum(),
            0,
            12,
            xtol=1e-13,
        )
        return through(head - levels, branches)

    def rates(t, levels, middle):
        leak = [0, size * (fault == "leak" and middle > onset)]
        return (flows(levels, int(middle)) - 0.008 * np.sqrt(levels) - leak) / 0.5

    levels = path(rates, [2, 3], 1, samples)[:-1]
    flow = np.array([flows(levels[k], k).sum() for k in range(samples)])
    flow[onset:] *= 1 + size * (fault == "meter")
    y = noisy(np.c_[levels, flow], [0.002, 0.002, 1e-4])
    assert_told(monitor(example("pipe_network"), speeds, y), fault, onset)


JUNCTION = """
[disturbances]
q1 = { range = [0, 10] }
q2 = { range = [0, 10] }
[faults]
leak = { range = [0, 3] }
bias = { sensor = "a" }
span = { sensor = "b", kind = "gain" }
[outputs]
a = { equation = "q1", noise = 0.02 }
again = { equation = "q1", noise = 0.02 }
b = { equation = "q2", noise = 0.02 }
total = { equation = "q1 + q2 - leak", noise = 0.02 }
drop = { equation = "%s", noise = 0.05 }
[observers.first]
scheme = "%s"
"""


@pytest.mark.parametrize(("power", "scheme"), [(2, "auto"), (1, "parity")])
def test_a_static_balance(power, scheme):
    model = plant(JUNCTION % (f"q2^{power}", scheme))
    q1, q2 = np.random.default_rng(1).uniform(1, 9, (2, 200))
    verdicts = symfdi.check(model)
    assert not model.states and verdicts.decoupling.nominal.verdict == "ok"
    assert verdicts.decoupling.nominal.redundancy == 3 and not verdicts.ambiguity_groups
    for fault, column, change in (("leak", 3, -0.3), ("bias", 0, 0.3), ("span", 2, 0.1 * q2[100:])):
        y = noisy(np.c_[q1, q1, q2, q1 + q2, q2**power], [0.02] * 4 + [0.05])
        y[100:, column] += change
        assert_told(monitor(model, None, y), fault, 100)


def test_a_static_plant_goes_through_every_command(tmp_path):
    model = plant(
        JUNCTION % ("q2", "auto") + '[scenarios.healthy]\ndisturbances.q1 = "10*rand(0.5)"'
    )
    log = symfdi.simulate(model, "healthy")
    assert len(set(log.disturbances[:, 0])) == 60 and log.states.shape == (300, 0)
    assert not symfdi.run(
        symfdi.calibrate(model, log).model, log, report=tmp_path / "r.html"
    ).alarms
    result = symfdi.evaluate(model, runs=8, workers=1).to_dict()
    assert "static" in symfdi.derive(model).text() and result["runs"] == 8
    symfdi.generate(model, tmp_path, "c")
    assert "plant_step" in (tmp_path / "plant.h").read_text()
