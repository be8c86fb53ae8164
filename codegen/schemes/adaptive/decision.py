"""Detection and isolation by the paper's Definitions 3.1 to 3.3, and when an alarm ends.

Each sequence of generators begins with the detector. `Episode` turns exclusions into the status.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import every, maximum, minimum, some, stack, total, where
from codegen.program.values import Value, as_value
from codegen.schemes.adaptive.assumptions import FIRST_ERROR
from codegen.schemes.adaptive.running import RunningGenerator
from codegen.schemes.deciding.episode import Episode, Verdict
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.deciding.spikes import HUGE
from codegen.schemes.filtering.sample import Sample

_LONGEST_SETTLING = 200  # samples
_LINGERING = 25  # times longer to end an alarm, while the fault is still estimated to be there


def decide(
    builder: Builder,
    sample: Sample,
    episode: Episode,
    generators: Sequence[RunningGenerator],
    sizes: Mapping[str, Value],
    learnt: Value,
) -> Verdict:
    """`sizes` are the isolation estimators' estimates, and `learnt` is the approximator's."""
    detector, options = generators[0], generators[0].design.assumptions.options
    was_outside = builder.memory("decision.outside")
    was_rejected = builder.memory("decision.refuted", np.zeros(len(generators)))
    believed = ~(was_outside > 0)  # out of the ranges the model need not hold
    crossed = stack([each.crossed for each in generators])
    rejected = ((was_rejected > 0) | (believed & crossed)).named("rejected")

    # Every hypothesis allows for a healthy plant, so any first crossing proves a fault.
    biased = some(stack([each.biased for each in generators]) & ~rejected)
    evident = believed & (detector.crossed | biased | some(crossed & ~(was_rejected > 0)))
    by_fault = {each.design.fault: rejected[index] for index, each in enumerate(generators)}
    ruled_out = stack([by_fault.get(fault, 0) for fault in builder.model.faults])
    episode.observe(persists(builder, "decision.crossed", evident, options.persistence), ruled_out)
    _rank(builder, episode, generators, sizes)

    outside = _is_outside(generators, rejected)
    builder.store(was_outside, outside)
    starting, settled = _settling(builder, detector)
    sharp = some(stack([each.sharp for each in generators]) & ~rejected) | detector.sharp
    sighted = sharp | (starting & some(sample.present))
    can_judge = (sample.inputs_known & ~outside & ~detector.lost & sighted).named("can_judge")
    lingers = _lingers(builder, episode, abs(stack([learnt, *sizes.values()])), ~rejected, evident)
    progress = total(sample.present) / len(sample.y) * where(lingers, 1 / _LINGERING, 1)
    verdict = episode.conclude(~evident & settled, can_judge, progress)

    # A crossing ends a generator's guarantee, so one for a fault starts afresh after the alarm.
    over = (~episode.lasting & ~evident).named("over")
    builder.store(was_rejected, rejected & ~over)
    for index, generator in enumerate(generators):
        again = over & rejected[index] if index else as_value(0.0)
        generator.finish(again | (generator.crossed & ~believed))
    return verdict


def _rank(
    builder: Builder,
    episode: Episode,
    generators: Sequence[RunningGenerator],
    sizes: Mapping[str, Value],
) -> None:
    """Bounds give no likelihood. A fault with no estimator explains nothing that is known."""
    faults = builder.model.faults
    ratios = {each.design.fault: minimum(each.ratio, HUGE) for each in generators}
    last = builder.memory("decision.scores", np.zeros(len(faults)))
    gained = stack([ratios[None] - ratios.get(fault, ratios[None]) for fault in faults])
    scores = where(episode.alarm, last + gained, 0)
    builder.store(last, scores)
    meaning = "the detector's test ratio less each fault's, summed over the alarm"
    episode.rank(scores, stack([sizes.get(fault.name, 0) for fault in faults]), meaning)


def _is_outside(generators: Sequence[RunningGenerator], rejected: Value) -> Value:
    """Whether the state has left its ranges: by the detector, or else by every hypothesis that
    stands. With all rejected, only a direct reading shows where the state is."""
    design, box = generators[0].design, generators[0].box
    strayed = stack([each.outside for each in generators])
    by_standing = where(rejected[0], every(strayed | rejected), strayed[0])
    measured = design.outputs.direct & design.assumptions.ranged
    by_reading = some(box.apart(design.assumptions.region) & measured)
    return (where(some(~rejected), by_standing, by_reading) > 0).named("outside")


def _settling(builder: Builder, detector: RunningGenerator) -> tuple[Value, Value]:
    """Whether the first error still widens the thresholds, and whether no later restart does.
    Thresholds that are wide from a restart are no sign that the fault has gone."""
    fading = math.log(FIRST_ERROR) * detector.design.envelope.time_constant
    samples = min(math.ceil(fading), _LONGEST_SETTLING)
    age, since = builder.memory("decision.age"), builder.memory("decision.since_start")
    builder.store(age, minimum(age + 1, samples))
    builder.store(since, where(detector.fresh, 0, minimum(since + 1, samples)))
    return age < samples, (since >= samples) | (since + 1 >= age)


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
