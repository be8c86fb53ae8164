"""The whole path on the three-tank plant: check, generate, simulate, diagnose."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from modelspec.errors import InputError
from symfdi.api.design import check, generate
from symfdi.api.experiments import simulate
from symfdi.api.logs import run
from symfdi.api.models import as_model
from symfdi.present.results.diagnosis import Diagnosis
from symfdi.specs.examples import example_path, new


def demo(
    out: str | Path | None = None, *, say: Callable[[str], None] = print
) -> dict[str, Diagnosis]:
    """Check, generate, simulate and diagnose a three-tank plant.

    Parameters
    ----------
    out
        A folder in which to keep the spec, the generated module and the logs.
    say
        Is given each line of the story.

    Returns
    -------
    dict
        The diagnosis of each scenario.

    Examples
    --------
    >>> import symfdi
    >>> symfdi.demo(say=lambda line: None)["leak1"].events[-1].candidates
    ('leak1',)
    """
    with TemporaryDirectory() if out is None else nullcontext(out) as place:
        folder = Path(place)
        for scenario in as_model(example_path("three_tank")).scenarios:
            if os.path.lexists(log := folder / f"{scenario}.csv"):
                raise InputError("this file already exists", "Name another folder.", str(log))
        model = as_model(new(folder / "three_tank.toml", "three_tank"))
        say("Three tanks, two pumps and two level sensors. Which leak or clog is it?\n")

        say("$ symfdi check three_tank.toml")
        say(check(model).text().rstrip() + "\n")

        say("$ symfdi generate three_tank.toml --out .")
        generate(model, folder)
        say("Wrote three_tank.py, an observer that needs only NumPy.\n")

        diagnoses = {}
        for scenario in model.scenarios:
            log = folder / f"{scenario}.csv"
            say(f"$ symfdi simulate three_tank.toml --scenario {scenario} --out {log.name}")
            simulation = simulate(model, scenario, out=log)
            if len(onsets := simulation.time[simulation.faults.any(axis=1)]):
                say(f"The fault begins at {onsets[0]:g} s.")
            say(f"$ symfdi run three_tank.toml {log.name}")
            diagnoses[scenario] = run(model, log)
            say(diagnoses[scenario].text() + "\n")
    kept = "`symfdi demo --out DIR` keeps these files" if out is None else f"The files are in {out}"
    say(f"{kept}. Start on your own plant with `symfdi new plant.toml`.")
    return diagnoses
