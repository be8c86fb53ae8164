"""The extended state observer (ESO) with fuzzy isolation, for plants that are roughly known.

Each output has one extended state, the total disturbance: whatever the nominal model leaves out.
That model is the spec's dynamics, or no more than an order and an input gain for each output.

`algorithm` has the paper's equations. Here they are put together with what a deployment needs.
The strings that name memories are a released format, whatever the code calls their values.
"""

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import where
from codegen.program.values import Value, as_value, section
from codegen.schemes.base import Design, per_signal, report_predictions
from codegen.schemes.deciding.episode import Episode, Verdict
from codegen.schemes.eso.active_faults import ActiveFaults
from codegen.schemes.eso.change_detection import detect_change
from codegen.schemes.eso.isolation import check_rules, faults_without_rules
from codegen.schemes.eso.model_error import bound_model_error
from codegen.schemes.eso.network import network_sizes
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.references import References
from codegen.schemes.eso.running import Estimate, run_observer
from codegen.schemes.eso.signatures import Signatures
from codegen.schemes.eso.summary import Findings, summarise
from codegen.schemes.eso.training import train
from codegen.schemes.eso.tuning import tune
from codegen.schemes.filtering.prediction import outputs_at
from modelspec.model import Model, ObserverSpec, names, symbols

__all__ = ["Findings", "SchemeOptions", "design", "findings"]


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Design:
    return _design(model, spec, options)[0]


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions, rehearse: object
) -> Findings:
    return summarise(*_design(model, spec, options))


def _design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> tuple[Design, Signatures]:
    check_rules(model, spec, options)
    outputs, faults = names(model.outputs), names(model.faults)
    scale = per_signal(model, spec, "threshold_scale", options.threshold_scale, outputs, 1.0)
    eso = tune(model, spec, options)
    signatures = Signatures(eso)
    builder = Builder(model)
    builder.freeze(symbols(model.parameters))

    with section("observer"):
        estimate = run_observer(builder, eso)
    with section("detection"):
        directions = signatures.at(builder, estimate)
        active = ActiveFaults(builder, signatures, directions)
        error = bound_model_error(builder, eso, estimate, directions, active.uncertain_effects)
        # Without the model, the trend already carries the drift that a fault causes.
        explained = as_value(np.zeros(len(outputs))) if eso.chain else active.effect
        references = References(builder, eso, estimate, directions.projection, error, explained)
        change = detect_change(builder, eso, references, estimate.jumped, scale, signatures.leaks)
    with section("isolation"):
        updated = active.update(change, references.from_healthy)
        references.advance(
            frozen=change.detected,
            settled=change.settled,
            updated=updated,
            keep_drift=change.settled & ~change.incipient,
            faulty=active.faulty,
        )
        sizes = active.sizes
        if options.sizing == "network":
            sizes = network_sizes(builder, train(signatures), change.size, estimate.z1, active)
    with section("decision"):
        # Where a disturbance's transient can pass for a change, only a settled one counts.
        alarm = (change.detected & (not signatures.leaks)) | active.faulty
        verdict = _decide(builder, signatures, estimate, active, sizes, alarm)

    report = builder.report
    report("state", "the estimated state", names(model.states), estimate.state)
    residuals = where(estimate.converged, change.size, 0)
    report("residuals", "the change in each total disturbance", outputs, residuals)
    report("levels", "each change over its threshold", outputs, change.ratios)
    report("extended_states", "what the nominal model leaves out", outputs, estimate.z2)
    report_predictions(builder, outputs_at(model, estimate.state, estimate.u))
    if faults:
        report("confidences", "from 0 to 1, that each fault occurred", faults, active.confidences)
    if sized := np.flatnonzero(signatures.detectable).tolist():
        labels = [faults[j] for j in sized]
        report("fault_sizes", "the size of each fault that is present", labels, sizes[sized])
    gains = {"L": eso.system.L, "orders": np.array(eso.system.orders)}
    if eso.chain:
        gains["b0"] = eso.chain.b0
    return Design(builder.finish("eso", *verdict), {"eso": gains}), signatures


def _decide(
    builder: Builder,
    signatures: Signatures,
    estimate: Estimate,
    active: ActiveFaults,
    sizes: Value,
    alarm: Value,
) -> Verdict:
    """The candidates are those of the newest fault still present; until it is isolated, all."""
    episode, nothing = Episode(builder, signatures.eso.options), np.zeros(len(sizes))
    episode.observe(alarm, ruled_out=nothing)
    last = builder.memory("decision.candidates", nothing)
    isolated = active.newest | faults_without_rules(builder, signatures)
    candidates = where(active.faulty, isolated, where(episode.was_alarmed, last, 1))
    builder.store(last, candidates)
    episode.possible = episode.possible & candidates
    episode.rank(active.confidences, sizes, "each fault's confidence, from 0 to 1")
    return episode.conclude(~alarm, can_judge=~estimate.recovering | (estimate.converged & alarm))
