"""`generate`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Exit, Option

import symfdi
from symfdi.cli.parameters import Observer, Spec
from symfdi.cli.terminal import say, tell, tell_design


def generate(
    spec: Spec,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")],
    target: Annotated[
        str, Option(metavar="python|c|fmu", help="A language, or an FMU for a simulator.")
    ] = "python",
    observer: Observer = None,
    precision: Annotated[
        str, Option(metavar="double|single", help="Of the numbers in C.")
    ] = "double",
    optimize: Annotated[
        str, Option(metavar="size|speed", help="Small and readable code, or fast code.")
    ] = "size",
    variable_step: Annotated[
        bool, Option("--variable-step", help="Let `step` take the time since the last sample.")
    ] = False,
    self_test: Annotated[
        bool, Option("--self-test", help="Add a C program that verifies the code on your hardware.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Write nothing; exit with 1 if the files are out of date.")
    ] = False,
) -> None:
    """Write a deployable observer in Python or C, or as an FMU."""
    model = symfdi.load(spec)
    generated = symfdi.generate(
        model,
        out,
        cast(Any, target),
        observer=observer,
        precision=cast(Any, precision),
        optimize=cast(Any, optimize),
        variable_step=variable_step,
        self_test=self_test,
        check=check,
    )
    if check:
        for path in generated.paths:
            state = "missing or out of date" if path in generated.stale else "up to date"
            say(f"{path} is {state}.")
        if generated.stale:
            tell("Run the same command without --check to write the files again.")
            raise Exit(1)
        return
    tell_design(model.observer(observer).name, generated.scheme, generated.notes)
    for path in generated.paths:
        say(f"Wrote {path}.")
    say(
        f"The observer keeps {generated.memory_bytes:,} bytes, "
        f"and a step takes at most {generated.operations:,} operations"
        + (
            f" and about {generated.stack_bytes:,} bytes of stack."
            if generated.stack_bytes
            else "."
        )
    )
