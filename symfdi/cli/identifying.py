"""`identify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import symfdi
from symfdi.cli.parameters import (
    AsJson,
    DateOrder,
    Decimal,
    HoldInputs,
    IgnoreTime,
    Spec,
    TimeUnit,
)
from symfdi.cli.terminal import say, say_json, tell


def identify(
    spec: Spec,
    logs: Annotated[
        list[Path], Argument(metavar="LOG...", help="Logs of the healthy plant.", readable=False)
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
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    ignore_time: IgnoreTime = False,
    hold_inputs: HoldInputs = False,
) -> None:
    """Estimate E: the directions in which a linear model's errors enter."""
    found = symfdi.identify(
        spec,
        logs,
        terms=term or None,
        steady=steady,
        rank=rank,
        time_unit=time_unit,
        decimal=decimal,
        date_order=date_order,
        ignore_time=ignore_time,
        hold_inputs=hold_inputs,
    )
    for warning in found.warnings:
        tell(f"warning: {warning}")
    if as_json:
        say_json(found.to_dict())
    else:
        say(found.text())
