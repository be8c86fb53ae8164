"""Asks every question about a plant."""

from modelspec.analysis.advice import advise
from modelspec.analysis.cautions import cautions
from modelspec.analysis.choice import Choice, choose_scheme, obstacle
from modelspec.analysis.convergence import convergence
from modelspec.analysis.decoupling import Decoupling, decoupling, decoupling_in
from modelspec.analysis.isolability import (
    ambiguity_groups,
    detectable,
    isolability_grade,
    isolable_from,
    stays_visible,
    transient_from,
    undecided_from,
)
from modelspec.analysis.margins import margins
from modelspec.analysis.modes import modes_of
from modelspec.analysis.points import NOMINAL, mode_numbers, varies
from modelspec.analysis.regions import region
from modelspec.analysis.sampling import sampling
from modelspec.analysis.scaled import scaled_plant
from modelspec.analysis.signatures import pair_verdicts
from modelspec.analysis.verdicts import FaultInMode, FaultVerdicts, Finding, ModeVerdicts, Verdicts
from modelspec.derivatives import is_linear
from modelspec.model import Model, ObserverSpec, names

_ASKED = "The spec asks for this scheme."


def check(model: Model, observer: str | None = None) -> Verdicts:
    """Existence conditions, isolability and advice. `observer` names one of the spec's."""
    spec = model.observer(observer)
    if not (model.has_equations and model.outputs):
        return _undecided(model, spec)
    linear, disturbances = is_linear(model), names(model.disturbances)
    top = _finding(model, disturbances)
    faults = {
        fault: FaultVerdicts(
            detectable(model, fault),
            stays_visible(model, fault),
            isolable_from(model, fault),
            undecided_from(model, fault),
            isolability_grade(model, fault),
            _finding(model, (*disturbances, fault)),
            transient_from=transient_from(model, fault),
        )
        for fault in names(model.faults)
    }
    by_mode = tuple(_in_mode(model, mode) for mode in mode_numbers(model))
    findings = [fault.decoupling for fault in faults.values()]
    has_theorem = model.states and not linear and top.typical.verdict == "ok"
    return Verdicts(
        name=model.name,
        summary=f"{'linear' if linear else 'nonlinear'}, {model.summary}",
        linear=linear,
        decoupling=top,
        faults=faults,
        ambiguity_groups=ambiguity_groups(model),
        convergence=convergence(model) if has_theorem else None,
        observer=spec.name,
        choice=choose_scheme(model) if spec.scheme == "auto" else Choice(spec.scheme, _ASKED),
        obstacle=obstacle(model, spec),
        warnings=tuple(cautions(model, top, findings, by_mode)),
        modes=by_mode,
        advice=advise(model, spec),
        pairs=pair_verdicts(model) if spec.options.get("max_faults") == 2 else None,
    )


def _in_mode(model: Model, mode: int) -> ModeVerdicts:
    disturbances = names(model.disturbances)
    faults = {
        fault: FaultInMode(
            detectable(model, fault, mode=mode),
            isolable_from(model, fault, mode),
            decoupling_in(model, (*disturbances, fault), mode).verdict,
        )
        for fault in names(model.faults)
    }
    where = modes_of(model)[mode].text
    return ModeVerdicts(where, decoupling_in(model, disturbances, mode), faults)


def _undecided(model: Model, spec: ObserverSpec) -> Verdicts:
    """Without equations, nothing is known of the plant. Without outputs, nothing is seen of it."""
    lacking = "outputs" if model.has_equations else "equations"
    seen = False if model.has_equations else None
    disturbances, faults = names(model.disturbances), names(model.faults)

    def finding(*signals: str) -> Finding:
        cause = f"the spec has no {lacking}"
        return Finding(
            Decoupling(signals=signals, verdict="undecided", grade="sampled", obstacle=cause)
        )

    def of_fault(fault: str) -> FaultVerdicts:
        others = tuple(other for other in faults if other != fault and seen is None)
        return FaultVerdicts(seen, seen, (), others, "sampled", finding(*disturbances, fault))

    return Verdicts(
        name=model.name,
        summary=f"no {lacking}, {model.summary}",
        linear=False,
        has_equations=model.has_equations,
        has_outputs=bool(model.outputs),
        decoupling=finding(*disturbances),
        faults={fault: of_fault(fault) for fault in faults},
        ambiguity_groups=(),
        convergence=None,
        observer=spec.name,
        choice=Choice(spec.scheme, _ASKED),
        obstacle=None,
        warnings=(),
        advice=(),
    )


def _finding(model: Model, signals: tuple[str, ...]) -> Finding:
    typical = decoupling(model, signals, generic=True)
    plant = scaled_plant(model, typical) if typical.verdict == "ok" else None
    return Finding(
        nominal=decoupling(model, signals),
        generic=None if typical.point == NOMINAL else typical,
        margins=margins(model, typical, plant) if plant else None,
        sampling=sampling(model, plant) if plant and model.states and not model.discrete else None,
        region=region(model, signals) if varies(model, signals) else None,
    )
