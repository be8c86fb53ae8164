"""The high-gain observers of Mondal et al.: first the faulty subsystem, then the parameter."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from codegen.schemes.base import Positive, option_error
from codegen.schemes.deciding.member import member_name
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.elimination import add_by_elimination
from codegen.schemes.linear.gains import gain
from codegen.schemes.linear.generator import Generator, Infeasible, required
from codegen.schemes.linear.parameter_values import report_values, unsteady_faults
from codegen.schemes.linear.plant import Plant, spanned_by
from codegen.schemes.linear.reduced_order import Attenuation, HighGain, Reduced, reduce
from codegen.schemes.linear.running import LinearBank
from codegen.schemes.linear.subspaces import independent, unit_columns, without_rounding
from modelspec.derivatives import derivatives, jacobian
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array
from modelspec.wording import listed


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


def subsystems(model: Model) -> dict[str, Faults]:
    """By `group`; a fault that has none is a subsystem of its own."""
    found: dict[str, Faults] = {}
    for fault in model.faults:
        key = fault.group or fault.name
        found[key] = (*found.get(key, ()), fault.name)
    return found


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    bank = LinearBank(model, spec, options)
    plant, uncertain = bank.plant, _uncertain_directions(bank.plant)

    def observer(faults: Faults) -> Filter:
        written = reduce(plant.system(bank.ignoring(faults), written=True))
        tuned = None
        if written.C11.size and (options.sigma or options.q or options.Q):
            cure = "Raise sigma, or leave sigma, q and Q out."
            with required(model, spec, f"the observer '{member_name(faults)}'", cure):
                tuned = _as_asked(plant, written, uncertain, options)
            if options.sigma and tuned.attenuation >= options.sigma:
                bank.builder.note(
                    f"With q = {tuned.q:g}, the observer '{member_name(faults)}' attenuates the"
                    f" uncertainty to {tuned.attenuation:.3g}, not to sigma."
                )
        elif written.C11.size and uncertain.size:
            tuned = _by_default(written, uncertain)
        K = tuned.K if tuned else gain(written.system, written.As, written.C11, None, written.T.T)
        made = written.observer(K)
        running = made if model.discrete else _held(plant, bank.ignoring(faults), made)
        bank.gains[member_name(faults)] = _paper_gains(plant, written, K, tuned)
        return Filter(plant, running, made, per_output=True)

    groups = _groups(bank)
    if options.eliminate_last and len(groups) < 3:
        cause = f"it needs three subsystems that can be told apart, and there are {len(groups)}"
        raise option_error(model, spec, "eliminate_last", cause, "Leave it out.")
    bank.add_observers(groups[:-1] if options.eliminate_last else groups, observer)
    if options.eliminate_last:
        add_by_elimination(bank, groups[-1])
    report_values(bank)
    return bank.finish("high_gain", unsteady_faults(bank))


def _groups(bank: LinearBank) -> list[Faults]:
    """A subsystem whose faults together use up the measurements is taken fault by fault."""
    return bank.groups(
        [
            part
            for faults in subsystems(bank.model).values()
            for part in ([faults] if len(bank.judge(faults).W) else [(fault,) for fault in faults])
        ]
    )


def _uncertain_directions(plant: Plant) -> Array:
    """Where the parameters' uncertainty enters the scaled dynamics."""
    model, n = plant.model, len(plant.x0)
    slopes = jacobian(derivatives(model).f, [p.symbol for p in model.parameters if p.uncertainty])
    spans = [spanned_by(model, slopes[:, j], plant.row_scale[:n]) for j in range(slopes.cols)]
    return independent(np.hstack([np.zeros((n, 0)), *spans]))


def _units(plant: Plant, reduced: Reduced) -> tuple[Array, Array]:
    """Of z1 and of V1 y: each is in the unit of the state or output that it keeps."""

    def kept(rows: Array, unit: Array) -> Array:
        alone = np.count_nonzero(rows, axis=0) == 1
        return np.array([unit[np.argmax(alone & (row == 1))] for row in rows])

    return kept(reduced.T, plant.state_unit), kept(reduced.V1, plant.output_unit)


def _problem(reduced: Reduced, uncertain: Array) -> Attenuation:
    Eu = independent(unit_columns(without_rounding(reduced.T @ uncertain, uncertain)))
    Q = np.diag(np.linalg.norm(reduced.T * reduced.system.state_noise, axis=1) ** 2)
    return Attenuation(reduced.As, reduced.C11, Eu, Q, reduced.system.discrete)


def _by_default(reduced: Reduced, uncertain: Array) -> HighGain | None:
    """Half of what the plain Riccati gain lets through, where that can be had."""
    problem = _problem(reduced, uncertain)
    plain = problem.peak(gain(reduced.system, problem.A, problem.C, None, reduced.T.T))
    try:
        return problem.solve(plain / 2) if plain else None
    except Infeasible:
        return None


def _as_asked(plant: Plant, reduced: Reduced, uncertain: Array, options: SchemeOptions) -> HighGain:
    """σ, q and Q are in the spec's units, in which Eu has orthonormal columns."""
    scaled, (z, y) = _problem(reduced, uncertain), _units(plant, reduced)
    from_noise = z[:, None] * scaled.Q * z / (y.mean() * plant.period) ** 2
    found = replace(
        scaled,
        A=z[:, None] * scaled.A / z / plant.period,
        C=y[:, None] * scaled.C / z,
        Eu=np.linalg.qr(z[:, None] * scaled.Eu)[0],
        Q=options.Q * np.eye(len(z)) if options.Q else from_noise,
    ).solve(options.sigma or 1.0, options.q)
    return replace(found, K=found.K / z[:, None] * y * plant.period)


def _held(plant: Plant, signals: tuple[str, ...], written: Generator) -> Generator:
    """The observer of the sampled plant, with the poles exp(s T) where they can be placed."""
    reduced = reduce(plant.system(signals))
    modes = np.linalg.eigvals(written.F)
    poles = [
        complex(np.exp(mode)) for mode in sorted(modes, key=lambda s: s.real) if mode.imag >= 0
    ]
    try:
        return reduced.observer(gain(reduced.system, reduced.As, reduced.C11, poles))
    except Infeasible:
        return reduced.observer(gain(reduced.system, reduced.As, reduced.C11, None, reduced.T.T))


def _paper_gains(
    plant: Plant, reduced: Reduced, K: Array, tuned: HighGain | None
) -> dict[str, Array]:
    z, y = _units(plant, reduced)
    gains = {
        "T": z[:, None] * reduced.T / plant.state_unit,
        "V": y[:, None] * reduced.V1 / plant.output_unit,
        "As": z[:, None] * reduced.As / z / plant.period,
        "C11": y[:, None] * reduced.C11 / z,
        "K": z[:, None] * K / y / plant.period,
    }
    if tuned:
        gains |= {"q": np.array(tuned.q), "attenuation": np.array(tuned.attenuation)}
    return gains


def findings(
    model: Model, spec: ObserverSpec, options: SchemeOptions
) -> tuple[str, dict[str, Any]]:
    """The decision table: which subsystems' observers a fault in each subsystem sets off."""
    bank, groups = LinearBank(model, spec, options), subsystems(model)
    eliminated = {f for last in _groups(bank)[-1:] for f in last if options.eliminate_last}
    tested = [
        name
        for name, faults in groups.items()
        if len(bank.judge(faults).W) and eliminated.isdisjoint(faults)
    ]

    def sets_off(faults: Faults, name: str) -> bool:
        return bank.redundancy(groups[name] + faults) < bank.redundancy(groups[name])

    table = {
        name: {other: int(sets_off(faults, other)) for other in tested}
        for name, faults in groups.items()
    }
    lines = [
        f"A fault in {name} ({listed(groups[name])}) sets off the observers of:"
        f" {listed(other for other, hit in row.items() if hit) or 'none'}."
        for name, row in table.items()
    ]
    return "\n".join(lines), {
        "subsystems": {name: list(faults) for name, faults in groups.items()},
        "decision_table": table,
    }
