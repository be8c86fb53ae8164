"""`new`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import symfdi
from symfdi.cli.terminal import say


def new(
    path: Annotated[Path, Argument(metavar="PATH", help="The spec file to write.")],
    example: Annotated[
        str, Option("--from", metavar="EXAMPLE", help="The example to copy, such as three_tank.")
    ] = "starter",
) -> None:
    """Write a commented spec to start from."""
    path = symfdi.new(path, example)
    spec = shlex.quote(path.as_posix())
    say(f"Wrote {path}. Next:\n  symfdi check {spec}")
    if scenarios := list(symfdi.load(path).scenarios):
        say(f"  symfdi simulate {spec} --scenario {scenarios[-1]} --out log.csv")
        say(f"  symfdi run {spec} log.csv")
