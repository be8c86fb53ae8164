"""Parity residuals, which need no unknown input observer. `linear.nullspace` has the method."""

from pydantic import Field

from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import LinearDesign, LinearOptions
from codegen.schemes.linear.synthesis import Synthesis
from modelspec.model import Model, ObserverSpec


class SchemeOptions(LinearOptions):
    least_order: bool = Field(
        False, description="Give each filter one scalar residual, of the least order"
    )


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    synthesis = Synthesis(model, spec, options, options.least_order)
    bank, plant = LinearBank(synthesis), synthesis.plant
    for faults in [(), *synthesis.groups()]:
        bank.add_parity(faults)
        g = synthesis.parity(faults)
        bank.gains[synthesis.name(faults)] = {
            "T": g.T / plant.state_unit,
            "F": g.F,
            "K": g.K / plant.output_unit,
            "W": g.W / plant.output_unit,
            "L": g.L,
        }
    return bank.finish("parity")
