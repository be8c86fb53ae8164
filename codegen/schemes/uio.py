"""The full-order unknown input observer of Chen, Patton and Zhang (1996), section 2, as a bank.

    dx/dt = A x + B u + E d,          y = C x          (1)
    dz/dt = F z + T B u + K y,        x̂ = z + H y      (2)

The same equations hold in discrete time.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from codegen.schemes.linear import subspaces
from codegen.schemes.linear.bank import LinearBank
from codegen.schemes.linear.design import Faults, Filter, LinearDesign, LinearOptions
from codegen.schemes.linear.gains import POLES, Poles, PolesOption, gain, read_poles
from codegen.schemes.linear.generator import Infeasible, ResidualGenerator
from codegen.schemes.linear.plant import Plant, System
from codegen.schemes.linear.subspaces import complement, norm, rank, span, without_rounding
from codegen.schemes.linear.synthesis import Synthesis
from modelspec.model import Model, ObserverSpec
from modelspec.numeric import Array


class SchemeOptions(LinearOptions):
    poles: PolesOption = Field(None, description=f"{POLES}; by default a Riccati gain")


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> LinearDesign:
    original_poles, sampled_poles = read_poles(model, spec, options.poles)
    synthesis = Synthesis(model, spec, options)
    bank, plant = LinearBank(synthesis), synthesis.plant

    def observer(faults: Faults) -> Filter:
        ignored = synthesis.ignored(faults)
        original = full_order_observer(plant.system(ignored, sampled=False), original_poles)
        sampled = full_order_observer(plant.system(ignored), sampled_poles)
        bank.gains[synthesis.name(faults)] = paper_gains(plant, original)
        return Filter(plant, sampled, original, is_observer=True)

    bank.add_observers(synthesis.groups(), observer)
    return bank.finish("uio")


def full_order_observer(system: System, poles: Poles) -> ResidualGenerator:
    parts = Decoupling(system)
    # The outputs stand in for d, so their noise drives the error even of an exact equation.
    injected = (parts.A1 @ parts.H + parts.T @ parts.fed) * system.output_noise
    noise = np.hypot(system.state_noise, np.linalg.norm(injected, axis=1))
    return parts.observer(gain(replace(system, state_noise=noise), parts.A1, parts.C, poles))


class Decoupling:
    """All of the observer but its free gain K1. Theorem 1 says when it exists."""

    def __init__(self, system: System) -> None:
        self.system = system
        # To reach the form (1) from y = C x + G d, solve for what d does to the outputs: `fed`
        # carries y into the dynamics in its place, and `clean` projects onto the outputs that it
        # leaves alone. With G = 0 these are 0 and I.
        solved = subspaces.pseudo_inverse(system.G)
        self.fed, self.clean = system.E @ solved, np.eye(len(system.C)) - system.G @ solved
        self.clean[np.abs(self.clean) < subspaces.TOLERANCE**1.5] = 0
        self.A = A = system.A - self.fed @ system.C
        self.C = C = without_rounding(self.clean @ system.C, system.C)
        unsolved = without_rounding(system.E @ complement(system.G.T), system.E)
        self.E = E = span(subspaces.unit_columns(unsolved))  # of full column rank

        if rank(C @ E, norm(system.C)) < E.shape[1]:  # (10)
            raise Infeasible("an unknown input is slow to reach the outputs: rank(CE) < rank(E)")
        self.H = E @ np.linalg.pinv(C @ E) @ self.clean  # (11)
        self.T = np.eye(len(A)) - self.H @ C  # (6)
        self.A1 = self.T @ A  # (13)
        hidden = subspaces.observable(self.A1, C)[1]
        if not subspaces.is_stable(hidden.T @ self.A1 @ hidden, system.discrete):  # Theorem 1 (ii)
            raise Infeasible("an invariant zero is not strictly stable")

    def observer(self, K1: Array) -> ResidualGenerator:
        F = self.A1 - K1 @ self.C  # (7)
        return ResidualGenerator(
            self.system,
            T=self.T,
            F=F,
            K=K1 @ self.clean + F @ self.H + self.T @ self.fed,  # (4), (8)
            W=self.clean - self.C @ self.H,  # (21)
            L=self.C,
            M=np.eye(len(F)),
            H=self.H,
        ).verified()


def paper_gains(plant: Plant, original: ResidualGenerator) -> dict[str, Array]:
    """H, T, F and K of (2), in the spec's units and time domain."""
    x, y = plant.state_unit, plant.output_unit
    return {
        "H": x[:, None] * original.H / y,
        "T": x[:, None] * original.T / x,
        "F": x[:, None] * original.F / x / plant.period,
        "K": x[:, None] * original.K / y / plant.period,
    }
