"""The plant's verdicts, with what the chosen scheme has to add and what its monitor can see.

A scheme's module may have `findings(model, spec, options)`, which gives text and JSON. If it also
takes `rehearse`, that runs the observer along a scenario without noise.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any

from codegen.schemes import resolve, scheme_module, suited
from codegen.targets.runtime import Run
from modelspec import analysis
from modelspec.analysis import Section
from modelspec.analysis.placement import sensor_sets
from modelspec.analysis.signatures import Signatures, achievable_signatures
from modelspec.errors import DesignError
from modelspec.model import Model, ObserverSpec
from modelspec.scenario import Scenario
from symfdi.observers import build, designed
from symfdi.simulation import simulate
from symfdi.visibility import with_visibility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_FINDINGS = ("detection_filter", "high_gain", "adaptive", "eso")


@dataclass(frozen=True, kw_only=True)
class Verdicts(analysis.Verdicts):
    model: Model = field(repr=False, compare=False)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "poles") -> "Axes":
        """Draw the "poles" and zeros, or the "isolability" matrix."""
        from symfdi.plots.verdicts import plot_verdicts

        return plot_verdicts(self.model, self, ax, kind)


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
    verdicts = Verdicts(model=model, **vars(analysis.check(model, observer)))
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
        if spec.scheme in _WITH_FINDINGS:
            section = _findings(model, spec, options)
            verdicts = replace(verdicts, sections=(*verdicts.sections, section))
        verdicts = replace(verdicts, choice=designed(model, spec.name).choice or verdicts.choice)
    except DesignError as error:
        return replace(verdicts, obstacle=f"{error.cause}. {error.cure}".strip())
    return with_visibility(model, verdicts) if with_noise and model.faults else verdicts


def _findings(model: Model, spec: ObserverSpec, options: Any) -> Section:
    findings = scheme_module(spec.scheme).findings
    if "rehearse" in signature(findings).parameters:
        findings = partial(findings, rehearse=partial(_rehearse, model, spec.name))
    text, data = findings(suited(model, spec), spec, options)
    return Section(spec.scheme, f"The scheme {spec.scheme}", tuple(text.splitlines()), data)


def _rehearse(model: Model, observer: str, scenario: Scenario) -> Run:
    built = build(model, observer, backend="auto")
    log = simulate(model, scenario, noise=False)
    return built.run(log.inputs, log.outputs)
