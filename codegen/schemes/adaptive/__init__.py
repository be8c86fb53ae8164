"""The adaptive estimator bank of Ferrari, Parisini and Polycarpou.

Its thresholds are worst-case bounds: while the plant keeps within the declared uncertainty, no
alarm is false, and no fault that has a range is ruled out wrongly.

Start with `estimators`, which is the paper's algorithm. `assumptions`, `decomposition`, `synthesis`
and `approximator` design its constants. `running`, `reachability` and `decision` surround it at run
time, and `bank` puts it all together.
"""

from codegen.schemes.adaptive.approximator import design_network
from codegen.schemes.adaptive.assumptions import read_assumptions
from codegen.schemes.adaptive.bank import build_program
from codegen.schemes.adaptive.conditions import findings
from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.adaptive.synthesis import design_bank
from codegen.schemes.base import Design
from modelspec.model import Model, ObserverSpec

__all__ = ["SchemeOptions", "design", "findings"]


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Design:
    designs, notes = design_bank(read_assumptions(model, spec, options), spec)
    program = build_program(designs, design_network(designs[0], spec), notes)
    return Design(program, {each.name: each.gains for each in designs})
