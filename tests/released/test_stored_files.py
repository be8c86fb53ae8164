"""What users stored with a release opens whole. Add a folder for a new format; never edit one."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import symfdi

FOLDER = Path(__file__).parent
MODEL = symfdi.load(FOLDER / "format_1" / "rig.toml")
# Each was saved 3 s into the pump's fault, at row 330 of its noise-free run.
SAVED = {n: json.loads((FOLDER / f"format_{n}" / "saved.json").read_text()) for n in (1, 2)}
CALIBRATED = symfdi.load(FOLDER / "format_2" / "calibrated.toml")
OBSERVERS = [observer.name for observer in MODEL.observers]
LINEAR = ("uio", "detection_filter", "high_gain", "parity")


@cache
def pump(until=60):
    text = MODEL.source.text.replace("duration = 40", "duration = 60")
    text = text.replace("step(t - 30)", f"step(t - 30)*step({until} - t)")
    return symfdi.simulate(symfdi.loads(text), "pump", noise=False)


def carried_on(name, saved, log):
    observer = symfdi.build(MODEL, name, backend="python")
    observer.restore(saved)
    return observer.run(log.inputs[330:], log.outputs[330:])


@pytest.mark.parametrize("name", OBSERVERS)
@pytest.mark.parametrize("number", SAVED)
def test_a_saved_observer_keeps_its_alarm_and_its_candidate(number, name):
    run = carried_on(name, SAVED[number][name], pump())
    assert set(run.status) == {"isolated"}
    assert set(run.likeliest) == {"pump"}
    assert run.sizes[-1, 0] == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("name", OBSERVERS)
def test_format_2_opens_whole(name):
    observer = symfdi.build(MODEL, name, backend="python")
    observer.restore(SAVED[2][name])
    assert observer.save() == SAVED[2][name]


@pytest.mark.parametrize("name", ["calibrated", "adaptive", "eso"])
def test_format_1_keeps_what_is_in_the_plants_own_coordinates(name):
    observer = symfdi.build(MODEL, name, backend="python")
    observer.restore(SAVED[1][name])
    old, new = SAVED[1][name]["memories"], observer.save()["memories"]
    replaced = ("presence.", "decision.probed", "decision.gross")
    if name == "calibrated":  # these have gained a row for the first state, which the valve spares
        for key in ("without_valve.last_jump", "without_valve.last_change"):
            assert new[key].pop(0) == [0]
    assert all(new[key] == value for key, value in old.items() if not key.startswith(replaced))


@pytest.mark.parametrize("name", LINEAR)
def test_format_1_of_a_linear_scheme_opens_alike_whatever_its_signs_were(name):
    flipped = {
        key: (-np.array(value)).tolist() if key.endswith((".z", ".observer", ".drift")) else value
        for key, value in SAVED[1][name]["memories"].items()
    }
    here, there = (
        carried_on(name, SAVED[1][name] | {"memories": memories}, pump())
        for memories in (SAVED[1][name]["memories"], flipped)
    )
    np.testing.assert_array_equal(there.levels, here.levels)
    np.testing.assert_allclose(
        here.state[-1],
        symfdi.build(MODEL, name, backend="python").run(pump().inputs, pump().outputs).state[-1],
        atol=0.02,
    )


@pytest.mark.parametrize("name", ["calibrated", "parity"])
def test_an_alarm_from_format_1_ends_with_its_fault(name):
    assert set(carried_on(name, SAVED[1][name], pump(until=40)).status[-100:]) == {"healthy"}


def test_a_released_calibration_still_diagnoses():
    log = symfdi.simulate(MODEL, "pump")
    (alarm,) = symfdi.run(CALIBRATED, log).alarms
    assert (alarm.likeliest, alarm.end) == ("pump", None)
    assert 30 < alarm.start < 31
