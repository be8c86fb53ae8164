"""Beard detection filters, plain or decoupled from disturbances: Chen et al. (1996), section 3."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from codegen.program.operations import sqrt, square, stack, total, where
from codegen.program.values import Value
from codegen.schemes.linear.beard import FilterDesigner, fewest_groups
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.full_order import paper_gains
from codegen.schemes.linear.gains import POLES, PolesOption, read_poles
from codegen.schemes.linear.generator import USE_PARITY, required
from codegen.schemes.linear.plant import scaled_plant
from codegen.schemes.linear.running import LinearBank
from codegen.schemes.linear.signatures import (
    add_by_direction,
    direction_test,
    is_sharp,
)
from modelspec.model import Model, ObserverSpec, names
from modelspec.wording import counted, listed


class SchemeOptions(LinearOptions):
    poles: PolesOption = Field(None, description=f"{POLES}; by default a lag of five samples")
    isolation: Literal["auto", "direction", "bank"] = Field(
        "auto",
        description="What rules a fault out: the residual's direction where that is nearly as"
        " sharp as a member (auto) or wherever it is safe (direction), or always a member (bank)",
    )


@dataclass(frozen=True)
class _Plan:
    written: FilterDesigner
    held: FilterDesigner
    filters: dict[Faults, Filter]
    unconfined: Faults  # no stable filter keeps these in a direction of their own


def _plan(model: Model, spec: ObserverSpec, options: SchemeOptions) -> _Plan:
    plant, faults = scaled_plant(model), names(model.faults)
    disturbances = names(model.disturbances) if options.decouple else ()
    written_poles, held_poles = read_poles(model, spec, options.poles)
    with required(model, spec, "the detection filter", USE_PARITY):
        written = FilterDesigner(plant, disturbances, written_poles, written=True)
        held = FilterDesigner(plant, disturbances, held_poles, written=False)

    def fits(group: Faults) -> bool:
        return written.isolable(group) and (model.discrete or held.isolable(group))

    confined = tuple(fault for fault in faults if fits((fault,)))
    unconfined = tuple(fault for fault in faults if fault not in confined)
    groups = fewest_groups(confined, fits) or [()]
    with required(model, spec, "the detection filter", USE_PARITY):
        filters = {
            group: Filter(plant, held.filter(group), written.filter(group), per_output=True)
            for group in groups
        }
    return _Plan(written, held, filters, unconfined)


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    bank = LinearBank(model, spec, options)
    plant, outputs = bank.plant, names(model.outputs)
    plan = _plan(model, spec, options)
    residuals, along, across, home = [], {}, {}, {}
    for number, (group, made) in enumerate(plan.filters.items(), 1):
        name = f"filter{number}"
        bank.gains[name] = paper_gains(plant, made.written)
        residuals.append(r := bank.run(name, made, gives_state=number == 1))
        for fault in (*group, *(plan.unconfined if number == 1 else ())):
            signature = plan.held.signature(made.running, (fault,))
            home[fault] = made.running, r
            along[fault] = signature.T @ r
            across[fault] = r - signature @ along[fault]  # r less (29)

    bank.add((), plant.output_unit * residuals[0], outputs)
    banked: Faults = ()
    for group in bank.groups():
        (g, r), shown = home[group[0]], plant.output_unit * across[group[0]]
        # Margins need a state estimate that the fault does not bias, which only a member has.
        if options.isolation != "bank" and not bank.margins(group):
            test = direction_test(bank, group, g, plan.held.signature(g, group))
            if options.isolation == "direction" or (
                test and is_sharp(bank, group, g, test, plan.held.lag)
            ):
                add_by_direction(bank, group, g, test, r, shown)
                continue
        bank.add(group, shown, outputs)
        banked += group
    if banked and options.isolation != "bank":
        bank.builder.note(
            f"The residual's direction is not enough to judge {listed(banked)}, so the bank runs a"
            " member for each."
        )
    if faults := names(model.faults):
        shares = [_shares(along[fault], across[fault]) for fault in faults]
        corr, npd = (stack(column) for column in zip(*shares, strict=True))
        report = bank.builder.report
        report("corr", "the cosine between the residual and each fault's signature", faults, corr)
        report("npd", "the residual's relative distance from each fault's signature", faults, npd)
    if plan.unconfined:
        bank.builder.note(_unconfined(plan))
    return bank.finish("detection_filter")


def _shares(along: Value, across: Value) -> tuple[Value, Value]:
    """CORR (26), (28) and NPD (30). A residual of zero points at no fault."""
    inside, outside = total(square(along)), total(square(across))
    energy = inside + outside
    has_direction = (energy > 0) & (energy < np.inf)
    return (
        where(has_direction, sqrt(inside / energy), 0).named("corr"),
        where(has_direction, sqrt(outside / energy), 1).named("npd"),
    )


def _unconfined(plan: _Plan) -> str:
    return (
        f"No stable filter keeps the residual of {listed(plan.unconfined)} in a direction of its"
        " own, so CORR and NPD say little there."
    )


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions
) -> tuple[str, dict[str, Any]]:
    """Output separability, mutual isolability and the split over filters: text, and JSON."""
    plan = _plan(model, spec, options)
    faults = names(model.faults)
    separable, isolable = plan.written.separable(faults), plan.written.isolable(faults)
    lines = [
        "The faults are output separable: they first show in independent directions."
        if separable
        else "The faults are not output separable: they first show in dependent"
        " directions, so one residual cannot tell simultaneous faults apart.",
        "They are mutually isolable: one stable filter keeps each in its own direction."
        if isolable
        else "They are not mutually isolable: no stable filter keeps each in its own direction.",
        f"The design has {counted(len(plan.filters), 'filter')}: "
        + "; ".join(listed(group) or "detection only" for group in plan.filters)
        + ".",
        *([_unconfined(plan)] if plan.unconfined else []),
    ]
    return "\n".join(lines if faults else lines[2:]), {
        "output_separable": separable,
        "mutually_isolable": isolable,
        "filters": [list(group) for group in plan.filters],
        "unconfined": list(plan.unconfined),
        "grade": "sampled",
    }
