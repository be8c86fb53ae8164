"""A fault that cannot show for now, behind a limit or for want of excitation, has not gone."""

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import column_sums, finite, maximum, some, square, stack, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.steady import Response
from codegen.schemes.deciding.traits import constancies
from codegen.schemes.filtering.prediction import equations_at
from codegen.schemes.filtering.switching import effect_at
from modelspec.branches import branch_slopes, steepness, switches
from modelspec.curvature import point_signals
from modelspec.model import Fault

_LIMITED = 0.25  # of what the fault would do with its limits open
_FAINT = 0.01  # of the most energy that it could show in this alarm
_CONSTANT = 1 - 1e-9


def masked(builder: Builder, u: Value, sizes: Value, response: Response) -> Value:
    """For each fault whose size is not zero: whether it would hardly show now."""
    model, showing = builder.model, column_sums(square(response.to_onset.residual))
    switching = np.array([switches(model, fault.symbol) for fault in model.faults])
    sized = (abs(sizes) > 0) & (switching | (constancies(model) <= _CONSTANT))
    last = builder.memory("masking.most", np.zeros(len(sizes)))
    most = where(sized, maximum(last, showing), 0)
    builder.store(last, where(finite(most), most, last))
    limited = stack(
        [_is_limited(builder, u, fault, sizes[k]) for k, fault in enumerate(model.faults)]
    )
    return (sized & ((showing < _FAINT * most) | limited)).named("masked")


def _is_limited(builder: Builder, u: Value, fault: Fault, size: Value) -> Operand:
    model = builder.model
    if not switches(model, fault.symbol):
        return 0
    nominal = as_value([float(model.healthy[signal.symbol]) for signal in point_signals(model)])
    at, branches = (
        (builder.reported("state"), u, nominal),
        branch_slopes(model, fault.symbol),
    )
    reach = sp.Matrix([steepness(branches[row, :]) for row in range(branches.rows)])
    opened = equations_at(model, [reach], *at)[0] * abs(size)
    return ~some(abs(effect_at(model, fault.symbol, size, *at)) > _LIMITED * opened)
