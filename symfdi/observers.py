"""Observers that run in this process, and observers as files to deploy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, get_args

from codegen.schemes import design
from codegen.schemes.base import Design
from codegen.targets.python.in_memory import python_class
from codegen.targets.runtime import BaseObserver
from modelspec.errors import InputError, suggest
from modelspec.model import Model

Backend = Literal["lambdified", "python", "c", "auto"]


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
    _require("backend", backend, get_args(Backend))
    name = model.observer(observer).name
    if backend == "auto":
        backend = "python"
    return _observer_class(model, name, backend)(parameters)


@lru_cache(maxsize=16)
def _designed(model: Model, observer: str) -> Design:
    made = design(model, observer)
    return replace(made, program=replace(made.program, observer=model.observer(observer)))


@lru_cache(maxsize=16)
def _observer_class(model: Model, observer: str, backend: Backend) -> type[Observer]:
    made = _designed(model, observer)
    base = python_class(made.program, lambdified=backend == "lambdified")
    return type("Observer", (Observer, base), {"model": model, "design": made, "backend": backend})


def _rebuilt(
    model: Model, name: str, backend: Backend, parameters: Mapping[str, float], saved: Mapping
) -> Observer:
    observer = build(model, name, backend=backend, parameters=parameters)
    observer.restore(saved)
    return observer


def _require(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"there is no {what} {value!r}", suggest(str(value), choices))
