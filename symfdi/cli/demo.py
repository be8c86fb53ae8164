"""`demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import symfdi
from symfdi.cli.terminal import say


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the spec, the module and the logs here.")
    ] = None,
) -> None:
    """Check, generate, simulate and diagnose a three-tank plant."""
    symfdi.demo(out, say=say)
