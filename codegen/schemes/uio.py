"""The full-order unknown input observer of Chen, Patton and Zhang (1996), as a bank."""

from pydantic import Field

from codegen.schemes.deciding.member import member_name
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.full_order import full_order_observer, paper_gains
from codegen.schemes.linear.gains import POLES, PolesOption, read_poles
from codegen.schemes.linear.running import LinearBank
from modelspec.model import Model, ObserverSpec


class SchemeOptions(LinearOptions):
    poles: PolesOption = Field(None, description=f"{POLES}; by default a Riccati gain")


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    written_poles, held_poles = read_poles(model, spec, options.poles)
    bank = LinearBank(model, spec, options)
    plant = bank.plant

    def observer(faults: Faults) -> Filter:
        signals = bank.ignoring(faults)
        written = full_order_observer(plant.system(signals, written=True), written_poles)
        running = full_order_observer(plant.system(signals), held_poles)
        bank.gains[member_name(faults)] = paper_gains(plant, written)
        return Filter(plant, running, written, per_output=True)

    bank.add_observers(bank.groups(), observer)
    return bank.finish("uio")
