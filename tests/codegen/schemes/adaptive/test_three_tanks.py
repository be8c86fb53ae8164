"""The paper's example, and the DTS200 with nothing but the scheme's name."""

from functools import cache

import numpy as np
import pytest

import symfdi
from modelspec.reading import loads
from symfdi.design.observers import build
from symfdi.simulation import simulate
from tests.support.diagnosing import ALARMS, alarmed, assert_names_only, example
from tests.support.toolchain import needs_compiler

MODEL = example("three_tank_adaptive")
simulated = cache(simulate)


def diagnosed(model, scenario, observer=None, backend="auto"):
    log = simulated(model, scenario)
    return log, build(model, observer, backend=backend).run(log.inputs, log.outputs)


def first(log, truths):
    assert truths.any()
    return log.time[np.argmax(truths)]


@pytest.mark.parametrize(("observer", "backend"), [("bank", "auto"), ("paper", "python")])
def test_the_leak_is_detected_by_17_s_and_isolated_by_19_s(observer, backend):
    log, run = diagnosed(MODEL, "leak1", observer, backend)
    assert 15 < first(log, run.status != "healthy") <= 17
    assert (run.status[log.time >= 19] == "isolated").all()
    assert run.candidates[-1].tolist() == [False, True, False]
    assert run.fault_sizes[-1, 1] == pytest.approx(0.2, rel=0.15)


def test_the_papers_gain_leaves_an_eigenvalue_at_one_and_is_accepted():
    gains = build(MODEL, "paper", backend="python").design.gains["detection"]
    assert gains["A"] - gains["L"] @ gains["C"] == pytest.approx(np.diag([0.5, 0.5, 1]))


def test_an_undeclared_fault_is_unknown_and_is_learnt():
    log, run = diagnosed(MODEL, "undeclared")
    assert (run.status[log.time < 15] == "healthy").all()
    assert (run.status[log.time > 17] == "unknown").all()
    error = np.linalg.norm(run.approximation - [0, 0.5 / 1.07, 0], axis=1)
    assert error[-20:].max() < 0.2 * error[np.argmax(run.status != "healthy")]


def healthy_runs(count, samples, generator):
    """The plant by Runge-Kutta steps, with every parameter and reading often at its bound."""

    def error(*shape):
        return np.clip(generator.uniform(-2, 2, shape), -1, 1)

    def rates(h, u, area, pipe):
        drop = np.array([h[0] - h[2], h[2] - h[1], np.maximum(h[1], 0)])
        q13, q32, q20 = pipe * np.sign(drop) * np.sqrt(2 * 9.81 * np.abs(drop))
        return np.array([u[0] - q13, u[1] + q32 - q20, q13 - q32]) / area

    h, dwell = generator.uniform(0, 8, (3, count)), generator.choice([1, 3, 10, 40, 999], count)
    u, noise, drift = np.zeros((2, count)), np.zeros((2, count)), np.zeros((9, count))
    U, Y = np.empty((2, count, samples, 2))
    for k in range(samples):
        noise = np.where(k % dwell == 0, np.sign(error(2, count)), noise)
        drift = np.where(k % (5 * dwell) == 0, error(9, count), drift)
        u = generator.uniform(0, 0.12, (2, count)) if k % 25 == 0 else u
        U[:, k], Y[:, k] = u.T, (h[:2] + 0.01 * noise).T
        plant = (u, 1 + 0.07 * drift[:3], 0.01 * (1 + 0.1 * drift[3:6]) * (1 + 0.15 * drift[6:]))
        for _ in range(4):
            k1 = rates(h, *plant)
            k2 = rates(h + k1 / 80, *plant)
            k3 = rates(h + k2 / 80, *plant)
            h = h + (k1 + 2 * k2 + 2 * k3 + rates(h + k3 / 40, *plant)) / 240
    return U, Y


@needs_compiler
def test_a_thousand_healthy_runs_at_the_bounds_raise_no_alarm():
    observer, generator = build(MODEL, backend="c"), np.random.default_rng(0)
    highest = 0.0
    for index, (U, Y) in enumerate(zip(*healthy_runs(1000, 200, generator), strict=True)):
        if index % 4 == 0:
            Y[generator.random(Y.shape) < 0.1] = np.nan
        observer.reset()
        run = observer.run(U, Y)
        assert not alarmed(run).any()
        assert np.isnan(Y).any() or (run.status == "healthy").all()
        highest = max(highest, run.levels[5:].max())
    assert 0.8 < highest <= 1  # the runs do press on the thresholds


def test_check_reports_sizes_that_are_indeed_found():
    verdicts = symfdi.check(MODEL)
    found = verdicts.to_dict()["sections"]["adaptive"]
    sizes = found["faults"]["leak1"]
    assert 0 < sizes["detectable"] <= sizes["isolable"] < 0.2
    assert f"leak1: detected from {sizes['detectable']:.3g} m^2" in verdicts.text()
    for key, statuses in (("detectable", ALARMS), ("isolable", ("isolated",))):
        leak = f'faults = {{ leak1 = "{sizes[key]}*step(t - {found["onset"]})" }}'
        trial = f'\n[scenarios.trial]\nextends = "healthy"\n{leak}\nparameters.c1 = 0.85'
        log = simulate(loads(MODEL.source.text + trial), "trial")
        run = build(MODEL, backend="auto").run(log.inputs, log.outputs)
        assert run.status[-1] in statuses and run.candidates[-1, 1]


@pytest.mark.thorough
def test_each_fault_of_the_dts200_is_isolated_from_a_first_estimate_of_the_whole_range():
    model = example("three_tank", '[observers.bounded]\nscheme = "adaptive"')
    for fault in model.faults:
        log, run = diagnosed(model, fault.name, "bounded", "python")
        assert_names_only(log, run, fault.name)
