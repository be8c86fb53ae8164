"""Which faults explain a settled change, by the spec's fuzzy rules and by derived ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.program.builder import Builder
from codegen.program.operations import clip, column_sums, largest, minimum, some, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.base import option_error
from codegen.schemes.eso.algorithm import (
    degree_of_fault,
    derived_confidence,
    normalised,
    rule_confidence,
)
from codegen.schemes.eso.change_detection import Change
from codegen.schemes.eso.observer import ESO
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.signatures import Signatures
from modelspec.derivatives import is_linear
from modelspec.errors import suggest
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array
from modelspec.scales import scales
from modelspec.wording import listed

_PEAK_TOLERANCE, _BIASED_TOLERANCE = 0.3, 0.8
_LEAST_SPIKE = 0.35  # of a step's: what an onset that is merely quick still shows
_UNBOUNDED = 1e30


class Explanation(NamedTuple):
    steps: Value  # in each fault's size, if it is the cause
    confidences: Value
    by_spike: Value  # the change's peak decided them


def tolerance(eso: ESO) -> float:
    """The fraction by which a change's size and direction may be misjudged."""
    return 0.2 if eso.chain else 0.1


def size_bounds(signatures: Signatures) -> tuple[Array, Array]:
    """Only the signs that a fault's range allows: one larger than declared is still that fault."""
    ranges = [tuple(map(float, fault.range or (-1, 1))) for fault in signatures.eso.model.faults]
    low, high = np.reshape(ranges, (-1, 2)).T
    known = signatures.has_distribution
    return -_UNBOUNDED * (known & (low < 0)), _UNBOUNDED * (~known | (high > 0))


def isolate(
    signatures: Signatures, change: Change, settled: Value, peaks: Value, active: Value
) -> Explanation:
    """`settled` and `peaks` have a column for each fault. An `active` one may move either way."""
    eso, (low, high) = signatures.eso, size_bounds(signatures)
    bounds = where(active, -_UNBOUNDED, low), where(active, _UNBOUNDED, high)

    def fit(columns: Value, seen: Value, allowance: Value, fraction: float) -> tuple[Value, Value]:
        steps = clip(degree_of_fault(columns, seen, allowance), *bounds).named("best_size")
        confidences = derived_confidence(columns * steps.T, seen, allowance, fraction)
        return steps, where(abs(steps) > 0, confidences, 0)

    # A fault biases the estimate of a state that is not measured, and with it the plant's slopes.
    biased = not eso.chain and eso.lags > 2 and not is_linear(eso.model)
    fraction = _BIASED_TOLERANCE if biased else tolerance(eso)
    steps, confidences = fit(settled, change.size, change.allowance, fraction)
    has_signature = active | signatures.has_distribution
    steps, confidences = where(has_signature, steps, 1), where(has_signature, confidences, 0)
    if eso.options.rules:
        # Written rules describe an onset. What follows it is told by the fault's signature.
        confidences = where(active, confidences, _by_written_rules(eso, change, confidences))
    if not signatures.spikes.any():
        return Explanation(steps, confidences, as_value(0))

    # A sensor's fault begins with a spike, so it needs one and is sized by it.
    height = largest(abs(change.peak) / change.deviation)
    least_spikes = _LEAST_SPIKE * abs(peaks * steps.T)
    lacks_spike = column_sums(least_spikes > height * change.deviation + change.allowance) > 0
    confidences = where((change.abrupt | ~change.incipient) & lacks_spike, 0, confidences)
    allowance = change.allowance + _PEAK_TOLERANCE * height * change.deviation
    jumps, of_peak = fit(peaks, change.peak, allowance, 0.0)
    of_rest = derived_confidence(settled * jumps.T, change.size, change.allowance, _PEAK_TOLERANCE)
    of_both = minimum(of_rest, of_peak)
    spike = (change.spike & some(of_both >= eso.options.confidence)).named("spike")
    return Explanation(where(spike, jumps, steps), where(spike, of_both, confidences), spike)


def _by_written_rules(eso: ESO, change: Change, derived: Value) -> Value:
    rules, outputs = eso.options.rules, names(eso.model.outputs)
    sizes = scales(eso.model).outputs * eso.bandwidth ** np.array(eso.system.orders)
    inputs = normalised(change.size, 2 * change.deviation, sizes)
    return stack(
        [
            rule_confidence(rules[fault], outputs, *inputs) if fault in rules else derived[index]
            for index, fault in enumerate(names(eso.model.faults))
        ]
    )


def faults_without_rules(builder: Builder, signatures: Signatures) -> NDArray[np.bool_]:
    """Those with neither a written nor a derived one."""
    faults = np.array(names(signatures.eso.model.faults), str)
    without = ~signatures.has_distribution & ~np.isin(faults, list(signatures.eso.options.rules))
    if without.any():
        builder.note(
            f"Every alarm will list {listed(faults[without].tolist())} among its candidates. To"
            " isolate a fault, put it in the equations or give it `rules`."
        )
    return without


def check_rules(model: Model, spec: ObserverSpec, options: SchemeOptions) -> None:
    for fault, rules in options.rules.items():
        named = [(fault, "a fault", names(model.faults))]
        named += [(output, "an output", names(model.outputs)) for rule in rules for output in rule]
        for name, kind, known in named:
            if name not in known:
                cause = f"'{name}' is not {kind}"
                raise option_error(model, spec, "rules", cause, suggest(name, known))
