"""The bank of N − 1 observers, in noise: the last subsystem is judged by the others' tests."""

import numpy as np

from codegen.program.operations import every, minimum, some, square, stack, total, where
from codegen.program.values import Value, section
from codegen.schemes.deciding.evidence import persists
from codegen.schemes.deciding.member import Member
from codegen.schemes.deciding.spikes import unscreened
from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.synthesis import Synthesis

_SAFETY = 4.0  # in energy
_NOISE = 3.0  # the most energy that is put down to noise, over its mean
_MOST_ENERGY = 1e12


def add_by_elimination(bank: LinearBank, last: Faults) -> None:
    """The detector's residual counts against the last subsystem while an observer shows only
    noise, although a fault there that gives this residual would have set that observer off.
    """
    name, (detector, *others) = bank.synthesis.name(last), bank.members
    with section(name):
        excess = total(square(detector.whitened.clipped)) - _NOISE * detector.directions.dimension
        silent = []
        for member in others:
            # The model's error, or a gap, may have made it less sensitive than designed.
            share = _least_share(bank.synthesis, last, tuple(member.ignores))
            expected = share * bank.kalman[member.name].noise_share * excess
            energies = stack([total(square(member.whitened.clipped)), expected])
            means = _mean(bank, f"{name}.{member.name}", where(every(member.fed), energies, 0))
            usual = _NOISE * member.directions.dimension
            silent.append(every(member.fed) & (means[0] < usual) & (means[1] > _SAFETY * usual))
        # A fault may take some samples longer to reach an observer than to reach the detector.
        patience = bank.options.averaging + len(bank.plant.x0)
        against = some(persists(bank.builder, f"{name}.silent", stack(silent), patience))
    bank.members.append(
        Member(
            name,
            detector.residual[:0],
            (),
            unscreened(where(against, detector.whitened.clipped, 0)),
            detector.directions,
            detector.fed,
            detector.can_judge,
            last,
            bank.fault_sizes(last),
        )
    )


def _mean(bank: LinearBank, name: str, energies: Value) -> Value:
    """Since the alarm began."""
    last = bank.builder.memory(f"{name}.energies", np.zeros(len(energies)))
    means = last + (minimum(energies, _MOST_ENERGY) - last) * (1 / bank.options.averaging)
    bank.builder.store(last, where(bank.alarmed, means, 0))
    return means


def _least_share(synthesis: Synthesis, last: Faults, ignored: Faults) -> float:
    """Of the detector's energy that this observer gets from a fault in the last subsystem."""
    E, G = synthesis.plant.entering(last)
    detector, observer = synthesis.parity(()), synthesis.parity(ignored)
    _, sizes, inputs = np.linalg.svd(detector.response(E, G), full_matrices=False)
    if not sizes.size or sizes.min() <= 1e-9 * sizes.max():
        return 0.0
    unit = inputs.conj().transpose(0, 2, 1) / sizes[:, None]
    shares = np.linalg.svd(observer.response(E, G, detector.frequencies) @ unit, compute_uv=False)
    return float(shares.min() ** 2) if shares.shape[1] == E.shape[1] else 0.0
