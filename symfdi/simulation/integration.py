"""Carrying the true plant across one sample, with its inputs held."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from modelspec.model import symbols
from modelspec.numeric import Array
from symfdi.simulation.experiment import Experiment, switching_times
from symfdi.simulation.vector_function import VectorFunction

# From the experiment's variables at one time to its states at a later one; NaN if there are none.
Advance = Callable[[Array, float], Array]

_MOST_FORCES = 50  # each adds to the size of a matrix exponential


def integrator(experiment: Experiment) -> Advance:
    rates = VectorFunction(experiment.variables, experiment.dynamics)
    if experiment.model.discrete or not experiment.dynamics:
        return lambda z, end: rates(z)
    flow = _flow(rates, experiment)
    switches = switching_times(rates.factors)
    states = slice(1, 1 + len(experiment.dynamics))

    def advance(z: Array, end: float) -> Array:
        """One piece at a time, so that no jump acts early and no short pulse is missed."""
        z = z.copy()
        margin = 64 * np.spacing(end)
        first, last = switches.searchsorted((z[0] + margin, end - margin))
        for start, stop in pairwise((z[0], *switches[first:last], end)):
            z[0] = start
            z[states] = flow(z, stop)
        return z[states]

    return advance


def _flow(rates: VectorFunction, experiment: Experiment) -> Advance:
    """Imported here, because SciPy's solvers are slow to import."""
    states = set(symbols(experiment.model.states))
    if len(rates.factors) <= _MOST_FORCES and not any(
        f.free_symbols & states for f in rates.factors
    ):
        from symfdi.simulation.linear import LinearFlow

        return LinearFlow(rates)
    from symfdi.simulation.nonlinear import NonlinearFlow

    return NonlinearFlow(rates, experiment)
