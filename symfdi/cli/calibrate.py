"""`calibrate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import symfdi
from symfdi.cli import parameters
from symfdi.cli.progress import ProgressBar
from symfdi.cli.terminal import say, say_json, tell


@parameters.with_log_options
def calibrate(
    spec: parameters.Spec,
    logs: Annotated[list[str], Argument(metavar="LOG", help="Logs of the healthy plant.")],
    out: Annotated[
        Path, Option(metavar="SPEC2", help="Where to write the calibrated spec.", readable=False)
    ],
    fit: Annotated[
        list[str] | None, Option(metavar="P1,P2", help="The parameters to fit; by default none.")
    ] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="Y1,X1", help="Outputs and states that keep their declared noise."),
    ] = None,
    false_alarm_rate: Annotated[
        float | None,
        Option(metavar="RATE", help="The chance of an alarm in each healthy sample."),
    ] = None,
    observer: parameters.Observer = None,
    as_json: parameters.AsJson = False,
    report: parameters.Report = None,
    **log_options: Any,
) -> None:
    """Fit parameters, noise and thresholds to healthy logs."""
    with ProgressBar() as bar:
        result = symfdi.calibrate(
            spec,
            logs,
            out=out,
            fit=",".join(fit or ()),
            pin=",".join(pin or ()),
            false_alarm_rate=false_alarm_rate,
            observer=observer,
            report=report,
            progress=lambda done: bar.update("Calibrating", done),
            **log_options,
        )
    if as_json:
        say_json(result.to_dict())
    else:
        say(result.text())
    for warning in result.warnings:
        tell(f"warning: {warning}")
    tell(f"Wrote {out}{f' and {report}' if report else ''}.")
