"""`derive`."""

from typing import Annotated

from typer import Option

import symfdi
from symfdi.cli.parameters import Spec
from symfdi.cli.terminal import say


def derive(
    spec: Spec, latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False
) -> None:
    """Print the Jacobians and the distribution functions."""
    derivation = symfdi.derive(spec)
    say((derivation.latex() if latex else derivation.text()).rstrip())
