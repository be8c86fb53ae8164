"""The figures of Chen et al. and of Mondal et al., and the examples' diagnoses."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import symfdi
from codegen.schemes.high_gain.algorithm import AttenuationProblem, ReducedSystem
from codegen.schemes.linear.plant import System
from modelspec.discretisation import sampled
from modelspec.model import ObserverSpec
from symfdi.checking.procedure import check
from symfdi.design.observers import designed
from symfdi.present.text.check import text
from tests.support.data import EXAMPLES
from tests.support.diagnosing import (
    alarmed,
    assert_names_only,
    candidates,
    diagnose,
    example,
    replay,
)

H = [
    [0.6117, -0.1170, 0, 0.3215, 0.3220, -0.1295],
    [-0.1170, 0.9382, 0, 0.0605, 0.0623, -0.1916],
    [0, 0, 0, 0, 0, 0],
]
T = [[0, 0, -0.1251], [0, 0, 0.0783], [0, 0, 1]]
K = [
    [-0.0708, 0.0443, 0.5658, 0.1400, 0.1531, 0.3540],
    [0.0443, -0.0277, -0.3540, -0.0876, -0.0958, -0.2215],
    [0.5658, -0.3540, -4.5229, -1.1193, -1.2239, -2.8297],
]
SENSORS = ["sensor1", "sensor2", "sensor3"]


def shortened(model, scenario, duration):
    return replace(model.scenarios[scenario], duration=duration)


@pytest.mark.parametrize(("observer", "name"), [("robust", "filter1"), ("uio", "detection")])
def test_jet_engine_gains(observer, name):
    gains = designed(example("jet_engine"), observer).gains[name]
    np.testing.assert_allclose(gains["H"], H, atol=1e-4)
    np.testing.assert_allclose(gains["T"], T, atol=2e-4)
    np.testing.assert_allclose(gains["K"], K, atol=4e-3)
    np.testing.assert_allclose(gains["F"], -3 * np.eye(3), atol=1e-9)


@cache
def _engine_at_20_percent():
    model = example("jet_engine")
    return symfdi.simulate(model, shortened(model, "healthy", 5), noise=False)


@pytest.mark.parametrize("index", range(3))
def test_jet_engine_robust_projection_distances(index):
    log = _engine_at_20_percent()
    run = replay(example("jet_engine"), log.inputs, log.outputs + 0.02 * np.eye(6)[index])
    assert run.npd[-1, index] < 1e-4
    assert np.delete(run.npd[-1], index).min() > 0.2
    assert run.corr[-1].argmax() == index


def test_jet_engine_plain_projection_distances():
    model, log = example("jet_engine"), _engine_at_20_percent()
    K = designed(model, "plain").gains["filter1"]["K"]
    steady = symfdi.to_statespace(model, "plain")["filter1"].dcgain()[:6]
    distances = []
    for offset in np.eye(6)[:3]:
        r = steady @ np.r_[0.2, log.outputs[-1] + 0.02 * offset]
        plane = np.linalg.qr(np.c_[offset, sampled(model).C @ K @ offset])[0]
        distances.append(np.linalg.norm(r - plane @ plane.T @ r) / np.linalg.norm(r))
    np.testing.assert_allclose(distances, [0.29, 0.27, 0.17], atol=0.005)
    running = replay(model, log.inputs, log.outputs + 0.02 * offset, "plain")
    assert running.npd[-1, 2] == pytest.approx(distances[2], abs=0.005)


@pytest.mark.parametrize("fault", SENSORS)
def test_jet_engine_isolates_each_sensor(fault):
    model = example("jet_engine")
    log = symfdi.simulate(model, shortened(model, fault, 6.5))
    observer = symfdi.build(model, backend="python")
    assert not any(
        m.name.endswith(".P") and "without" in m.name for m in observer.design.program.memories
    )
    run = observer.run(log.inputs, log.outputs)
    assert_names_only(log, run, fault)
    assert run.fault_sizes[-1, SENSORS.index(fault)] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    ("pushed", "sensors", "expected"),
    [
        (2, [[0, 1, 0, 0], [0, 0, 1, 0]], [2.6935, 1.4673, 27.9329]),
        (3, [[0, 1, 0, 0], [0, 0, 1, 1]], [1.0412, 2.1496, 5.9528]),
    ],
)
def test_two_mass_riccati_gains(pushed, sensors, expected):
    A = np.vstack(
        [
            np.eye(4)[2:],
            np.array([-650000, 370000, -6500, 3000]) / 870,
            np.array([370000, -710000, 3000, -8675]) / 1550,
        ]
    )
    C, E, none = np.array(sensors, float), np.eye(4)[:, [pushed]], np.zeros((2, 1))
    reduced = ReducedSystem(
        System(A, 0 * E, C, none, E, none, np.ones(4), np.ones(2), discrete=False)
    )
    problem = AttenuationProblem(reduced.As, reduced.C11, np.eye(3)[:, [2]], 5 * np.eye(3))
    assert any(np.allclose(K[:, 0], expected, atol=1e-4) for K in problem.gains(0.05, 15))
    assert problem.solve(0.05, 15).attenuation <= 1.001 * problem.peak(np.c_[expected])
    assert problem.solve(0.05).attenuation < 0.05


def test_two_mass_attenuation_is_reached():
    import control

    for name, gains in designed(example("two_mass"), "bank").gains.items():
        F = gains["As"] - gains["K"] @ gains["C11"]
        Eu = gains["T"][:, 2:]
        Eu = np.linalg.svd(Eu)[0][:, : np.linalg.matrix_rank(Eu)]
        response = control.ss(F, Eu, gains["C11"], 0)(1j * np.geomspace(1e-2, 1e4, 2000), False)
        peak = np.linalg.svd(response.transpose(2, 0, 1), compute_uv=False).max()
        assert peak < 0.05, name
        assert gains["attenuation"] == pytest.approx(peak, rel=0.02)


@pytest.mark.parametrize("option", ["", "eliminate_last = true"])
@pytest.mark.parametrize(("number", "value"), [(1, 140000), (2, 185000), (3, 170000)])
def test_two_mass_names_the_subsystem_then_the_spring(number, value, option):
    model, log = _early(option), _broken_spring(number)
    assert len(symfdi.build(model, backend="python").design.gains) == (3 if option else 4)
    run = replay(model, log.inputs, log.outputs)
    assert_names_only(log, run, f"spring{number}")
    assert candidates(run, 150) == {f"spring{number}", f"damper{number}"}
    assert run.values[-1, 2 * number - 2] == pytest.approx(value, rel=0.05)
    absurd = log.outputs[:40] + 10.0 ** np.linspace(100, 300, 40)[:, None]
    assert np.isfinite(replay(model, log.inputs[:40], absurd).values).all()


@cache
def _early(option):
    """The fault comes after 1 s and not 50 s, with the parameters' error at its largest."""
    spec = (EXAMPLES / "two_mass.toml").read_text(encoding="utf-8")
    spec = spec.replace("fit_window =", f"{option}\nfit_window =")
    spec = spec.replace("t - 50", "t - 1").replace("duration = 70", "duration = 4.5")
    return symfdi.loads(spec.replace("sin(0.05*t)", "cos(0.05*t)"))


@cache
def _broken_spring(number):
    return symfdi.simulate(_early(""), f"spring{number}")


@pytest.mark.parametrize("fault", [f"f{number}" for number in range(1, 9)])
def test_yuan_faults_end_in_their_ambiguity_groups(fault):
    model = example("yuan")
    log, run = diagnose(model, shortened(model, fault, 25))
    assert symfdi.build(model, backend="python").scheme == "parity"
    assert not alarmed(run)[log.time < 20].any()
    assert alarmed(run)[log.time > 21].all()
    assert candidates(run) == ({"f4", "f8"} if fault in ("f4", "f8") else {fault})


@pytest.mark.parametrize("fault", ["heater1", "heater2"])
def test_parity_isolates_a_heater_that_no_sensor_measures(fault):
    model = _heaters_only()
    assert check(model, with_noise=False).to_dict()["faults"][fault]["decoupling"]["rank_CE"] == 0
    log, run = diagnose(model, fault)
    assert_names_only(log, run, fault)
    assert run.fault_sizes[-100:, run.faults.index(fault)].mean() == pytest.approx(-0.5, abs=0.1)


@cache
def _heaters_only():
    model = example("tclab")
    sensors = {f.symbol: 0 for f in model.faults if f.kind == "sensor"}
    return replace(
        model,
        faults=tuple(f for f in model.faults if f.symbol not in sensors),
        outputs=tuple(replace(y, equation=y.equation.subs(sensors)) for y in model.outputs),
        observers=(ObserverSpec(scheme="parity"),),
    )


def test_check_reports_separability_and_the_split():
    model = example("yuan", '[observers.beard]\nscheme = "detection_filter"')
    verdicts = check(model, "beard", with_noise=False)
    found = verdicts.to_dict()["sections"]["detection_filter"]
    assert (found["output_separable"], found["mutually_isolable"]) == (False, False)
    assert "not output separable" in text(verdicts, 100)
    # Three sensors keep three directions apart, and the eight faults have seven.
    assert len(found["filters"]) == 3
    assert sorted(fault for group in found["filters"] for fault in group) == [*verdicts.faults]


def test_check_reports_the_decision_table():
    verdicts = check(example("two_mass"), with_noise=False)
    table = verdicts.to_dict()["sections"]["high_gain"]["decision_table"]
    assert table["SS2"] == {"SS1": 1, "SS2": 0, "SS3": 1}
    assert "(spring2 and damper2) shows in the observers for SS1 and SS3." in text(verdicts, 100)


def test_the_decision_table_leaves_out_the_subsystem_that_has_no_observer():
    model = symfdi.loads("""
        name = "twins"
        sample_time = 0.1
        observers.main = { scheme = "high_gain", eliminate_last = true }
        [linear]
        A = [[-1, 0, 0], [0, -2, 0], [0, 0, -3]]
        C = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        F = [[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]]
    """)
    assert set(symfdi.build(model).design.gains) == {"detection", "without_f1_f4", "without_f2"}
    table = check(model, with_noise=False).to_dict()["sections"]["high_gain"]["decision_table"]
    assert table["f3"] == {"f1": 1, "f2": 1, "f4": 1}
