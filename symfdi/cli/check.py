"""`check`."""

from typing import Annotated

from typer import Exit, Option

import symfdi
from symfdi.cli.parameters import AsJson, Observer, Report, Spec
from symfdi.cli.terminal import say, say_json, tell


def check(
    spec: Spec,
    observer: Observer = None,
    signatures: Annotated[
        bool, Option("--signatures", help="List the achievable fault signatures.")
    ] = False,
    sensors: Annotated[
        bool, Option("--sensors", help="List the minimal sets of sensors to add.")
    ] = False,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Say whether observers exist and which faults can be told apart."""
    verdicts = symfdi.check(spec, observer, signatures=signatures, sensors=sensors, report=report)
    if as_json:
        say_json(verdicts.to_dict())
    else:
        say(verdicts.text().rstrip())
    if report:
        tell(f"Wrote {report}.")
    if verdicts.obstacle:
        tell(f"error: the observer '{verdicts.observer}' cannot be built. {verdicts.obstacle}")
        raise Exit(1)
