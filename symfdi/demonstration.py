"""The whole path on the three-tank plant: check, generate, simulate, diagnose."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from modelspec.errors import InputError
from symfdi import api
from symfdi.replay.diagnosis import Diagnosis
from symfdi.templates import example_path, new


def demo(
    out: str | Path | None = None, *, say: Callable[[str], None] = print
) -> dict[str, Diagnosis]:
    """Tell each step through `say`, and return the diagnosis of each scenario.

    The spec, the generated module and the logs are kept only if `out` names a folder for them.
    """
    with TemporaryDirectory() if out is None else nullcontext(out) as place:
        folder = Path(place)
        for scenario in api.as_model(example_path("three_tank")).scenarios:
            if os.path.lexists(log := folder / f"{scenario}.csv"):
                raise InputError("this file already exists", "Name another folder.", str(log))
        model = api.as_model(new(folder / "three_tank.toml", "three_tank"))
        say("Three tanks, two pumps and two level sensors. Which leak or clog is it?\n")

        say("$ symfdi check three_tank.toml")
        say(api.check(model).text().rstrip() + "\n")

        say("$ symfdi generate three_tank.toml --out .")
        api.generate(model, folder)
        say("Wrote three_tank.py, an observer that needs only NumPy.\n")

        diagnoses = {}
        for scenario in model.scenarios:
            log = folder / f"{scenario}.csv"
            say(f"$ symfdi simulate three_tank.toml --scenario {scenario} --out {log.name}")
            simulation = api.simulate(model, scenario, out=log)
            if len(onsets := simulation.time[simulation.faults.any(axis=1)]):
                say(f"The fault begins at {onsets[0]:g} s.")
            say(f"$ symfdi run three_tank.toml {log.name}")
            diagnoses[scenario] = api.run(model, log)
            say(diagnoses[scenario].text() + "\n")
    kept = "`symfdi demo --out DIR` keeps these files" if out is None else f"The files are in {out}"
    say(f"{kept}. Start on your own plant with `symfdi new plant.toml`.")
    return diagnoses
