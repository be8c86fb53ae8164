"""Diagnosis methods, each of which builds a step program.

A scheme is the module of its name. It has a pydantic class `SchemeOptions` and a function
`design(model, spec, options) -> Design`.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from codegen.schemes.base import Design, cannot_build, read_options
from modelspec.analysis.choice import choose_scheme, obstacle
from modelspec.model import Model


def scheme_module(name: str) -> Any:
    return import_module(f"{__name__}.{name}")


def design(model: Model, observer: str | None = None) -> Design:
    """Design the observer of that name; by default the spec's first."""
    spec = model.observer(observer)
    notes: tuple[str, ...] = ()
    if spec.scheme == "auto":
        choice = choose_scheme(model)
        notes = (choice.reason,)
        fallback = {"fallback": True} if choice.scheme == "uieko" else {}
        spec = replace(spec, scheme=choice.scheme, options=fallback | dict(spec.options))
    scheme = scheme_module(spec.scheme)
    options = read_options(scheme.SchemeOptions, model, spec)
    if failed := obstacle(model, spec):
        raise cannot_build(model, spec, failed, "`symfdi check` says what would mend this.")
    made: Design = scheme.design(model, spec, options)
    return replace(made, program=replace(made.program, notes=notes + made.program.notes))
