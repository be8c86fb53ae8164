"""The extended state observer, with fuzzy isolation, for plants that are only roughly known.

Each output has one extended state: whatever the observer's picture of the plant leaves out. That
picture is the spec's dynamics, or no more than an order and an input gain for each output.
"""

from typing import Any

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import where
from codegen.program.values import Value, as_value, section
from codegen.schemes.base import Design, per_signal, report_predictions
from codegen.schemes.deciding.episode import Episode, Verdict
from codegen.schemes.eso.changes import watch
from codegen.schemes.eso.history import History
from codegen.schemes.eso.ledger import Ledger
from codegen.schemes.eso.margins import motion
from codegen.schemes.eso.network import network_sizes
from codegen.schemes.eso.notes import notes
from codegen.schemes.eso.observer import track
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.rules import check_rules
from codegen.schemes.eso.signatures import Signatures
from codegen.schemes.eso.training import train
from codegen.schemes.eso.tuning import choose_plan
from codegen.schemes.filtering.prediction import outputs_at
from modelspec.model import Model, ObserverSpec, names, symbols

__all__ = ["SchemeOptions", "design", "findings"]


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Design:
    check_rules(model, spec, options)
    outputs, faults = names(model.outputs), names(model.faults)
    scale = per_signal(model, spec, "threshold_scale", options.threshold_scale, outputs, 1.0)
    plan = choose_plan(model, spec, options)
    signatures = Signatures(plan, spec)
    builder = Builder(model)
    builder.freeze(symbols(model.parameters))

    with section("observer"):
        tracked = track(builder, plan, options.persistence)
    with section("detection"):
        directions = signatures.now(builder, tracked)
        ledger = Ledger(builder, plan, options, signatures, directions)
        moved = motion(
            builder, plan, options, tracked, directions, signatures.leak, ledger.doubtful
        )
        # Without the model, the trend already carries the drift that a fault causes.
        booked = as_value(np.zeros(len(outputs))) if plan.channels else ledger.booked
        history = History(builder, plan, tracked, directions.projection, moved, booked)
        change = watch(
            builder, plan, options, history, leap=tracked.leap, scale=scale, leaky=signatures.leaky
        )
    with section("isolation"):
        entered = ledger.enter(change, history.away)
        history.advance(
            frozen=change.open,
            judged=change.due,
            entered=entered,
            left=change.due & ~change.creeping,
            troubled=ledger.troubled,
        )
        sizes = ledger.size
        if options.sizing == "network":
            networks = train(plan, spec, options, signatures)
            sizes = network_sizes(builder, networks, change.size, tracked.own, ledger)
    with section("decision"):
        # Where a disturbance's transient can pass for a change, only a settled one counts.
        pending = change.open & (not signatures.leaky)
        unruled = ~signatures.described & np.array(
            [name not in options.rules for name in faults], bool
        )
        can_judge = tracked.can_judge | (tracked.ready & (pending | ledger.troubled))
        verdict = _decide(builder, options, ledger, sizes, pending, unruled, can_judge)

    builder.report("state", "the estimated state", names(model.states), tracked.state)
    residuals = where(tracked.ready, change.size, 0)
    builder.report("residuals", "the change in each extended state", outputs, residuals)
    builder.report("levels", "each change over its threshold", outputs, change.levels)
    builder.report(
        "extended_states", "what the observer's plant leaves out", outputs, tracked.extended
    )
    report_predictions(builder, outputs_at(model, tracked.state, tracked.u))
    if faults:
        builder.report(
            "confidences", "from 0 to 1, that each fault occurred", faults, ledger.confidence
        )
    if sized := np.flatnonzero(signatures.seen).tolist():
        labels = [faults[j] for j in sized]
        builder.report(
            "fault_sizes", "the size of each fault that is present", labels, sizes[sized]
        )
    for note in notes(plan, options, signatures, unruled):
        builder.note(note)
    gains = {"L": plan.system.L, "orders": np.array(plan.system.orders)}
    if plan.channels:
        gains["b0"] = plan.channels.b0
    return Design(builder.finish("eso", *verdict), {"eso": gains})


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions
) -> tuple[str, dict[str, Any]]:
    """What this observer can see, which is less than the plant's verdicts allow."""
    made = design(model, spec, options)
    lines = list(made.program.notes)
    gains = {name: gain.tolist() for name, gain in made.gains["eso"].items()}
    return "\n".join(lines), {"notes": lines, **gains}


def _decide(
    builder: Builder,
    options: SchemeOptions,
    ledger: Ledger,
    sizes: Value,
    pending: Value,
    unruled: np.ndarray,
    can_judge: Value,
) -> Verdict:
    """The candidates are those of the newest fault still present; until it is judged, all."""
    episode = Episode(builder, options)
    episode.observe(pending | ledger.troubled, np.zeros(len(unruled)))
    last = builder.memory("decision.candidates", np.zeros(len(unruled)))
    shown = where(ledger.troubled, ledger.newest | unruled, where(episode.was_alarmed, last, 1))
    builder.store(last, shown)
    episode.possible = episode.possible & shown
    episode.rank(ledger.confidence, sizes, "each fault's confidence, from 0 to 1")
    return episode.conclude(calm=~(pending | ledger.troubled), can_judge=can_judge)
