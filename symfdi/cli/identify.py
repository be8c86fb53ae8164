"""`identify`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import symfdi
from symfdi.cli.parameters import AsJson, Spec, with_log_options
from symfdi.cli.terminal import say, say_json, tell


@with_log_options
def identify(
    spec: Spec,
    logs: Annotated[
        list[Path], Argument(metavar="LOG", help="Logs of the healthy plant.", readable=False)
    ],
    term: Annotated[
        list[str] | None,
        Option(metavar="EXPRESSION", help="A term to fit; by default all second-order ones."),
    ] = None,
    steady: Annotated[bool, Option("--steady", help="Each row is a steady state.")] = False,
    rank: Annotated[
        int | None,
        Option(metavar="N", help="Directions to keep; by default those above the noise."),
    ] = None,
    as_json: AsJson = False,
    **log_options: Any,
) -> None:
    """Estimate from logs how a linear model's errors enter it."""
    found = symfdi.identify(spec, logs, terms=term or None, steady=steady, rank=rank, **log_options)
    for warning in found.warnings:
        tell(f"warning: {warning}")
    if as_json:
        say_json(found.to_dict())
    else:
        say(found.text())
