"""The command line.

A command is a function in a module of this package, listed in `COMMANDS`. Those modules import
everything heavy inside their functions, so that `--help` answers at once.
"""

import atexit
import gc
import sys
from typing import Annotated

import typer

import symfdi
from symfdi.cli import (
    analysing,
    calibrating,
    evaluating,
    generating,
    identifying,
    running,
    simulating,
    starting,
)
from symfdi.cli.terminal import prepare_streams, reporting_errors, say

COMMANDS = (
    starting.demo,
    starting.new,
    analysing.derive,
    analysing.check,
    generating.generate,
    simulating.simulate,
    running.run,
    calibrating.calibrate,
    evaluating.evaluate,
    identifying.identify,
    starting.schema,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(reporting_errors(command))


def _show_version(asked: bool) -> None:
    if asked:
        say(f"symfdi {symfdi.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Model-based fault diagnosis: from a plant's equations to verdicts and deployable observers.

    Exit status: 0 done, also when a fault is found; 1 the observer cannot be built; 2 bad input.
    """


def main() -> None:
    # Imports make objects by the hundred thousand, and sweeping them is much of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    prepare_streams()
    try:
        app(prog_name="symfdi")
    except KeyboardInterrupt:
        sys.exit(130)
