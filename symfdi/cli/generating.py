"""`generate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import symfdi
from symfdi.cli.parameters import Observer, Spec
from symfdi.cli.terminal import say


def generate(
    spec: Spec,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")],
    target: Annotated[str, Option(metavar="python|c", help="The language.")] = "python",
    observer: Observer = None,
    precision: Annotated[str, Option(metavar="double|single", help="Of C's numbers.")] = "double",
    self_test: Annotated[
        bool, Option("--self-test", help="Add a C program that verifies the code on your hardware.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Write nothing; exit with 1 if the files are out of date.")
    ] = False,
) -> None:
    """Write a deployable observer in Python or C."""
    generated = symfdi.generate(
        spec, out, target, observer=observer, precision=precision, self_test=self_test, check=check
    )
    say(str(generated))
