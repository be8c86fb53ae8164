"""Parity residuals by the nullspace method, which need no unknown input observer to exist."""

from pydantic import Field

from codegen.schemes.deciding.member import member_name
from codegen.schemes.linear.design import LinearDesign, LinearOptions
from codegen.schemes.linear.running import LinearBank
from modelspec.model import Model, ObserverSpec


class SchemeOptions(LinearOptions):
    least_order: bool = Field(
        False, description="One scalar residual of least order for each member"
    )


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    bank = LinearBank(model, spec, options, least_order=options.least_order)
    for faults in [(), *bank.groups()]:
        bank.add_filter(faults)
        g, plant = bank.judge(faults), bank.plant
        bank.gains[member_name(faults)] = {
            "T": g.T / plant.state_unit,
            "F": g.F,
            "K": g.K / plant.output_unit,
            "W": g.W / plant.output_unit,
            "L": g.L,
        }
    return bank.finish("parity")
