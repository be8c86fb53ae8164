"""Which faults a detection filter judges by direction, and which need a member of their own."""

from dataclasses import replace

import numpy as np

from codegen.program.operations import every
from codegen.program.values import Value, as_value, section
from codegen.schemes.deciding.health import Directions
from codegen.schemes.deciding.member import Member, member_name
from codegen.schemes.deciding.sizes import UNTOLD
from codegen.schemes.deciding.spikes import unscreened
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.directions import Across, across, tested
from codegen.schemes.linear.generator import Generator
from codegen.schemes.linear.margins import leaks
from codegen.schemes.linear.running import LinearBank
from modelspec.model import names
from modelspec.numeric import Array

_DULLEST = 0.1  # of a member's gain for another fault
_LONGEST_RECOVERY = 10  # lags of the filter
_PACES = np.exp(1j * np.array([0.003, 0.03, 0.3]))


def direction_test(
    bank: LinearBank, faults: Faults, g: Generator, signature: Array
) -> Across | None:
    own = leaks(bank.plant, bank.plant.unknowns(faults)) if bank.options.margins else []
    return across(_with_noise(bank, g), signature, bank.entering(faults), own, bank.leaks(()))


def is_sharp(bank: LinearBank, faults: Faults, g: Generator, test: Across, lag: float) -> bool:
    """Whether the test sees every other fault nearly as well as a member would."""
    for other in names(bank.model.faults):
        if bank.redundancy((*faults, other)) < bank.redundancy(faults):
            entering = bank.entering((other,))
            moved = g.response(*entering, _PACES)
            own, whole, best = (
                np.linalg.norm(gains, axis=(1, 2))
                for gains in (
                    test.rows @ moved,
                    test.whole @ moved,
                    bank.judge(faults).response(*entering, _PACES),
                )
            )
            leaked = 3 * test.from_change * np.abs(_PACES - 1) * whole
            if (own < np.maximum(_DULLEST * best * test.noise, leaked)).any():
                return False
    return test.recovery <= _LONGEST_RECOVERY * lag


def add_by_direction(
    bank: LinearBank, faults: Faults, g: Generator, test: Across | None, r: Value, shown: Value
) -> None:
    """`r` is the filter's residual, scaled; `shown` is what is reported as this member's.

    With no test the faults stay candidates.
    """
    name, (quick, precise) = member_name(faults), bank.tracks(())
    with section(name):
        upset = (~precise.trusted | ~every(bank.present)).named("upset")
        detector, sizes = bank.members[0], dict.fromkeys(faults, UNTOLD)
        bank.members[0] = replace(detector, estimates={**detector.estimates, **sizes})
        if not test:
            return
        # The residual of a spike, or of a fault that has gone, is a transient like any other.
        upset = upset | bank.restart(name)
        errors = quick.d_change, precise.errors.outputs
        whitened, usable = tested(
            bank.builder, name, test, r, *errors, upset, bank.options.averaging
        )
    labels, fed = names(bank.model.outputs), usable & np.ones(len(whitened))
    directions = Directions.numbered(len(whitened))
    bank.members.append(
        Member(name, shown, labels, unscreened(whitened), directions, fed, as_value(0), faults)
    )


def _with_noise(bank: LinearBank, g: Generator) -> Generator:
    """With the detector's noise, which counts the disturbances' unnoticed changes."""
    return replace(g, system=bank.judge(()).system)
