"""Which faults a detection filter judges by direction, and which need a member of their own."""

from dataclasses import replace

import numpy as np

from codegen.program.operations import every, square, where
from codegen.program.values import Value, as_value, section
from codegen.schemes.deciding.bank import Member, member_name
from codegen.schemes.deciding.presence import Estimate
from codegen.schemes.linear.design import Faults
from codegen.schemes.linear.directions import Across, across, decay_of, length, normalised, tested
from codegen.schemes.linear.generator import Generator
from codegen.schemes.linear.margins import leaks
from codegen.schemes.linear.running import LinearBank
from modelspec.model import names
from modelspec.numeric import Array

_DULLEST = 0.1  # of a member's gain for another fault
_LONGEST_RECOVERY = 10  # lags of the filter
_STEADY, _PACES = np.ones(1), np.exp(1j * np.array([0.003, 0.03, 0.3]))


def needs_member(bank: LinearBank, faults: Faults) -> bool:
    """Whether direction alone could end in a wrong word.

    Margins need a state estimate that the fault does not bias. A fault whose residual fades, as
    that of a position sensor or a parameter does, needs its size to keep the alarm.
    """
    plant, detector = bank.plant, bank.judge(())
    if bank.margins(faults):
        return True
    return any(
        plant.directions[fault].column is None or detector.forgets(*bank.entering((fault,)))
        for fault in faults
    )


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

    With no test the faults stay candidates, and their sizes still keep an alarm.
    """
    name, (quick, precise) = member_name(faults), bank.tracks(())
    with section(name):
        upset = (~precise.trusted | ~every(bank.present)).named("upset")
        sizes = {fault: _size(bank, fault, g, r, upset) for fault in faults}
        detector = bank.members[0]
        bank.members[0] = replace(detector, estimates={**detector.estimates, **sizes})
        if not test:
            return
        # After an alarm, the residual of the fault that has gone is a transient like any other.
        upset = upset | (bank.restart(name) & ~bank.alarmed)
        errors = quick.d_change, precise.errors.outputs
        whitened, usable = tested(
            bank.builder, name, test, r, *errors, upset, bank.options.averaging
        )
    labels, fed = names(bank.model.outputs), usable & np.ones(len(whitened))
    bank.members.append(
        Member(name, shown, labels, whitened, len(whitened), fed, as_value(0), faults)
    )


def _size(bank: LinearBank, fault: str, g: Generator, r: Value, upset: Value) -> Estimate:
    """Right once the filter has settled on a constant fault."""
    column = bank.plant.directions[fault].column
    assert column is not None
    E, G = np.split(column[:, None], [len(bank.plant.x0)])
    whole = normalised(_with_noise(bank, g), np.eye(len(g.W)))
    weights = np.linalg.pinv(whole @ g.response(bank.plant.hold @ E, G, _STEADY)[0].real)
    size = (weights @ whole @ r).named("size")

    # All that the residual holds after a start or a gap may be a transient.
    was_upset = bank.builder.memory(f"size.{fault}.upset", 1)
    last = bank.builder.memory(f"size.{fault}.transient")
    shown = np.linalg.norm(weights) * length(whole @ r)
    transient = where(upset, 0, where(was_upset > 0, shown, decay_of(g.F) * last))
    bank.builder.store(was_upset, upset)
    bank.builder.store(last, transient)
    return Estimate(size, square(np.linalg.norm(weights) + transient), measured=~upset)


def _with_noise(bank: LinearBank, g: Generator) -> Generator:
    """With the detector's noise, which counts the disturbances' unnoticed changes."""
    return replace(g, system=bank.judge(()).system)
