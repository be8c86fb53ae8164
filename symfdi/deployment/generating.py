"""Observers as files to deploy."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.lowered import lower
from codegen.targets.c import printer as c
from codegen.targets.c.compiling import find_compiler
from codegen.targets.c.dialect import PRECISIONS, PrecisionName
from codegen.targets.c.files import c_files, check_prefix
from codegen.targets.c.self_test import self_test_text
from codegen.targets.fmu.package import fmu_binary, fmu_texts
from codegen.targets.python import printer as python
from codegen.targets.python.module import module_text
from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.reading.naming import check_module_name
from symfdi.common.arguments import require_choice
from symfdi.deployment.vectors import reference_samples
from symfdi.deployment.writing import Archive, Contents, stale, write_all
from symfdi.design.observers import build, designed

Target = Literal["python", "c", "fmu"]
Goal = Literal["size", "speed"]

_MOST_REPEATED = 10_000  # operations that fast code writes out again, where calls would do
_NO_BINARY = (
    "No C compiler was found, so the FMU has only its sources. Install gcc or clang, or name one in"
    " CC, or let the simulator build it."
)


@dataclass(frozen=True)
class Generated:
    """What `generate` wrote or, with `check`, would write."""

    paths: tuple[Path, ...]
    stale: tuple[Path, ...]  # those that were missing or out of date
    scheme: str
    memory_bytes: int  # in C the whole observer; in Python the numbers that it remembers
    operations: int  # at most, in one step
    notes: tuple[str, ...]
    stack_bytes: int | None = None  # an estimate, for C


def generate(
    model: Model,
    out: str | Path,
    target: Target = "python",
    *,
    observer: str | None = None,
    precision: PrecisionName = "double",
    optimize: Goal = "size",
    self_test: bool = False,
    check: bool = False,
) -> Generated:
    """Write `NAME.py`, `NAME.h` and `NAME.c`, or `NAME.fmu` into the folder `out`.

    `optimize` chooses small and readable code or fast code. C can have "single" `precision`, and a
    `self_test` in `NAME_self_test.c`. With `check`, nothing is written and the result says which
    files are stale.
    """
    require_choice("target", target, get_args(Target))
    require_choice("optimize", optimize, get_args(Goal))
    require_choice("precision", precision, tuple(PRECISIONS))
    if (self_test and target != "c") or (precision != "double" and target == "python"):
        option = "a self-test" if self_test else "single precision"
        raise InputError(f"{option} is only for C", "Choose the target c, or leave the option out.")
    if target == "fmu" and model.variable_step:
        raise InputError("an FMU steps at its sample time", "Generate it without a variable step.")
    check_module_name(model)
    name = model.observer(observer).name
    program = designed(model, name).program
    notes, stack = program.notes, None
    contents: dict[str, Contents]
    if target == "python":
        lowered = lower(program, costs_for(python.COSTS, optimize))
        contents = {".py": module_text(lowered)}
        size = 8 * sum(form.size for _, form in lowered.memories)
    else:
        check_prefix(model)
        files = c_files(program, PRECISIONS[precision], model.name, costs_for(c.COSTS, optimize))
        lowered, size, notes = files.lowered, files.struct.itemsize, notes + files.warnings
        contents, stack = {".h": files.header, ".c": files.source}, files.stack_bytes
        if self_test:
            samples = reference_samples(model, build(model, name, backend="python"))
            contents["_self_test.c"] = self_test_text(files, *samples)
        if target == "fmu":
            texts, has_compiler = fmu_texts(files), find_compiler() is not None
            binary = fmu_binary(model.name, texts) if has_compiler and not check else {}
            contents, notes = (
                {".fmu": Archive(texts, binary)},
                notes + (_NO_BINARY,) * (not has_compiler),
            )
    placed = {Path(out, model.name + ending): part for ending, part in contents.items()}
    outdated = stale(placed)
    if not check:
        write_all(placed)
    return Generated(
        tuple(placed), outdated, program.scheme, size, lowered.operations, notes, stack
    )


def costs_for(target: Costs, goal: Goal) -> Costs:
    if goal == "size":
        return target.compacted()
    return replace(target, repeatable=_MOST_REPEATED)
