"""What users stored with a release opens whole. Add a folder for a new format; never edit one."""

import json
from pathlib import Path

import pytest

import symfdi

FOLDER = Path(__file__).parent / "format_1"
MODEL = symfdi.load(FOLDER / "rig.toml")
SAVED = json.loads((FOLDER / "saved.json").read_text())  # 3 s into the pump's fault, at row 330


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_observer_opens_whole_and_keeps_its_alarm(name):
    observer = symfdi.build(MODEL, name, backend="python")
    observer.restore(SAVED[name])
    assert SAVED[name]["memories"].items() <= observer.save()["memories"].items()
    log = symfdi.simulate(MODEL, "pump", noise=False)
    run = observer.run(log.inputs[330:], log.outputs[330:])
    assert run.candidates[:, run.faults.index("pump")].all()
