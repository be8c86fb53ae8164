"""`evaluate`."""

from typing import Annotated

from typer import Option

import symfdi
from symfdi.cli import parameters
from symfdi.cli.progress import ProgressBar
from symfdi.cli.terminal import say, say_json, tell, tell_design


def evaluate(
    spec: parameters.Spec,
    observer: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="By default the spec's first. Repeat it to compare several."),
    ] = None,
    as_json: parameters.AsJson = False,
    report: parameters.Report = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="In all, shared by health and each fault.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same runs.")] = 0,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="The experiment to vary; by default `healthy`.")
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="Of each run; by default the scenario's.")
    ] = None,
    workers: parameters.Workers = None,
    scheduler: parameters.Scheduler = None,
) -> None:
    """Measure false alarms, delays and confusions over many runs."""
    with ProgressBar() as bar:
        bar.update("Designing", 0)
        evaluation = symfdi.evaluate(
            spec,
            observer,
            runs=runs,
            seed=seed,
            scenario=scenario,
            duration=duration,
            report=report,
            workers=workers,
            scheduler=scheduler,
            progress=lambda done: bar.update("Simulating", done),
        )
    for result in evaluation.observers.values():
        tell_design(result.observer, result.scheme, result.notes)
    if as_json:
        say_json(evaluation.to_dict())
    else:
        say(evaluation.text())
    if report:
        tell(f"Wrote {report}.")
