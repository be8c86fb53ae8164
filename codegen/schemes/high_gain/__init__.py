"""High-gain observers that name the faulty subsystem, then its parameter. See `algorithm`."""

from dataclasses import asdict, dataclass
from typing import Any

from pydantic import Field

from codegen.program.operations import stack
from codegen.schemes.base import Positive, option_error
from codegen.schemes.high_gain import algorithm, tuning
from codegen.schemes.high_gain.elimination import add_by_elimination
from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.generator import required
from codegen.schemes.linear.synthesis import Synthesis
from modelspec.model import Model, ObserverSpec


class SchemeOptions(LinearOptions):
    sigma: Positive | None = Field(
        None, description="σ: a bound on the transfer from the uncertainty to the residual"
    )
    q: Positive | None = Field(
        None, description="The weight q of the Riccati equation; by default the least that meets σ"
    )
    Q: Positive | None = Field(
        None, description="Its constant term is Q times the identity; by default from `noise`"
    )
    eliminate_last: bool = Field(
        False, description="Run N − 1 observers, and judge the last subsystem by elimination"
    )

    @property
    def eliminates(self) -> bool:
        """Two faults also set off every observer, and would be blamed on the last subsystem."""
        return self.eliminate_last and self.max_faults == 1


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    synthesis = Synthesis(model, spec, options)
    bank, plant = LinearBank(synthesis), synthesis.plant
    uncertain = tuning.uncertain_directions(plant)

    def observer(faults: Faults) -> Filter:
        name, ignored, tuned = synthesis.name(faults), synthesis.ignored(faults), None
        reduced = algorithm.ReducedSystem(plant.system(ignored, sampled=False))
        if reduced.C11.size and (options.sigma or options.q or options.Q):
            cure = "Raise `sigma`, or leave `sigma`, `q` and `Q` out."
            with required(model, spec, f"the observer '{name}'", cure):
                sigma = options.sigma or 1.0
                tuned = tuning.as_asked(plant, reduced, uncertain, sigma, options.q, options.Q)
            if options.sigma and tuned.attenuation >= options.sigma:
                bank.builder.note(
                    f"With q = {tuned.q:g}, the observer '{name}' attenuates the uncertainty only"
                    f" to {tuned.attenuation:.3g}, not to `sigma`. Leave `q` out to have it chosen."
                )
        elif reduced.C11.size and uncertain.size:
            tuned = tuning.by_default(reduced, uncertain)
        K = tuned.K if tuned else tuning.kalman_gain(reduced)
        original = sampled = reduced.observer(K)
        if not model.discrete:
            sampled = tuning.sampled_observer(plant.system(ignored), original)
        bank.gains[name] = tuning.paper_gains(plant, reduced, K, tuned)
        return Filter(plant, sampled, original, is_observer=True)

    groups = algorithm.observed_groups(synthesis)
    if options.eliminate_last and len(groups) < 3:
        cause = f"it needs three subsystems that can be told apart, and there are {len(groups)}"
        raise option_error(model, spec, "eliminate_last", cause, "Leave it out.")
    bank.add_observers(groups[:-1] if options.eliminates else groups, observer)
    if options.eliminates:
        add_by_elimination(bank, groups[-1])
    elif options.eliminate_last:
        bank.builder.note(
            "`eliminate_last` is ignored, because with `max_faults = 2` two faults would pass for"
            " one in the last subsystem."
        )
    if values := algorithm.parameter_values(model, bank.fits):
        meaning = "the value of each fault's parameter, if it is the one that changed"
        bank.builder.report("values", meaning, list(values), stack(list(values.values())))
    return bank.finish("high_gain", algorithm.unsteady_faults(plant, bank.fits))


@dataclass(frozen=True)
class Findings:
    subsystems: dict[str, Faults]
    decision_table: dict[str, dict[str, int]]  # by the faulty subsystem, then by the observer

    def to_dict(self) -> dict[str, Any]:
        subsystems = {name: list(faults) for name, faults in self.subsystems.items()}
        return asdict(self) | {"subsystems": subsystems}


def findings(model: Model, spec: ObserverSpec, options: SchemeOptions, rehearse: Any) -> Findings:
    table = algorithm.decision_table(Synthesis(model, spec, options), options.eliminates)
    return Findings(algorithm.subsystems(model), table)
