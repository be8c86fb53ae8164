"""Which faults explain a change, by the rules in the spec and those that are derived."""

import numpy as np

from codegen.program.operations import column_sums, largest, minimum, some, stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.eso.changes import Change
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.rules import Fit, fit, nearness, written
from codegen.schemes.eso.signatures import Signatures
from modelspec.derivatives import is_linear
from modelspec.model import names
from modelspec.numeric import Array
from modelspec.scales import scales

_PLAY_OF_A_PEAK, _PLAY_ASKEW = 0.3, 0.8
_LEAST_SPIKE = 0.35  # of a step's: what an onset that is merely quick still shows
_UNBOUNDED = 1e30


def play(plan: Plan) -> float:
    """The fraction by which a change's size and direction may be misjudged."""
    return 0.2 if plan.channels else 0.1


def allowed_sizes(plan: Plan, signatures: Signatures) -> tuple[Array, Array]:
    """Only the signs that a fault's range allows: one larger than declared is still that fault."""
    ranges = [tuple(map(float, fault.range or (-1, 1))) for fault in plan.model.faults]
    low, high = np.reshape(ranges, (-1, 2)).T
    described = signatures.described
    return -_UNBOUNDED * (described & (low < 0)), _UNBOUNDED * (~described | (high > 0))


def explain(
    plan: Plan,
    options: SchemeOptions,
    signatures: Signatures,
    change: Change,
    *,
    lasting: Value,
    peaks: Value,
    present: Value,
) -> tuple[Fit, Value]:
    """The best step in each fault's size with its confidence, and whether a spike decided them.

    A fault that is `present` already may move either way.
    """
    low, high = allowed_sizes(plan, signatures)
    bounds = where(present, -_UNBOUNDED, low), where(present, _UNBOUNDED, high)
    # A fault biases the estimate of a state that is not measured, and with it the plant's slopes.
    askew = not plan.channels and plan.stages > 2 and not is_linear(plan.model)
    found = fit(lasting, change.size, change.slack, _PLAY_ASKEW if askew else play(plan), *bounds)
    signed = present | signatures.described
    size, confidence = where(signed, found.size, 1), where(signed, found.confidence, 0)
    if options.rules:
        # Written rules describe an onset. What follows it is told by the fault's signature.
        confidence = where(present, confidence, _stated(plan, options, change, confidence))
    if not signatures.spiky.any():
        return Fit(size, confidence), as_value(0)

    height = largest(abs(change.peak) / change.deviation)
    slack = change.slack + _PLAY_OF_A_PEAK * height * change.deviation
    absent = column_sums(
        _LEAST_SPIKE * abs(peaks * size.T) > height * change.deviation + change.slack
    )
    confidence = where((change.abrupt | ~change.creeping) & (absent > 0), 0, confidence)
    sudden = fit(peaks, change.peak, slack, 0.0, *bounds)
    remains = nearness(lasting * sudden.size.T, change.size, change.slack, _PLAY_OF_A_PEAK)
    both = minimum(remains, sudden.confidence)
    spike = (change.spike & some(both >= options.confidence)).named("spike")
    return Fit(where(spike, sudden.size, size), where(spike, both, confidence)), spike


def _stated(plan: Plan, options: SchemeOptions, change: Change, derived: Value) -> Value:
    outputs = names(plan.model.outputs)
    sizes = scales(plan.model).outputs * plan.bandwidth ** np.array(plan.system.orders)
    return stack(
        [
            written(options.rules[fault], outputs, change.size, 2 * change.deviation, sizes)
            if fault in options.rules
            else derived[index]
            for index, fault in enumerate(names(plan.model.faults))
        ]
    )
