"""Whole evaluations."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

import symfdi
from symfdi.cli import app
from symfdi.evaluation.plan import make_plan
from symfdi.evaluation.plant import Plant
from symfdi.evaluation.result import RunResult
from symfdi.evaluation.smallest import smallest
from tests.support.diagnosing import example
from tests.support.logs import SPEC, oven
from tests.support.specs import one_state, plant

NOISY = """
inputs = ["u"]
states = { a = { initial = 1, noise = 0.002 }, b = { initial = 1, noise = 0.002 } }
dynamics = { a = "u - %s", b = "%s - b" }
outputs = { a = { noise = 0.01 }, b = { noise = 0.01 } }
observers.main = { false_alarm_rate = 1e-3 }
scenarios.healthy = { duration = 1000, inputs = { u = "1 + sin(t/3)/2" } }
"""
TWO_OBSERVERS = "[observers.first]\n[observers.twin]\n[observers.deaf]\nthreshold_scale = 1e9\n"


@cache
def tanks():
    return symfdi.evaluate(example("three_tank"), runs=52, workers=1)


def only(evaluation):
    (result,) = evaluation.observers.values()
    return result


@pytest.mark.parametrize("flow", ["a", "sqrt(a)"])
def test_the_false_alarm_rate_is_the_requested_one(flow):
    result = only(symfdi.evaluate(plant(NOISY % (flow, flow)), runs=50))
    low, high = result.false_alarm_rate.interval
    assert 0.8e-3 < low < result.requested_false_alarm_rate < high < 1.2e-3


def test_the_three_tanks():
    found = json.loads(json.dumps(tanks().to_dict(), allow_nan=False))["observers"]["default"]
    assert found["false_alarm_rate"]["count"] == 0 < found["false_alarm_rate"]["interval"][1]
    assert list(map(sum, found["confusion"]["counts"])) == [11, 11, 10, 10, 10]
    for name, fault in found["faults"].items():
        assert fault["outcomes"]["isolated"] >= 9 and not fault["misled"]
        assert 0 < fault["detection_delay"]["median"] <= fault["isolation_delay"]["median"] < 40
        assert 0 < fault["smallest"]["detected"] <= fault["smallest"]["isolated"]
        assert name in tanks().text()


def test_a_run_is_what_simulate_and_run_give():
    run = only(tanks()).faults["clog13"].runs[0]
    text = (
        f'[scenarios.one]\nextends = "healthy"\nfaults.clog13 = "{run.size}*step(t - {run.onset})"'
    )
    model = example("three_tank", text)
    log, plan = symfdi.simulate(model, "one", noise=False), make_plan(model, None, 0, None)
    trial = plan.trial(2, 0)
    silent = replace(trial, draws=replace(trial.draws, output_noise=0 * trial.draws.output_noise))
    np.testing.assert_allclose(Plant(plan).log(silent).outputs, log.outputs, atol=1e-6)
    _, *raised = symfdi.run(model, np.column_stack([log.time, *Plant(plan).log(trial)[1:]])).events
    assert (raised[0].time, raised[-1].time) == (
        run.onset + run.detection_delay,
        run.onset + run.isolation_delay,
    )


def test_observers_see_the_same_logs_and_the_seed_decides_them():
    model = symfdi.loads(SPEC + TWO_OBSERVERS)
    evaluation = symfdi.evaluate(model, ["first", "twin", "deaf"], runs=10)
    first, twin, deaf = evaluation.observers.values()
    assert first.runs == twin.runs == only(symfdi.evaluate(model, runs=10)).runs
    assert first.runs != only(symfdi.evaluate(model, runs=10, seed=1)).runs
    assert first.faults["bias"].outcomes["isolated"] == deaf.faults["bias"].outcomes["missed"] == 5
    assert deaf.faults["bias"].smallest.detected is None
    assert "'deaf' never detected bias" in evaluation.text() and "Side by side" in evaluation.text()


def test_no_compiler_gives_the_same(monkeypatch):
    compiled = symfdi.evaluate(oven(), runs=6, scenario="bias", duration=90).to_dict()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert (
        symfdi.evaluate(symfdi.loads(SPEC), runs=6, scenario="bias", duration=90).to_dict()
        == compiled
    )


def test_what_is_drawn_follows_the_spec():
    motor = make_plan(example("dc_motor"), None, 0, None)
    level, swing, _, _, own = np.concatenate(
        [motor.trial(None, k).disturbances for k in range(60)]
    ).T
    assert -0.3 <= (level - swing).min() < -0.25 and 0.25 < (level + swing).max() <= 0.3
    assert np.mean(swing > 0) == np.mean(own) == pytest.approx(1 / 3)
    assert not make_plan(example("dc_motor"), "winding", 0, None).disturbances
    masses = make_plan(example("two_mass"), None, 0, None)
    assert masses.parameters["M1"] == pytest.approx((870 * 0.987, 870 * 1.013))
    (bias,) = make_plan(oven(), None, 0, None).faults
    assert (bias.low, bias.high, bias.either_sign) == (2.5, 5, False)


@pytest.mark.parametrize("rate", ["x + u", "u", "-x + u"])
def test_a_spec_with_no_scenario(rate):
    rest = '[inputs]\nu = {}\n[parameters]\nk = 1\n[faults]\ngain = { parameter = "k" }'
    evaluation = symfdi.evaluate(one_state(rate.replace("u", "k*u"), rest, initial=0), runs=8)
    result = only(evaluation)
    assert (evaluation.scenario, evaluation.blew_up, evaluation.samples) == (None, 0, 300)
    assert result.false_alarm_rate.count == 0
    assert result.faults["gain"].outcomes["isolated"] == 4  # it shows only if the input moves


def test_an_unstable_plant_with_no_input_gets_short_runs():
    evaluation = symfdi.evaluate(one_state("x"), runs=3)
    assert (evaluation.samples, evaluation.blew_up) == (34, 0)


def test_runs_that_blow_up_are_counted_and_said():
    model = one_state("f*x - x", "[faults]\nf = { range = [0, 6] }\n[scenarios.healthy]")
    evaluation = symfdi.evaluate(model, runs=20)
    fault = only(evaluation).faults["f"]
    assert 0 < evaluation.blew_up == fault.outcomes["blew_up"] < 10
    assert all(run.size > 1 for run in fault.runs if run.outcome == "blew_up")
    assert f"in {evaluation.blew_up} of 20 runs" in evaluation.warnings[0]


def test_a_healthy_plant_that_leaves_its_range_is_said():
    model = one_state("2 - x", initial="{ range = [0, 1] }")
    (warning,) = symfdi.evaluate(model, runs=3).warnings
    assert warning.startswith("In 3 of 3 runs") and "range of x" in warning
    assert not tanks().warnings


def test_the_smallest_fault_is_the_least_that_every_run_finds():
    plan = make_plan(oven(), None, 0, None)

    def result(trial):
        needed = 0.3 if trial.onset % 2 else 0.11
        outcome = "missed" if trial.size < needed else "ambiguous"
        outcome = "isolated" if 1.9 < trial.size < 3 else outcome
        return RunResult("bias", 0, 0, outcome, "", None if outcome == "missed" else 1.0)

    found = smallest(plan, 0, 29, result)
    assert (found.detected, found.isolated, found.runs) == (0.32, 2.0, 29)
    always = smallest(plan, 0, 5, lambda _: RunResult("bias", 0, 0, "isolated", "", 1.0))
    assert (always.detected, always.runs) == (None, 0)


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        ("--runs 4 --seed 3 --scenario bias --duration 40", 0, '"samples": 40'),
        ("--runs 1", 2, "2 or more"),
        ("--seed -1", 2, "the seed must be"),
        ("--duration nan", 2, "positive number of seconds"),
        ("--scenario bios", 2, "Did you mean 'bias'?"),
        ("--observer other", 2, "no observer 'other'"),
        ("--workers 0", 2, "1 or more"),
    ],
)
def test_the_command(tmp_path, options, status, said):
    (spec := tmp_path / "oven.toml").write_text(SPEC, encoding="utf-8")
    result = CliRunner().invoke(app, ["evaluate", str(spec), "--json", *options.split()])
    assert result.exit_code == status and said in result.stdout
    assert ("error" in json.loads(result.stdout)) == bool(status)
