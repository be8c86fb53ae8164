"""The noise of measured inputs, which the model carries into its predictions."""

from functools import lru_cache

import numpy as np

from codegen.program.operations import beside, finite, where
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.prediction import equations_at
from codegen.schemes.filtering.sample import Sample
from modelspec.derivatives import derivatives
from modelspec.discretisation import sampled
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import input_noise
from modelspec.timeline import monitor_timeline


@lru_cache(maxsize=16)
def spread(model: Model) -> Array:
    """From the inputs to a column for each noisy one.

    One value that enters in k places counts as k independent ones of k times its variance, which
    is never less.
    """
    plant, taps, sizes = (
        derivatives(model),
        np.array(monitor_timeline(model).taps),
        input_noise(model),
    )
    places = [
        any(plant.B[:, k]) + len({taps[row] for row, _ in plant.D[:, k].todok()})
        for k in range(len(sizes))
    ]
    return np.diag(sizes * np.sqrt(places))[:, sizes > 0]


def in_state(model: Model, x: Value, u: Value) -> Value:
    return sampled(model).hold @ _columns(model, "B", x, u)


def in_outputs(model: Model, x: Value, u: Value) -> Value:
    taps, shown = np.array(monitor_timeline(model).taps), _columns(model, "D", x, u)
    return beside([shown * (taps == tap) for tap in np.unique(taps)])


def of_timing(model: Model, F: Value, x: Value, sample: Sample) -> Value:
    """Columns for what the inputs did within the last sample, which their means do not tell."""
    timing, u = sample.timing, sample.last_u
    doubt = timing.doubt(sample.u - u)
    if not (doubt.known.any() or timing.spread.known.any()):
        return as_value(np.zeros((len(x), 0)))
    pushes = sampled(model).hold @ _slopes(model, "B", x, u, list(range(len(u))))
    if not timing.spread.known.any():
        return pushes * doubt.T
    moving = F - np.eye(len(F))
    mistimed = moving @ (pushes * timing.spread.T)  # to first order, and then to second
    return beside([pushes * doubt.T, mistimed, moving @ (mistimed / 2)])


def _columns(model: Model, letter: str, x: Value, u: Value) -> Value:
    noisy = np.flatnonzero(input_noise(model)).tolist()
    return _slopes(model, letter, x, u, noisy) @ spread(model)[noisy]


def _slopes(model: Model, letter: str, x: Value, u: Value, inputs: list[int]) -> Value:
    (slopes,) = equations_at(model, [getattr(derivatives(model.as_graph), letter)[:, inputs]], x, u)
    return where(finite(slopes), slopes, 0)
