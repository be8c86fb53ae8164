"""An experiment on the true plant, as plain data that `dataclasses.replace` can vary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp

# Its assumption tells it from a signal that a user calls t.
TIME = sp.Symbol("t", nonnegative=True)

NoiseDistribution = Literal["gaussian", "uniform", "bounded"]


@dataclass(frozen=True)
class ControllerState:
    """A controller's memory. `next` is its value one sample later."""

    symbol: sp.Symbol
    initial: sp.Expr
    next: sp.Expr


@dataclass(frozen=True)
class RandomSignal:
    """Drawn anew every `hold` seconds: standard normal, or else uniform from 0 to 1."""

    symbol: sp.Symbol
    hold: sp.Expr
    is_gaussian: bool


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Each mapping is by signal name; a signal that is left out keeps its nominal value.

    `inputs` are functions of TIME, the states, the measured outputs and the controller's states,
    whose updates may also read the inputs. `disturbances`, `faults` and `parameters` are functions
    of TIME, the states and the inputs. Parameters that a spec used here are already numbers.
    """

    name: str = "scenario"
    description: str = ""
    duration: sp.Expr  # seconds
    initial: Mapping[str, sp.Expr] = field(default_factory=dict)
    inputs: Mapping[str, sp.Expr] = field(default_factory=dict)
    disturbances: Mapping[str, sp.Expr] = field(default_factory=dict)
    faults: Mapping[str, sp.Expr] = field(default_factory=dict)
    parameters: Mapping[str, sp.Expr] = field(default_factory=dict)
    controller: tuple[ControllerState, ...] = ()
    random: tuple[RandomSignal, ...] = ()  # which any function of TIME may use
    noise: float = 1.0  # multiplies every declared standard deviation
    # "uniform" has the declared standard deviation; "bounded" is uniform within ± that figure.
    noise_distribution: NoiseDistribution = "gaussian"
