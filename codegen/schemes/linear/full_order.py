"""The full-order unknown input observer of Chen, Patton and Zhang (1996), section 2."""

from dataclasses import dataclass, replace

import numpy as np

from codegen.schemes.linear.gains import Poles, gain
from codegen.schemes.linear.generator import Generator, Infeasible
from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.subspaces import (
    TOLERANCE,
    complement,
    is_stable,
    norm,
    observable,
    pseudo_inverse,
    span,
    unit_columns,
    without_rounding,
)
from modelspec.numeric import Array


@dataclass(frozen=True)
class Decoupled:
    """All of the observer but K1, where F = A1 − K1 C.

    What d does to the outputs is first solved for: `fed` carries y into the dynamics in its place,
    and `clean` projects onto the outputs that it leaves alone. With G = 0 these are 0 and I.
    """

    system: System
    fed: Array
    clean: Array
    A: Array
    C: Array
    E: Array
    H: Array
    T: Array
    A1: Array

    def observer(self, K1: Array) -> Generator:
        F = self.A1 - K1 @ self.C  # (7)
        return Generator(
            self.system,
            T=self.T,
            F=F,
            K=K1 @ self.clean + F @ self.H + self.T @ self.fed,  # (4), (8)
            W=self.clean - self.C @ self.H,  # (21)
            L=self.C,
            M=np.eye(len(F)),
            H=self.H,
        ).verified()


def decouple(system: System) -> Decoupled:
    solved = pseudo_inverse(system.G)
    fed, clean = system.E @ solved, np.eye(len(system.C)) - system.G @ solved
    clean[np.abs(clean) < TOLERANCE**1.5] = 0
    A, C = system.A - fed @ system.C, without_rounding(clean @ system.C, system.C)
    E = span(unit_columns(without_rounding(system.E @ complement(system.G.T), system.E)))
    if span(C @ E, norm(system.C)).shape[1] < E.shape[1]:
        raise Infeasible("rank(CE) is less than rank(E)")
    H = E @ np.linalg.pinv(C @ E) @ clean  # (11)
    T = np.eye(len(A)) - H @ C  # (6)
    hidden = observable(T @ A, C)[1]
    if not is_stable(hidden.T @ T @ A @ hidden, system.discrete):
        raise Infeasible("an invariant zero is not strictly stable")
    return Decoupled(system, fed, clean, A, C, E, H, T, T @ A)  # (13)


def full_order_observer(system: System, poles: Poles) -> Generator:
    parts = decouple(system)
    # The outputs stand in for d, so their noise drives the error even of an exact equation.
    injected = (parts.A1 @ parts.H + parts.T @ parts.fed) * system.output_noise
    noise = np.hypot(system.state_noise, np.linalg.norm(injected, axis=1))
    return parts.observer(gain(replace(system, state_noise=noise), parts.A1, parts.C, poles))


def paper_gains(plant: Plant, written: Generator) -> dict[str, Array]:
    """H, T, F and K of (2), in the spec's units and time domain."""
    x, y = plant.state_unit, plant.output_unit
    return {
        "H": x[:, None] * written.H / y,
        "T": x[:, None] * written.T / x,
        "F": x[:, None] * written.F / x / plant.period,
        "K": x[:, None] * written.K / y / plant.period,
    }
