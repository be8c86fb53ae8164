"""The command line.

A command is a function in the module of its name, listed in `COMMANDS`. Those modules import
everything heavy inside their functions, so that `--help` answers at once.
"""

import atexit
import gc
import sys
from typing import Annotated

import typer

from symfdi.cli import (
    calibrate,
    check,
    demo,
    derive,
    evaluate,
    generate,
    identify,
    new,
    run,
    schema,
    simulate,
)
from symfdi.cli.terminal import prepare_streams, reporting_errors, say
from symfdi.common.release import release

COMMANDS = (
    demo.demo,
    new.new,
    derive.derive,
    check.check,
    generate.generate,
    simulate.simulate,
    run.run,
    calibrate.calibrate,
    evaluate.evaluate,
    identify.identify,
    schema.schema,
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
        say(f"symfdi {release()}")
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
