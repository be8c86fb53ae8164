"""Which of the verdicts hold only in theory, once there is noise and uncertainty."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from modelspec.analysis.verdicts import InNoise, Smallest, Verdicts
from modelspec.errors import SymfdiError
from modelspec.model import Fault, Model
from modelspec.wording import listed
from symfdi.checking.forecast import Forecast, forecast
from symfdi.design.sensitivity import MUCH, reach_of, slow_drift_warning
from symfdi.evaluation.sizes import stuck_reach

_CURE = "It takes less noise or `uncertainty`, another sensor, or a run that excites it more."


def with_visibility(model: Model, verdicts: Verdicts) -> Verdicts:
    if not model.has_equations:
        return verdicts
    try:
        found = forecast(model, verdicts.observer)
    except SymfdiError as error:
        return _unknown(verdicts, error.cause)
    if not found.smallest:
        return _unknown(
            verdicts,
            "every simulated healthy run blew up, raised an alarm or could not be judged",
        )
    # What rounding or a nonlinear remainder lets through of a hidden fault is no detection.
    smallest = {
        name: least if verdicts.faults[name].detectable is not False else _none(least)
        for name, least in found.smallest.items()
    }
    found = replace(found, smallest=smallest)
    pairs = {
        name: {g: found.parting[name, g] for g in fault.isolable_from if (name, g) in found.parting}
        for name, fault in verdicts.faults.items()
    }
    warnings = dict(_warnings(found, verdicts, pairs))
    scenario = "healthy" if "healthy" in model.scenarios else None
    return replace(
        verdicts,
        faults={name: replace(f, smallest=smallest[name]) for name, f in verdicts.faults.items()},
        in_noise=InNoise(
            scenario, {fault.name: fault.unit for fault in model.faults}, pairs, (*warnings,)
        ),
        warnings=(*verdicts.warnings, *warnings.values()),
    )


def _none(least: Smallest) -> Smallest:
    return replace(least, step=None, rate=None)


def _unknown(verdicts: Verdicts, cause: str) -> Verdicts:
    warning = (
        f"The smallest faults are not known: {cause}. They need a scenario 'healthy' in which the"
        " plant runs as it does in service."
    )
    return replace(verdicts, warnings=(*verdicts.warnings, warning))


def _warnings(
    found: Forecast, verdicts: Verdicts, pairs: Mapping[str, Mapping[str, float | None]]
) -> Iterator[tuple[str, str]]:
    """At most one for each fault."""
    model = found.plan.model
    for fault, sizes in zip(model.faults, found.plan.faults, strict=True):
        name, step = fault.name, found.smallest[fault.name].step
        tried = (
            stuck_reach(model, fault) if fault.effect == "stuck" else max(map(abs, sizes.limits))
        )
        most = MUCH * min(reach_of(fault), tried)
        if not verdicts.faults[name].detectable:
            continue
        if step is None or step > most:
            seen = _from_size(fault, step)
            yield name, f"{name} is detectable in theory, but this monitor finds it {seen}. {_CURE}"
        elif vague := {g: size for g, size in pairs[name].items() if size is None or size > most}:
            seen = _from_size(fault, min(filter(None, vague.values()), default=None))
            yield (
                name,
                (
                    f"{name} can be told from {listed(vague)} in theory, but this monitor does so"
                    f" {seen}. Expect them to stay candidates together."
                ),
            )
        elif warning := slow_drift_warning(fault, found.smallest[name]):
            yield name, warning


def _from_size(fault: Fault, size: float | None) -> str:
    if size is None:
        return "at no size"
    if size > reach_of(fault):
        return "at no size in its range"
    much = "much of its range" if fault.range else "large"
    return f"only from a size of {size:.2g}, which is {much}"
