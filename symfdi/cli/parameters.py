"""Arguments and options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from symfdi.logs.options import LogOptions

Spec = Annotated[Path, Argument(metavar="SPEC", help="The plant's spec file.", readable=False)]
Observer = Annotated[
    str | None, Option(metavar="NAME", help="One of the spec's observers; by default its first.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Report = Annotated[
    Path | None, Option(metavar="HTML", help="Write a report in one file.", readable=False)
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes; by default all cores, if the job is large.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command that takes `**log_options` a flag for each of them."""
    *own, _ = signature(command).parameters.values()
    for option in fields(LogOptions):
        said, flag = option.metadata, "--" + option.name.rstrip("_").replace("_", "-")
        declared = Option(flag, metavar=said.get("metavar"), help=said["help"])
        kind = cast(Any, Annotated)[said["kind"], declared]
        own.append(
            Parameter(option.name, Parameter.KEYWORD_ONLY, default=option.default, annotation=kind)
        )
    command.__signature__ = Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return command
