"""The unknown input extended Kalman observer of Li, Zhou and Liu (2005), as a bank.

With no unknown input it is the extended Kalman filter, and on a linear plant Kitanidis's filter.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pydantic import Field

from codegen.program.builder import Builder
from codegen.program.operations import stack
from codegen.program.values import as_value, opaque, section
from codegen.schemes.base import (
    Design,
    NoiseOptions,
    NonNegative,
    Positive,
    per_signal,
    report_predictions,
    report_state,
)
from codegen.schemes.deciding.bank import Bank
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.member import DETECTION, Member, member_name
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.noise import Tuning
from codegen.schemes.filtering.roles import ChangingRoles, Roles
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.uieko.running import Filtered, Guide, run_filter
from codegen.schemes.uieko.second_start import should_start_over
from modelspec.analysis.choice import is_no_worse
from modelspec.analysis.decoupling import Decoupling, decoupling, decoupling_in
from modelspec.analysis.points import mode_numbers
from modelspec.analysis.signatures import Faults
from modelspec.derivatives import is_linear
from modelspec.model import Model, ObserverSpec, names
from modelspec.scales import declared_size, default_noise_note, scales, telling_size

Plan = tuple[list[str], list[str]]  # what a filter decouples, and what it follows as drifting


class SchemeOptions(NoiseOptions):
    Q: NonNegative | list[NonNegative] | dict[str, NonNegative] | None = Field(
        None, description="Variance of each state's process noise; by default from `noise`"
    )
    R: Positive | list[Positive] | dict[str, Positive] | None = Field(
        None, description="Variance of each output's noise; by default from `noise`"
    )
    P0: Positive | list[Positive] | dict[str, Positive] | None = Field(
        None, description="Variance of each state's first estimate; by default from its range"
    )
    margins: bool = Field(
        True, description="Count model errors as noise; false gives the paper's filter"
    )
    decouple: bool = Field(True, description="false designs as if there were no disturbances")
    fallback: bool = Field(
        False, description="Model what cannot be decoupled as a slowly varying state"
    )
    drift: Positive | dict[str, Positive] | None = Field(
        None, description="How far such a signal moves in a sample, as a standard deviation"
    )


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Design:
    builder = Builder(model)
    bank = Bank(builder, spec, options)
    sample = bank.sample
    tuning, drifts = _tuning(model, spec, options), _drifts(model, spec, options)
    if model.resampled:  # a calibration has measured the samples as they are
        share = 1.0 if options.spread or options.R else sample.timing.share
        tuning = replace(tuning, R=as_value(tuning.R) * share + sample.timing.excess)
    if options.R is None and (note := default_noise_note(model)):
        builder.note(note)

    disturbances = names(model.disturbances) if options.decouple else ()
    plans, inexact = _plans(model, disturbances, options.fallback)

    def roles_of(plan: Plan) -> Roles:
        return Roles(model, plan[0], {signal: drifts[signal] for signal in plan[1]})

    roles = {faults: roles_of(plan) for faults, plan in plans.items()}
    shared = _pair_filters(model, bank, plans, options.fallback, roles_of)
    everyone = [*roles.values(), *(own for own, _ in shared.values())]

    def member(
        name: str, faults: Faults, own: Roles, guide: Guide | None
    ) -> tuple[Member, Filtered]:
        answers = (_most_redundant(model, variant.unknown) for variant in own.variants)
        answer, screening = (
            min(answers, key=lambda x: x.rank_E),
            options if options.margins else None,
        )
        with section(name):
            restart = bank.restart(name).named("restart")
            filtered = run_filter(
                builder, name, own, everyone, tuning, sample, restart, screening, guide
            )
        redundant = answer.redundancy > 0
        return Member(
            name,
            residual=filtered.residual,
            labels=names(model.outputs),
            whitened=filtered.whitened,
            directions=Directions(
                names(model.outputs), redundant * (len(model.outputs) - answer.rank_E)
            ),
            fed=filtered.fed if redundant else 0 * filtered.fed,
            can_judge=filtered.can_judge if redundant else as_value(0),
            ignores=faults,
            estimates={fault: filtered.estimate(fault) for fault in faults},
            response=filtered.response,
        ), filtered

    # A member that ignores a sensor could otherwise settle on a wrong solution from a poor start.
    guided = len(plans) > 1 and not is_linear(model)
    detector, filtered = member(
        DETECTION, (), roles[()], Guide.idle(len(model.states)) if guided else None
    )
    members, state = [detector], filtered.state
    for faults in list(plans)[1:]:
        refuted = bank.refuted[names(model.faults).index(faults[0])] if options.margins else 0
        guide = Guide(state, filtered.last_state, opaque(refuted).named("refuted"))
        members.append(
            member(member_name(faults), faults, roles[faults], guide if guided else None)[0]
        )
    for name, (own, pairs) in shared.items():
        assert bank.pairs
        guide = Guide(state, filtered.last_state, opaque(bank.pairs.is_idle(name)).named("refuted"))
        bank.pairs.watch(member(name, (), own, guide if guided else None)[0], pairs)
    if inexact:
        builder.note(
            "Followed as a slowly varying state, which is not exact decoupling: "
            + ", ".join(f"{name} (drift {drifts[name]:.3g} a sample)" for name in inexact)
            + "."
        )

    report_state(builder, filtered.state)
    if disturbances:
        nominal = [float(disturbance.nominal) for disturbance in model.disturbances]
        sizes = stack([filtered.estimate(name).size for name in disturbances]) + nominal
        builder.report("disturbances", "the estimated disturbances", disturbances, sizes)
    if options.margins:
        bank.start_over = should_start_over(
            builder, filtered, bank.restart(DETECTION), bank.alarmed
        )
    report_predictions(builder, filtered.prediction)
    return bank.finish("uieko", members)


def lone_detector(builder: Builder, tuning: Tuning) -> Filtered:
    """The default design's detector by itself, with no decision: for fitting a model to logs."""
    model = builder.model
    decoupled = _decoupled(model, names(model.disturbances))
    drifts = _drifts(model, ObserverSpec(), SchemeOptions.model_validate({}))
    drifting = {name: drifts[name] for name in names(model.disturbances) if name not in decoupled}
    roles = Roles(model, decoupled, drifting)
    return run_filter(builder, DETECTION, roles, [roles], tuning, Sample(builder), as_value(0))


def _plans(
    model: Model, disturbances: Sequence[str], fallback: bool
) -> tuple[dict[Faults, Plan], list[str]]:
    """By the faults that a filter ignores. Then all that is not decoupled exactly."""
    decoupled = _decoupled(model, disturbances)
    plans: dict[Faults, Plan] = {(): (decoupled, [x for x in disturbances if x not in decoupled])}
    for fault in names(model.faults):
        if plan := _also_ignoring(model, plans[()], fault, fallback):
            plans[fault,] = plan
    return plans, list(dict.fromkeys(x for _, drifting in plans.values() for x in drifting))


def _also_ignoring(model: Model, plan: Plan, fault: str, fallback: bool) -> Plan | None:
    decoupled, drifting = plan
    if not _most_redundant(model, [*decoupled, fault]).redundancy:
        return None
    if is_no_worse(model, decoupled, fault):
        return [*decoupled, fault], drifting
    return (decoupled, [*drifting, fault]) if fallback else None


def _pair_filters(
    model: Model,
    bank: Bank,
    plans: Mapping[Faults, Plan],
    fallback: bool,
    roles_of: Callable[[Plan], Roles],
) -> dict[str, tuple[Roles, Faults | dict[str, Faults]]]:
    """By name, the roles of each and its pair. Pairs whose filters are alike share a few."""
    if not bank.pairs:
        return {}
    kinds: list[dict[Faults, Roles]] = []
    for pair, seen in bank.pairs.signatures.items():
        first = plans.get(pair[:1]) if seen else None
        if first and (plan := _also_ignoring(model, first, pair[1], fallback)):
            own = roles_of(plan)
            kind = next((x for x in kinds if own.is_like(next(iter(x.values())))), None)
            if kind is None:
                kinds.append(kind := {})
            kind[pair] = own
    filters: list[tuple[Roles, Faults | dict[str, Faults]]] = []
    faults = names(model.faults)
    for kind in kinds:
        partners = [[pair for pair in kind if anchor in pair] for anchor in faults]
        if len(kind) <= (most := max(map(len, partners))) + 1:
            filters += [(own, pair) for pair, own in kind.items()]
            continue
        for slot in range(most):
            anchors = [k for k, pairs in enumerate(partners) if slot < len(pairs)]
            own = ChangingRoles(
                [kind[partners[k][slot]] for k in anchors], bank.pairs.anchor[anchors]
            )
            filters.append((own, {faults[k]: partners[k][slot] for k in anchors}))
    return {f"pair_{number}": found for number, found in enumerate(filters, 1)}


def _most_redundant(model: Model, unknown: Sequence[str]) -> Decoupling:
    """A filter judges in any mode that leaves a residual, and its tests allow for the widest."""
    by_mode = (decoupling_in(model, tuple(unknown), mode) for mode in mode_numbers(model))
    answers = (decoupling(model, unknown, generic=True), *by_mode)
    return max(answers, key=lambda answer: (answer.redundancy > 0, -answer.rank_E))


def _decoupled(model: Model, disturbances: Sequence[str]) -> list[str]:
    """All of them, where that is possible; else as many as can be taken in turn."""
    if decoupling(model, disturbances, generic=True).verdict == "ok":
        return list(disturbances)
    chosen: list[str] = []
    for name in disturbances:
        if is_no_worse(model, chosen, name):
            chosen.append(name)
    return chosen


def _tuning(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Tuning:
    sizes, states, outputs = scales(model), names(model.states), names(model.outputs)
    return Tuning(
        Q=per_signal(model, spec, "Q", options.Q, states, sizes.state_noise**2),
        R=per_signal(model, spec, "R", options.R, outputs, sizes.output_noise**2),
        P0=per_signal(model, spec, "P0", options.P0, states, first_deviation(model) ** 2),
        margins=options.margins,
    )


def _drifts(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Mapping[str, float]:
    """By default a quarter of the range, so that even a jump across it is no surprise."""
    signals = (*model.disturbances, *model.faults)
    default = [
        (declared_size(signal) or 0.1 * telling_size(model, signal.name)) / 4 for signal in signals
    ]
    drifts = per_signal(model, spec, "drift", options.drift, names(signals), default)
    return dict(zip(names(signals), drifts, strict=True))
