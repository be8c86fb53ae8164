"""A fault that cannot show for now, behind a limit or for want of excitation, has not gone."""

import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import column_sums, finite, maximum, some, square, stack, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.deciding.steady import Response
from codegen.schemes.deciding.traits import constancies
from codegen.schemes.filtering.prediction import equations_at
from codegen.schemes.filtering.switching import effect_at
from modelspec.branches import branch_slopes, steepness, switches
from modelspec.model import Fault

_LIMITED = 0.25  # of what the fault would do with its limits open
_FAINT = 0.01  # of the most energy that it could show in this alarm
_CONSTANT = 1 - 1e-9


def masked(builder: Builder, sizes: Value, response: Response) -> Value:
    """For each fault whose size is not zero: whether it would hardly show now."""
    model, showing = builder.model, column_sums(square(response.to_onset.residual))
    truths: list[Operand] = []
    for index, (fault, constancy) in enumerate(zip(model.faults, constancies(model), strict=True)):
        if constancy > _CONSTANT and not switches(model, fault.symbol):
            truths.append(0)
            continue
        sized, last = abs(sizes[index]) > 0, builder.memory(f"masking.{fault.name}")
        most = where(sized, maximum(last, showing[index]), 0)
        builder.store(last, where(finite(most), most, last))
        faint = showing[index] < _FAINT * most
        truths.append(sized & (faint | _is_limited(builder, fault, sizes[index])))
    return stack(truths)


def _is_limited(builder: Builder, fault: Fault, size: Value) -> Operand:
    model = builder.model
    if not switches(model, fault.symbol):
        return 0
    nominal = as_value([float(signal.nominal) for signal in model.disturbances])
    at, branches = (
        (builder.reported("state"), builder.u, nominal),
        branch_slopes(model, fault.symbol),
    )
    reach = sp.Matrix([steepness(branches[row, :]) for row in range(branches.rows)])
    opened = equations_at(model, [reach], *at)[0] * abs(size)
    return ~some(abs(effect_at(model, fault.symbol, size, *at)) > _LIMITED * opened)
