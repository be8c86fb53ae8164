"""Starting over once a poor first estimate has been put right.

A nonlinear filter draws its first conclusions with the slopes at a wrong state. They leave it sure
of an estimate that is near the truth but not on it, which would look like a fault.
"""

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.operations import every, maximum, some, where
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.uieko.running import Filtered
from modelspec.derivatives import derivatives

_NEAR = 0.1  # of a state's first deviation
_PATIENCE, _COST_OF_A_START = 200, 40  # samples


def should_start_over(
    builder: Builder, detector: Filtered, restarted: Value, alarmed: Value
) -> Value:
    """Whether the detector has just located the state, far from where it began to look."""
    model, plant = builder.model, derivatives(builder.model)
    in_slopes = plant.A.free_symbols | plant.C.free_symbols
    bent = [index for index, state in enumerate(model.states) if state.symbol in in_slopes]
    if not bent:
        return as_value(0)
    near = _NEAR * first_deviation(model)[bent]
    last_travel = builder.memory("start.travel", 0 * near)
    patience = builder.memory("start.patience", _PATIENCE)

    travel = where(restarted, 0, last_travel) + detector.change[bent]
    located, far = every(detector.variance[bent] < near**2), some(abs(travel) > 2 * near)
    left = maximum(patience - where(located, _COST_OF_A_START, 1), 0)
    trying = [travel, where(far | ~located, left, 0), located & far]
    travel, left, start_over = when(
        (patience > 0).usually(False) & ~alarmed, trying, [0 * near, 0, 0]
    )
    builder.store(last_travel, travel)
    builder.store(patience, left)
    return (start_over > 0).named("start_over")
