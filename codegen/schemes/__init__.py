"""Diagnosis methods, each of which builds a step program.

A scheme is declared in `modelspec.schemes`, and is the module of its name here. That has a pydantic
class `SchemeOptions` and a function `design(model, spec, options) -> Design`. One that
`has_findings` also has `findings(model, spec, options, rehearse)`, where `rehearse` runs the
observer along a scenario without noise.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from codegen.schemes.base import Design, cannot_build, read_options
from modelspec.analysis.choice import Choice, choose_scheme, obstacle
from modelspec.analysis.support import USE_UIEKO, unsupported
from modelspec.errors import DesignError, SymfdiError
from modelspec.model import Model, ObserverSpec
from modelspec.schemes import SCHEMES

_SECOND_CHOICE = {"parity": "uieko", "uieko": "parity"}  # both decide as banks


def scheme_module(name: str) -> Any:
    return import_module(f"{__name__}.{name}")


def resolve(model: Model, observer: str | None = None) -> tuple[ObserverSpec, Any]:
    """The observer with `auto` replaced by its first choice, and its options."""
    spec = model.observer(observer)
    return _as(model, spec, choose_scheme(model).scheme if spec.scheme == "auto" else spec.scheme)


def _as(model: Model, spec: ObserverSpec, scheme: str) -> tuple[ObserverSpec, Any]:
    fallback = {"fallback": True} if (spec.scheme, scheme) == ("auto", "uieko") else {}
    spec = replace(spec, scheme=scheme, options=fallback | dict(spec.options))
    return spec, read_options(scheme_module(scheme).SchemeOptions, model, spec)


def design(model: Model, observer: str | None = None) -> Design:
    """Design the observer of that name; by default the spec's first."""
    spec, options = resolve(model, observer)
    _require_existence(model, spec)
    if model.observer(observer).scheme != "auto":
        return _design(model, spec, options)
    choice = choose_scheme(model)
    try:
        made = _design(model, spec, options)
    except DesignError as first:
        try:
            other, options = _as(model, model.observer(observer), _SECOND_CHOICE[spec.scheme])
            _require_existence(model, other)
            made = _design(model, other, options)
        except SymfdiError:
            raise first from None
        reason = f"This scheme was chosen because {spec.scheme} cannot be built: {first.cause}."
        choice = Choice(other.scheme, f"{reason} {first.cure}".strip())
    notes = (choice.reason, *made.program.notes)
    return replace(made, program=replace(made.program, notes=notes), choice=choice)


def _require_existence(model: Model, spec: ObserverSpec) -> None:
    if lacking := unsupported(model, spec.scheme):
        raise cannot_build(
            model, spec, f"the scheme {spec.scheme} cannot deal with {lacking}", USE_UIEKO
        )
    if failed := obstacle(model, spec):
        raise cannot_build(model, spec, failed, "`symfdi check` says what would mend this.")


def suited(model: Model, spec: ObserverSpec) -> Model:
    """Some schemes take the equations apart term by term."""
    if not SCHEMES[spec.scheme].needs_terms:
        return model
    if model.written_out is None:
        cause = "it needs the equations with their definitions written out, which is too large"
        raise cannot_build(model, spec, cause, USE_UIEKO)
    return model.written_out


def _design(model: Model, spec: ObserverSpec, options: Any) -> Design:
    made: Design = scheme_module(spec.scheme).design(suited(model, spec), spec, options)
    return made
