"""`simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import symfdi
from symfdi.cli.parameters import Spec
from symfdi.cli.terminal import tell


def simulate(
    spec: Spec,
    scenario: Annotated[str, Option(metavar="NAME", help="One of the spec's scenarios.")],
    out: Annotated[Path, Option(metavar="LOG.csv", help="The log to write.", readable=False)],
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same noise.")] = 0,
    no_noise: Annotated[bool, Option("--no-noise", help="Leave out all noise.")] = False,
) -> None:
    """Simulate a scenario, and write a log that `run` reads."""
    simulation = symfdi.simulate(spec, scenario, out=out, seed=seed, noise=not no_noise)
    tell(f"Wrote {len(simulation.time)} samples to {out}.")
