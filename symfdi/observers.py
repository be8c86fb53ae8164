"""Observers that run in this process, and observers as files to deploy."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, get_args

from codegen.program.lowering.lowered import lower
from codegen.schemes import design
from codegen.schemes.base import Design
from codegen.targets.c.compiling import CompilerError
from codegen.targets.c.dialect import PRECISIONS, PrecisionName
from codegen.targets.c.files import c_files, check_prefix
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.c.self_test import self_test_text
from codegen.targets.python.in_memory import python_class
from codegen.targets.python.module import module_text
from codegen.targets.python.printer import COSTS
from codegen.targets.runtime import BaseObserver
from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.reading.naming import check_module_name
from symfdi.arguments import require_choice
from symfdi.deployment.vectors import reference_samples
from symfdi.deployment.writing import stale, write_all

Backend = Literal["lambdified", "python", "c", "auto"]
Target = Literal["python", "c"]

_ROWS_WORTH_COMPILING = 5000


class Observer(BaseObserver):
    """What `build` returns: a generated module's observer, which also knows where it came from."""

    model: Model
    design: Design
    backend: Backend  # never "auto"
    _error = InputError

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot be pickled, so another process builds the observer again."""
        recipe = (self.model, self.design.program.observer.name, self.backend, self.parameters)
        return _rebuilt, (*recipe, self.save())

    def __repr__(self) -> str:
        return f"<{self.scheme} observer of {self.name}, backend {self.backend}>"


def build(
    model: Model,
    observer: str | None = None,
    *,
    backend: Backend = "lambdified",
    parameters: Mapping[str, float] | None = None,
    rows: int | None = None,
) -> Observer:
    """Design an observer and make it ready to `step` or `run`.

    Every backend gives the same results. "lambdified" evaluates the model through SymPy, "python"
    runs the code of the generated module, and "c" compiles the generated C. "auto" takes C if
    there is a compiler and the expected number of `rows` is large or unknown, and else Python.
    """
    require_choice("backend", backend, get_args(Backend))
    name, parameters = model.observer(observer).name, dict(parameters or {})
    if backend == "auto":
        if rows is None or rows >= _ROWS_WORTH_COMPILING:
            with suppress(CompilerError):
                return _observer_class(model, name, "c")(parameters)
        backend = "python"
    return _observer_class(model, name, backend)(parameters)


@dataclass(frozen=True)
class Generated:
    """What `generate` wrote or, with `check`, would write."""

    paths: tuple[Path, ...]
    stale: tuple[Path, ...]  # those that were missing or out of date
    scheme: str
    memory_bytes: int  # in C the whole observer; in Python the numbers that it remembers
    operations: int  # at most, in one step
    notes: tuple[str, ...]


def generate(
    model: Model,
    out: str | Path,
    target: Target = "python",
    *,
    observer: str | None = None,
    precision: PrecisionName = "double",
    self_test: bool = False,
    check: bool = False,
) -> Generated:
    """Write `NAME.py`, or `NAME.h` and `NAME.c`, into the folder `out`.

    C can have "single" `precision`, and a `self_test` in `NAME_self_test.c`. With `check`, nothing
    is written and the result says which files are stale.
    """
    require_choice("target", target, get_args(Target))
    require_choice("precision", precision, tuple(PRECISIONS))
    if target == "python" and (self_test or precision != "double"):
        option = "a self-test" if self_test else "single precision"
        raise InputError(f"{option} is only for C", "Choose the target c, or leave the option out.")
    check_module_name(model)
    name = model.observer(observer).name
    program = designed(model, name).program
    notes = program.notes
    if target == "python":
        lowered = lower(program, COSTS)
        texts = {".py": module_text(lowered)}
        size = 8 * sum(node.size for kept in lowered.memories for node in kept.reads)
    else:
        check_prefix(model)
        files = c_files(program, PRECISIONS[precision], model.name)
        lowered, size, notes = files.lowered, files.struct.itemsize, notes + files.warnings
        texts = {".h": files.header, ".c": files.source}
        if self_test:
            samples = reference_samples(model, build(model, name, backend="python"))
            texts["_self_test.c"] = self_test_text(files, *samples)
    placed = {Path(out, model.name + ending): text for ending, text in texts.items()}
    outdated = stale(placed)
    if not check:
        write_all(placed)
    return Generated(tuple(placed), outdated, program.scheme, size, lowered.operations, notes)


@lru_cache(maxsize=16)
def designed(model: Model, observer: str) -> Design:
    made = design(model, observer)
    return replace(made, program=replace(made.program, observer=model.observer(observer)))


@lru_cache(maxsize=16)
def _observer_class(model: Model, observer: str, backend: Backend) -> type[Observer]:
    made = designed(model, observer)
    if backend == "c":
        base = compiled_class(made.program)
    else:
        base = python_class(made.program, lambdified=backend == "lambdified")
    return type("Observer", (Observer, base), {"model": model, "design": made, "backend": backend})


def _rebuilt(
    model: Model, name: str, backend: Backend, parameters: Mapping[str, float], saved: dict
) -> Observer:
    observer = build(
        model, name, backend="auto" if backend == "c" else backend, parameters=parameters
    )
    observer.restore(saved)
    return observer
