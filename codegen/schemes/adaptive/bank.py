"""The step program of the whole bank, and its logic of detection and exclusion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import (
    every,
    maximum,
    minimum,
    some,
    sqrt,
    square,
    stack,
    total,
    where,
)
from codegen.program.program import Program
from codegen.program.values import Value, as_value, section
from codegen.schemes.adaptive.approximator import approximate
from codegen.schemes.adaptive.enclosure import Enclosure, Tested
from codegen.schemes.adaptive.estimators import Estimators
from codegen.schemes.adaptive.hypothesis import Hypothesis, declared_sizes
from codegen.schemes.adaptive.learning import learn_size
from codegen.schemes.adaptive.premises import FIRST_ERROR
from codegen.schemes.base import report_predictions
from codegen.schemes.deciding.episode import Episode, Verdict
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.deciding.spikes import HUGE
from codegen.schemes.filtering.prediction import outputs_at
from codegen.schemes.filtering.sample import Sample
from modelspec.model import names, symbols
from modelspec.scales import scales

_LONGEST_SETTLING = 200  # samples
_LINGERING = 25  # times longer to end an alarm, while the fault is still estimated to be there


@dataclass(frozen=True)
class _Member:
    hypothesis: Hypothesis
    enclosure: Enclosure
    tested: Tested


def build_program(estimators: Estimators, grid: list[int]) -> Program:
    premises = estimators.premises
    model, builder = premises.model, Builder(premises.model)
    builder.freeze(symbols(model.parameters))  # the bounds hold around these values only
    for note in estimators.notes:
        builder.note(note)
    sample, episode = Sample(builder), Episode(builder, premises.options)
    members: list[_Member] = []
    sizes: dict[str, Value] = {}
    useful = np.maximum(scales(model).outputs, 10 * estimators.detector.noise)
    for hypothesis in (estimators.detector, *estimators.isolators):
        with section(hypothesis.name):
            allowed, fault = declared_sizes(hypothesis.fault), hypothesis.fault
            if fault:
                sizes[fault.name], shown = learn_size(
                    builder, premises, hypothesis, sample, members[0].tested, episode.was_alarmed
                )
                allowed = shown if hypothesis.has_open_size else allowed
            enclosure = Enclosure(builder, premises, hypothesis, sample)
            members.append(_Member(hypothesis, enclosure, enclosure.test(allowed, useful)))
    with section("approximator"):
        state, approximation = approximate(
            builder,
            premises,
            estimators.detector,
            sample,
            members[0].tested,
            episode.was_alarmed,
            grid,
        )
    with section("decision"):
        learnt = sqrt(total(square(approximation / premises.size)))
        strengths = abs(stack([learnt, *sizes.values()]))
        verdict = _decide(builder, estimators, sample, episode, members, sizes, strengths)

    builder.report("state", "the estimated state", names(model.states), state)
    _report_tests(builder, members)
    report_predictions(builder, outputs_at(model, state, sample.u))
    if sizes:
        meaning = "the size of each fault, if it is the one that occurred"
        builder.report("fault_sizes", meaning, list(sizes), stack(list(sizes.values())))
    meaning = "the fault as the approximator has learnt it, as a term of each state's equation"
    builder.report("approximation", meaning, names(model.states), approximation)
    return builder.finish("adaptive", *verdict)


def _decide(
    builder: Builder,
    estimators: Estimators,
    sample: Sample,
    episode: Episode,
    members: Sequence[_Member],
    sizes: Mapping[str, Value],
    strengths: Value,
) -> Verdict:
    """Every hypothesis allows for a healthy plant, so any crossing proves a fault. It also ends
    that estimator's guarantee, and an isolation estimator starts afresh after the alarm."""
    options, detector = estimators.premises.options, members[0].tested
    tests = [member.tested for member in members]
    was_outside = builder.memory("decision.outside")
    was_refuted = builder.memory("decision.refuted", np.zeros(len(members)))
    crossed = stack([tested.crossed for tested in tests])
    # Out of the ranges the model need not hold, and a crossing says nothing.
    believed = ~(was_outside > 0)
    refuted = ((was_refuted > 0) | (believed & crossed)).named("refuted")
    biased = stack([tested.unhealthy for tested in tests]) & ~refuted
    evident = believed & (detector.crossed | some(biased) | some(crossed & ~(was_refuted > 0)))

    place = {member.hypothesis.fault: index for index, member in enumerate(members)}
    ruled_out = stack([refuted[place[f]] if f in place else 0 for f in builder.model.faults])
    episode.observe(persists(builder, "decision.crossed", evident, options.persistence), ruled_out)

    _rank(builder, episode, members, sizes)

    standing = ~refuted
    strayed = stack([tested.outside for tested in tests])
    by_standing = where(refuted[0], every(strayed | refuted), strayed[0])
    outside = where(some(standing), by_standing, _read_outside(estimators, detector)) > 0
    builder.store(was_outside, outside.named("outside"))

    settling = _settling_time(estimators.detector)
    age, since = builder.memory("decision.age"), builder.memory("decision.since_start")
    builder.store(age, minimum(age + 1, settling))
    builder.store(since, where(detector.fresh, 0, minimum(since + 1, settling)))
    sighted = some(stack([tested.sharp for tested in tests]) & standing) | detector.sharp
    starting = (age < settling) & some(sample.present)
    can_judge = sample.inputs_known & ~outside & ~detector.lost & (sighted | starting)
    # Thresholds that are wide from a restart are no sign that the fault has gone.
    calm = ~evident & ((since >= settling) | (since + 1 >= age))
    lingers = _lingers(builder, episode, strengths, standing, evident)
    progress = total(sample.present) / len(sample.y) * where(lingers, 1 / _LINGERING, 1)
    verdict = episode.conclude(calm, can_judge.named("can_judge"), progress)

    over = (~episode.lasting & ~evident).named("over")
    builder.store(was_refuted, refuted & ~over)
    for index, member in enumerate(members):
        again = over & refuted[index] if index else as_value(0.0)
        member.enclosure.finish(again | (crossed[index] & ~believed))
    return verdict


def _rank(
    builder: Builder, episode: Episode, members: Sequence[_Member], sizes: Mapping[str, Value]
) -> None:
    """Bounds give no likelihood. A fault with no estimator explains nothing that is known."""
    faults = builder.model.faults
    level = {member.hypothesis.fault: minimum(member.tested.level, HUGE) for member in members}
    last = builder.memory("decision.scores", np.zeros(len(faults)))
    gained = stack([level[None] - level.get(fault, level[None]) for fault in faults])
    scores = where(episode.alarm, last + gained, 0)
    builder.store(last, scores)
    meaning = "the detector's level less each fault's, summed over the alarm"
    episode.rank(scores, stack([sizes.get(fault.name, 0) for fault in faults]), meaning)


def _lingers(
    builder: Builder, episode: Episode, strengths: Value, standing: Value, evident: Value
) -> Value:
    """A fault can sink below the thresholds and stay. It lingers while every standing estimate of
    it, or the approximator's if none stands, is over half of what it was when last evident."""
    kept = builder.memory("decision.peaks", np.zeros(len(strengths)))
    peaks = where(episode.was_alarmed, maximum(strengths, where(evident, 0.9, 1) * kept), 0)
    builder.store(kept, peaks)
    strong, isolating = strengths > 0.5 * peaks, standing * (np.arange(len(standing)) > 0)
    return where(some(isolating), every(strong | ~isolating), strong[0]).named("lingers")


def _read_outside(estimators: Estimators, detector: Tested) -> Value:
    """With every hypothesis refuted, only a direct reading shows where the state is."""
    premises = estimators.premises
    direct = estimators.detector.outputs.direct & premises.ranged
    limits, box = premises.first_box, detector.box
    return some((maximum(limits.low - box.high, box.low - limits.high) > 0) & (direct * 1.0))


def _settling_time(detector: Hypothesis) -> int:
    """The samples in which the first error's share of the thresholds fades."""
    return min(math.ceil(math.log(FIRST_ERROR) * detector.decay.memory), _LONGEST_SETTLING)


def _report_tests(builder: Builder, members: Sequence[_Member]) -> None:
    outputs, labels = names(builder.model.outputs), []
    for hypothesis in (member.hypothesis for member in members):
        mixes = (f"mix{number + 1}" for number in range(len(hypothesis.tests) - len(outputs)))
        labels += [f"{hypothesis.name}.{label}" for label in (*outputs, *mixes)]
    tests = [member.tested for member in members]
    residuals, thresholds = (
        stack([t.residuals for t in tests]),
        stack([t.thresholds for t in tests]),
    )
    builder.report("residuals", "each estimator's residuals", labels, residuals)
    builder.report(
        "levels",
        "each estimator's largest residual over its threshold",
        [member.hypothesis.name for member in members],
        stack([tested.level for tested in tests]),
    )
    builder.report("thresholds", "the guaranteed bound on each residual", labels, thresholds)
