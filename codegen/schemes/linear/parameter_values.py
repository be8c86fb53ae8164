"""Step 2 of Mondal et al.: which parameter of a subsystem has changed, and to what value."""

import numpy as np

from codegen.program.operations import clip, some, stack
from codegen.program.values import Operand, Value
from codegen.schemes.linear.running import LinearBank
from modelspec.model import names

_STEADY, _UNSTEADY = 0.05, 0.3  # shares of the unknown input that a constant value leaves over
_PLAUSIBLE_CHANGE = (-1.2, 10.0)  # of a parameter whose fault has no range
_ABSURD = 1e6  # as a relative change; keeps a value finite after an absurd sample


def unsteady_faults(bank: LinearBank) -> Operand:
    """A fault is ruled out if its value wanders while that of another one holds steady."""
    model = bank.model
    ruled_out: dict[str, Value] = {}
    ranges = {
        fault.name: _with_slack(*map(float, fault.range))
        if fault.range
        else (_PLAUSIBLE_CHANGE if fault.kind == "parameter" else (-np.inf, np.inf))
        for fault in model.faults
    }
    for faults, fit in bank.fits.items():
        low, high = np.transpose([ranges[fault] for fault in faults])
        steady = (fit.misfits < _STEADY) & (fit.sizes > low) & (fit.sizes < high)
        unsteady = fit.mature & some(steady) & (fit.misfits > _UNSTEADY)
        # Only a parameter is expected to keep its value; any other fault may vary as it likes.
        for index, fault in enumerate(faults):
            if bank.plant.directions[fault].column is None:
                ruled_out[fault] = unsteady[index]
    return stack([ruled_out.get(fault, 0) for fault in names(model.faults)])


def _with_slack(low: float, high: float) -> tuple[float, float]:
    return low - 0.2 * (high - low), high + 0.2 * (high - low)


def report_values(bank: LinearBank) -> None:
    """(27), under the fault's name."""
    values = {parameter.name: float(parameter.value) for parameter in bank.model.parameters}
    sizes = {
        f: fit.sizes[index] for faults, fit in bank.fits.items() for index, f in enumerate(faults)
    }
    found = {
        fault.name: values[fault.target] * (1 + clip(sizes[fault.name], -_ABSURD, _ABSURD))
        for fault in bank.model.faults
        if fault.kind == "parameter" and fault.target and fault.name in sizes
    }
    if found:
        description = "the value of each fault's parameter, if it is the one that changed"
        bank.builder.report("values", description, list(found), stack(list(found.values())))
