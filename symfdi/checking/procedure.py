"""`check` from end to end: the plant's verdicts, the design, and what that can see in noise."""

from dataclasses import replace
from functools import partial
from typing import Any

from codegen.schemes import resolve, scheme_module, suited
from codegen.targets.runtime import Run
from modelspec import analysis
from modelspec.analysis.placement import sensor_sets
from modelspec.analysis.signatures import Signatures, achievable_signatures
from modelspec.analysis.verdicts import SchemeFindings, Verdicts
from modelspec.errors import DesignError
from modelspec.model import Model, ObserverSpec
from modelspec.scenario import Scenario
from modelspec.schemes import SCHEMES
from symfdi.checking.visibility import with_visibility
from symfdi.design.observers import build, designed
from symfdi.simulation import simulate


def check(
    model: Model,
    observer: str | None = None,
    *,
    with_noise: bool = True,
    signatures: bool = False,
    sensors: bool = False,
) -> Verdicts:
    """Reports that have measured what the monitor sees go without the forecast `with_noise`."""
    spec = model.observer(observer)
    verdicts = analysis.check(model, observer)
    if signatures and model.has_equations:
        found = achievable_signatures(model) if model.outputs else Signatures((), (), True)
        verdicts = replace(verdicts, signatures=found)
    if sensors and model.has_equations:
        verdicts = replace(verdicts, sensor_sets=sensor_sets(model))
    if not model.outputs:
        return verdicts
    # A bad option is bad input, whether or not the observer exists.
    _, options = resolve(model, observer)
    if verdicts.obstacle:
        return verdicts
    try:
        if spec.scheme != "auto" and SCHEMES[spec.scheme].has_findings:
            verdicts = replace(verdicts, findings=_findings(model, spec, options))
        verdicts = replace(verdicts, choice=designed(model, spec.name).choice or verdicts.choice)
    except DesignError as error:
        return replace(verdicts, obstacle=f"{error.cause}. {error.cure}".strip())
    return with_visibility(model, verdicts) if with_noise and model.faults else verdicts


def _findings(model: Model, spec: ObserverSpec, options: Any) -> SchemeFindings:
    findings, rehearse = scheme_module(spec.scheme).findings, partial(_rehearse, model, spec.name)
    found: SchemeFindings = findings(suited(model, spec), spec, options, rehearse)
    return found


def _rehearse(model: Model, observer: str, scenario: Scenario) -> Run:
    built = build(model, observer, backend="auto")
    log = simulate(model, scenario, noise=False)
    return built.run(log.inputs, log.outputs)
