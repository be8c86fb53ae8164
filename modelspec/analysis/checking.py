"""Asks every question about a plant."""

from modelspec.analysis.advice import advise
from modelspec.analysis.cautions import cautions
from modelspec.analysis.choice import Choice, choose_scheme, obstacle
from modelspec.analysis.convergence import convergence
from modelspec.analysis.decoupling import decoupling
from modelspec.analysis.isolability import (
    ambiguity_groups,
    detectable,
    isolability_grade,
    isolable_from,
    stays_visible,
    undecided_from,
)
from modelspec.analysis.margins import margins
from modelspec.analysis.points import NOMINAL, varies
from modelspec.analysis.regions import region
from modelspec.analysis.sampling import sampling
from modelspec.analysis.scaled import scaled_plant
from modelspec.analysis.verdicts import FaultVerdicts, Finding, Verdicts
from modelspec.derivatives import is_linear
from modelspec.model import Model, names


def check(model: Model, observer: str | None = None, *, advice: bool = True) -> Verdicts:
    """Existence conditions, isolability and advice. `observer` names one of the spec's."""
    spec, linear = model.observer(observer), is_linear(model)
    disturbances = names(model.disturbances)
    top = _finding(model, disturbances)
    faults = {
        fault: FaultVerdicts(
            detectable(model, fault),
            stays_visible(model, fault),
            isolable_from(model, fault),
            undecided_from(model, fault),
            isolability_grade(model, fault),
            _finding(model, (*disturbances, fault)),
        )
        for fault in names(model.faults)
    }
    asked = Choice(spec.scheme, "The spec asks for this scheme.")
    return Verdicts(
        name=model.name,
        summary=f"{'linear' if linear else 'nonlinear'}, {model.summary}",
        linear=linear,
        decoupling=top,
        faults=faults,
        ambiguity_groups=ambiguity_groups(model),
        convergence=None if linear or top.typical.verdict != "ok" else convergence(model),
        observer=spec.name,
        choice=choose_scheme(model) if spec.scheme == "auto" else asked,
        obstacle=obstacle(model, spec),
        warnings=tuple(cautions(model, top, [fault.decoupling for fault in faults.values()])),
        advice=advise(model, spec) if advice else (),
    )


def _finding(model: Model, signals: tuple[str, ...]) -> Finding:
    typical = decoupling(model, signals, generic=True)
    plant = scaled_plant(model, typical) if typical.verdict == "ok" else None
    return Finding(
        nominal=decoupling(model, signals),
        generic=None if typical.point == NOMINAL else typical,
        margins=margins(model, typical, plant) if plant else None,
        sampling=sampling(model, plant) if plant and not model.discrete else None,
        region=region(model, signals) if varies(model, signals) else None,
    )
