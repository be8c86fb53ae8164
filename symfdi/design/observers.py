"""Observers that run in this process."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, get_args

from codegen.schemes import design
from codegen.schemes.base import Design
from codegen.targets.c.compiling import CompilerError
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python.in_memory import python_class
from codegen.targets.runtime import BaseObserver
from modelspec.discretisation import discretise
from modelspec.errors import InputError
from modelspec.model import Model
from symfdi.common.arguments import require_choice

Backend = Literal["lambdified", "python", "c", "auto"]

_ROWS_WORTH_COMPILING = 5000
_USUAL_STATES = 4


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
    runs generated Python, and "c" compiles generated C. "auto" takes C if there is a compiler and
    the expected number of `rows` is unknown or large for this plant, and else Python.
    """
    require_choice("backend", backend, get_args(Backend))
    name, parameters = model.observer(observer).name, dict(parameters or {})
    if backend == "auto":
        if rows is None or rows * effort(model) >= _ROWS_WORTH_COMPILING:
            with suppress(CompilerError):
                return _observer_class(model, name, "c")(parameters)
        backend = "python"
    return _observer_class(model, name, backend)(parameters)


def effort(model: Model) -> float:
    """What a sample costs in Python against compiling, as a multiple of that for a small plant."""
    return discretise(model).substeps * max(len(model.states) / _USUAL_STATES, 1)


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
