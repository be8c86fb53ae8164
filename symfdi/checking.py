"""The plant's verdicts, with what the chosen scheme has to add.

A scheme's module may have `findings(model, spec, options)`, which gives text and JSON. If it also
takes `rehearse`, that runs the observer along a scenario without noise.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any

from modelspec import analysis
from modelspec.analysis import Section
from modelspec.errors import DesignError
from modelspec.model import Model, ObserverSpec
from modelspec.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from codegen.targets.runtime import Run

_WITH_FINDINGS = ("detection_filter", "high_gain", "adaptive", "eso")


@dataclass(frozen=True, kw_only=True)
class Verdicts(analysis.Verdicts):
    model: Model = field(repr=False, compare=False)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "poles") -> "Axes":
        """Draw the "poles" and zeros, or the "isolability" matrix."""
        from symfdi.plots.verdicts import plot_verdicts

        return plot_verdicts(self.model, self, ax, kind)


def check(model: Model, observer: str | None = None) -> Verdicts:
    spec = model.observer(observer)
    verdicts = Verdicts(model=model, **vars(analysis.check(model, observer)))
    if spec.scheme == "auto" and not spec.options:
        return verdicts  # they chose the scheme, which need not even be imported
    from codegen.schemes import resolve
    from symfdi.observers import designed

    # A bad option is bad input, whether or not the observer exists.
    _, options = resolve(model, observer)
    if verdicts.obstacle:
        return verdicts
    try:
        if spec.scheme in _WITH_FINDINGS:
            section = _findings(model, spec, options)
            verdicts = replace(verdicts, sections=(*verdicts.sections, section))
        designed(model, spec.name)
    except DesignError as error:
        return replace(verdicts, obstacle=f"{error.cause}. {error.cure}".strip())
    return verdicts


def _findings(model: Model, spec: ObserverSpec, options: Any) -> Section:
    from codegen.schemes import scheme_module

    findings = scheme_module(spec.scheme).findings
    if "rehearse" in signature(findings).parameters:
        findings = partial(findings, rehearse=partial(_rehearse, model, spec.name))
    text, data = findings(model, spec, options)
    return Section(spec.scheme, f"The scheme {spec.scheme}", tuple(text.splitlines()), data)


def _rehearse(model: Model, observer: str, scenario: Scenario) -> "Run":
    from symfdi.observers import build
    from symfdi.simulation import simulate

    built = build(model, observer, backend="auto")
    log = simulate(model, scenario, noise=False)
    return built.run(log.inputs, log.outputs)
