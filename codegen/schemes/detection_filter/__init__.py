"""Beard fault detection filters, plain or decoupled from disturbances. See `algorithm`."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from pydantic import Field

from codegen.program.operations import stack
from codegen.schemes.detection_filter.algorithm import FilterDesigner, fewest_groups, project
from codegen.schemes.detection_filter.direction_test import (
    add_by_direction,
    direction_test,
    is_sharp,
)
from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.gains import POLES, PolesOption, read_poles
from codegen.schemes.linear.generator import USE_PARITY, required
from codegen.schemes.linear.synthesis import Synthesis
from codegen.schemes.uio import paper_gains
from modelspec.model import Model, ObserverSpec, names
from modelspec.wording import listed


class SchemeOptions(LinearOptions):
    poles: PolesOption = Field(None, description=f"{POLES}; by default a lag of five samples")
    isolation: Literal["auto", "direction", "bank"] = Field(
        "auto",
        description="What rules a fault out: always an isolation filter of its own (bank), the"
        " residual's direction wherever that is safe (direction), or the direction where it is"
        " also nearly as sensitive (auto)",
    )


class _Split:
    """The fewest filters among which each fault has a direction of its own."""

    def __init__(self, synthesis: Synthesis, poles: PolesOption) -> None:
        model, spec, plant = synthesis.model, synthesis.spec, synthesis.plant
        original_poles, sampled_poles = read_poles(model, spec, poles)
        with required(model, spec, "the detection filter", USE_PARITY):
            original = FilterDesigner(plant, synthesis.disturbances, original_poles, sampled=False)
            sampled = FilterDesigner(plant, synthesis.disturbances, sampled_poles, sampled=True)

            def fits(group: Faults) -> bool:
                return original.isolable(group) and (model.discrete or sampled.isolable(group))

            confined = tuple(fault for fault in names(model.faults) if fits((fault,)))
            self.filters = {
                group: Filter(
                    plant, sampled.filter(group), original.filter(group), is_observer=True
                )
                for group in fewest_groups(confined, fits) or [()]
            }
        self.unconfined = tuple(fault for fault in names(model.faults) if fault not in confined)
        self.original, self.sampled = original, sampled


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    synthesis = Synthesis(model, spec, options)
    bank, split = LinearBank(synthesis), _Split(synthesis, options.poles)
    builder, unit, outputs = bank.builder, bank.plant.output_unit, names(model.outputs)
    residuals, home, projections = [], {}, {}
    for number, (group, made) in enumerate(split.filters.items(), 1):
        bank.gains[f"filter{number}"] = paper_gains(bank.plant, made.original)
        residuals.append(r := bank.run(f"filter{number}", made))
        for fault in (*group, *(split.unconfined if number == 1 else ())):
            home[fault] = made.sampled, r
            projections[fault] = project(r, split.sampled.signature(made.sampled, (fault,)))

    bank.add_test((), unit * residuals[0], outputs)
    filtered: Faults = ()
    for group in synthesis.groups():
        (g, r), reported = home[group[0]], unit * projections[group[0]].across
        # The model's error needs a state estimate that the fault does not bias.
        if options.isolation != "bank" and not synthesis.model_error(group):
            test = direction_test(synthesis, group, g, split.sampled.signature(g, group))
            if options.isolation == "direction" or (
                test and is_sharp(synthesis, group, g, test, split.sampled.lag)
            ):
                add_by_direction(bank, group, test, r, reported)
                continue
        bank.add_test(group, reported, outputs)
        filtered += group
    if faults := names(model.faults):
        meaning = "the cosine between the residual and each fault's signature"
        builder.report("corr", meaning, faults, stack([projections[f].corr for f in faults]))
        meaning = "the residual's relative distance from each fault's signature"
        builder.report("npd", meaning, faults, stack([projections[f].npd for f in faults]))
    if filtered and options.isolation != "bank":
        builder.note(
            f"The residual's direction is not enough to isolate {listed(filtered)}, so an"
            " isolation filter runs for each."
        )
    if split.unconfined:
        builder.note(
            f"No stable filter gives {listed(split.unconfined)} a fixed direction in the residual,"
            " so `corr` and `npd` say little there."
        )
    return bank.finish("detection_filter")


@dataclass(frozen=True)
class Findings:
    output_separable: bool
    mutually_isolable: bool
    filters: tuple[Faults, ...]
    unconfined: Faults  # no stable filter keeps these in a direction of their own

    def to_dict(self) -> dict[str, Any]:
        lists = {"filters": list(map(list, self.filters)), "unconfined": list(self.unconfined)}
        return asdict(self) | lists | {"grade": "sampled"}


def findings(model: Model, spec: ObserverSpec, options: SchemeOptions, rehearse: Any) -> Findings:
    split, faults = _Split(Synthesis(model, spec, options), options.poles), names(model.faults)
    separable, isolable = split.original.separable(faults), split.original.isolable(faults)
    return Findings(separable, isolable, tuple(split.filters), split.unconfined)
