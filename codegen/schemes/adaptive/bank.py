"""The step program of the whole bank, as in the paper's Fig. 1, and what it reports."""

from collections.abc import Sequence

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import clip, sqrt, square, stack, total, where
from codegen.program.program import Program
from codegen.program.values import Value, section
from codegen.schemes.adaptive.approximator import Network
from codegen.schemes.adaptive.decision import decide
from codegen.schemes.adaptive.decomposition import NO_FAULT
from codegen.schemes.adaptive.estimators import DetectionApproximationEstimator, IsolationEstimator
from codegen.schemes.adaptive.running import RunningGenerator, allowed_sizes
from codegen.schemes.adaptive.synthesis import EstimatorDesign
from codegen.schemes.base import report_predictions
from codegen.schemes.deciding.episode import Episode
from codegen.schemes.filtering.prediction import outputs_at
from codegen.schemes.filtering.sample import Sample
from modelspec.model import names, symbols


def build_program(
    designs: Sequence[EstimatorDesign], network: Network, notes: Sequence[str]
) -> Program:
    healthy, given = designs[0], designs[0].assumptions
    model, builder = given.model, Builder(given.model)
    builder.freeze(symbols(model.parameters))  # the bounds hold around these values only
    for note in notes:
        builder.note(note)
    sample, episode = Sample(builder), Episode(builder, given.options)
    detected, useful = episode.was_alarmed, np.maximum(network.output_sizes, 10 * healthy.noise)

    with section(healthy.name):
        detector = RunningGenerator(builder, healthy, sample, NO_FAULT, useful)
    generators, sizes = [detector], dict[str, Value]()
    for design in designs[1:]:
        assert design.fault is not None
        with section(design.name):
            isolator = IsolationEstimator(builder, design, sample, detector.resume)
            sizes[design.fault.name] = isolator.learn(detected)
            allowed = allowed_sizes(builder, isolator)
            generators.append(RunningGenerator(builder, design, sample, allowed, useful))
    with section("approximator"):
        approximator = DetectionApproximationEstimator(builder, healthy, sample, detector.resume)
        approximation = approximator.learn(network, detected)
        # In an alarm, the box holds only the states that are measured.
        boxed = clip(approximator.x, detector.box.low, detector.box.high)
        state = where(~detected | healthy.C.any(axis=0), boxed, approximator.x)
    with section("decision"):
        learnt = sqrt(total(square(approximation / given.size)))
        verdict = decide(builder, sample, episode, generators, sizes, learnt)

    builder.report("state", "the estimated state", names(model.states), state)
    _report_tests(builder, generators)
    report_predictions(builder, outputs_at(model, state, sample.u))
    if sizes:
        meaning = "the size of each fault, if it is the one that occurred"
        builder.report("fault_sizes", meaning, list(sizes), stack(list(sizes.values())))
    meaning = "the fault as the approximator has learnt it, as a term of each state's equation"
    builder.report("approximation", meaning, names(model.states), approximation)
    return builder.finish("adaptive", *verdict)


def _report_tests(builder: Builder, generators: Sequence[RunningGenerator]) -> None:
    outputs, labels = names(builder.model.outputs), []
    for design in (each.design for each in generators):
        mixes = (f"mix{number + 1}" for number in range(len(design.tests) - len(outputs)))
        labels += [f"{design.name}.{label}" for label in (*outputs, *mixes)]
    residuals = stack([each.residuals for each in generators])
    builder.report("residuals", "each estimator's residuals", labels, residuals)
    owners, ratios = [g.design.name for g in generators], stack([g.ratio for g in generators])
    builder.report("levels", "each estimator's largest residual over its threshold", owners, ratios)
    thresholds = stack([each.thresholds for each in generators])
    builder.report("thresholds", "the guaranteed bound on each residual", labels, thresholds)
