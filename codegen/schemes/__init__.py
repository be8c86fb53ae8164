"""Diagnosis methods, each of which builds a step program.

A scheme is the module of its name. It has a pydantic class `SchemeOptions` and a function
`design(model, spec, options) -> Design`.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from codegen.schemes.base import Design, cannot_build, read_options
from modelspec.analysis.choice import choose_scheme, obstacle
from modelspec.model import Model, ObserverSpec


def scheme_module(name: str) -> Any:
    return import_module(f"{__name__}.{name}")


def resolve(model: Model, observer: str | None = None) -> tuple[ObserverSpec, Any]:
    """The observer with `auto` replaced by the scheme that it stands for, and its options."""
    spec = model.observer(observer)
    if spec.scheme == "auto":
        scheme = choose_scheme(model).scheme
        fallback = {"fallback": True} if scheme == "uieko" else {}
        spec = replace(spec, scheme=scheme, options=fallback | dict(spec.options))
    return spec, read_options(scheme_module(spec.scheme).SchemeOptions, model, spec)


def design(model: Model, observer: str | None = None) -> Design:
    """Design the observer of that name; by default the spec's first."""
    spec, options = resolve(model, observer)
    if failed := obstacle(model, spec):
        raise cannot_build(model, spec, failed, "`symfdi check` says what would mend this.")
    made: Design = scheme_module(spec.scheme).design(model, spec, options)
    if model.observer(observer).scheme != "auto":
        return made
    notes = (choose_scheme(model).reason, *made.program.notes)
    return replace(made, program=replace(made.program, notes=notes))
