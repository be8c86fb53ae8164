"""Typical sizes and default noise, taken from the spec so that they follow its units."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from modelspec.derivatives import derivatives, is_linear, linearisation
from modelspec.discretisation import SampledPlant, sampled, transition
from modelspec.model import Disturbance, Fault, Input, Logged, Model, Signal, names, symbols
from modelspec.numeric import Array, to_array
from modelspec.operating_points import evaluate_at, operating_points

NOISE_FRACTION = 1e-3  # of an output's size, where its noise is not declared
_LEAST_NOISE_FRACTION = 1e-6  # stands in for a declared noise of zero
_WANDER = 0.05  # default process noise, in resolutions: a filter memory of some 20 samples
_INHERITED = 0.5  # of what the other states' resolutions add up to in a sample
_COARSEST_RESOLUTION = 0.01  # of a state's size
_POINTS = 10  # of the operating range, at which a hidden state's visibility is judged


@dataclass(frozen=True)
class Scales:
    states: Array  # typical size
    outputs: Array
    own_noise: Array  # the outputs' standard deviations: declared, or the default
    output_noise: Array  # with what their resolution adds
    state_noise: Array
    resolution: Array  # the error in each state that just shows above the outputs' noise
    swing: Array  # how far lasting inputs and disturbances may move each state


def size_of(signal: Signal, nominal: float = 0.0) -> float:
    """The width of its range, or else the size of its nominal value; 0 if neither tells."""
    return float(signal.range[1] - signal.range[0]) if signal.range else abs(nominal)


@lru_cache(maxsize=16)
def scales(model: Model) -> Scales:
    plant = sampled(model)
    reach = _peak_response(plant.A)
    visibility = _peak_response(plant.A, plant.C)
    declared = np.array([output.noise or 0.0 for output in model.outputs])

    states = np.array([size_of(state, float(state.initial)) for state in model.states])
    states = _first_known(
        states, _resolution(visibility, declared) / NOISE_FRACTION * _direct(plant)
    )
    drivers = [size_of(u, float(u.nominal)) for u in model.inputs]
    drivers += [size_of(d, float(d.nominal)) for d in model.disturbances]
    drive = np.abs(np.hstack([plant.B, plant.E])) @ drivers
    states = _first_known(states, (reach * np.maximum(states, drive)).max(axis=1, initial=0))
    states = _first_known(states, _resolution(visibility, declared) / NOISE_FRACTION, 1.0)

    outputs = np.array([size_of(output) for output in model.outputs])
    outputs = _first_known(outputs, (np.abs(plant.C) * states).max(axis=1, initial=0))
    if not model.states:
        outputs = _first_known(outputs, np.abs(np.hstack([plant.D, plant.Ey])) @ drivers)
    outputs = _first_known(outputs, np.abs(plant.y0), 1.0)
    silent = np.array([output.noise == 0 for output in model.outputs])
    default = np.where(silent, _LEAST_NOISE_FRACTION, NOISE_FRACTION) * outputs
    own_noise = _first_known(declared, default)
    output_noise = np.hypot(own_noise, [rounding_noise(output) for output in model.outputs])

    coarsest = _COARSEST_RESOLUTION * states
    resolution = _first_known(_resolution(visibility, output_noise), coarsest)
    if not _direct(plant).all():
        usual = _first_known(_usual_resolution(model, states, output_noise), coarsest)
        finest = np.minimum.reduce([resolution, usual, coarsest])
        resolution = np.where(_direct(plant), resolution, finest)
    wander = (
        _WANDER * resolution / _crowding(visibility * resolution / output_noise[:, None], plant)
    )
    wander = np.minimum(wander, _integrated(model, states, resolution))
    state_noise = [
        default if state.noise is None else state.noise
        for state, default in zip(model.states, wander, strict=True)
    ]
    return Scales(
        states, outputs, own_noise, output_noise, np.array(state_noise), resolution, _swing(model)
    )


def rounding_noise(signal: Logged) -> float:
    """What a filter must reckon with for the steps of an instrument.

    Where its noise is too small to blur them, a reading is off by up to half a step for as long as
    the signal rests. Like any lasting error, that counts three times over.
    """
    if not (step := signal.resolution):
        return 0.0
    lasting = step / 2 * math.exp(-2 * min(math.pi * (signal.noise or 0) / step, 20) ** 2)
    return math.hypot(step / math.sqrt(12), 3 * lasting)


def input_noise(model: Model) -> Array:
    return np.array([math.hypot(u.noise or 0, rounding_noise(u)) for u in model.inputs])


def _crowding(shown: Array, plant: SampledPlant) -> Array:
    """Hidden states that show in one output share its allowance: more make no worse a model."""
    hidden = _direct(plant) == 0
    together = np.linalg.norm(np.minimum(shown[:, hidden], 1), axis=1)
    weighed = (np.minimum(shown, 1) * together[:, None]).max(axis=0, initial=1.0)
    return np.where(hidden, weighed, 1.0)


def _integrated(model: Model, sizes: Array, resolution: Array) -> Array:
    """The most that each state may wander in a sample.

    One that only adds up other states, as in dx/dt = v, can be no more wrong than they are.
    """
    plant, n, inputs = derivatives(model), len(model.states), set(symbols(model.inputs))
    nominal = to_array(linearisation(model).A).diagonal() - model.discrete
    rows = [k for k in range(n) if nominal[k] == 0 and not plant.f[k].free_symbols & inputs]
    most = np.full(n, np.inf)
    if rows:
        slopes = evaluate_at(model, plant.A[rows, :], _spread_points(model, sizes))
        slopes = np.median(np.abs(np.nan_to_num(slopes)), axis=0) * (1 - np.eye(n)[rows])
        moved = slopes @ resolution * (1.0 if model.discrete else float(model.sample_time))
        most[rows] = np.where(moved > 0, _INHERITED * moved, np.inf)
    return most


def _spread_points(model: Model, sizes: Array) -> Array:
    n, points = len(sizes), operating_points(model, _POINTS)[1:]
    unplaced = np.array([not size_of(state, float(state.initial)) for state in model.states])
    points[:, :n] += unplaced * sizes * np.linspace(-0.5, 0.5, len(points))[:, None]
    return points


def _swing(model: Model) -> Array:
    """The peak of the step responses, over as many samples as `_peak_response`."""
    plant = sampled(model)
    signals: list[Input | Disturbance] = [*model.inputs, *model.disturbances]
    sizes = [size_of(s, float(s.nominal)) / (2 if s.range else 1) for s in signals]
    A, moved = _without_growth(plant.A), np.hstack([plant.B, plant.E]) * sizes
    peak = np.abs(moved)
    for _ in range(8):
        moved, A = moved + A @ moved, A @ A
        peak = np.maximum(peak, np.abs(moved))
    return peak.sum(axis=1)


def _usual_resolution(model: Model, states: Array, noise: Array) -> Array:
    """The median over the operating range; 0 where that tells nothing.

    The nominal point may all but hide a state, as a motor at rest hides its flux. Process noise
    to match would let the filter explain every fault away once the plant runs.
    """
    if is_linear(model):
        return np.zeros(len(states))
    plant, n, found = derivatives(model), len(states), []
    for slopes in evaluate_at(model, plant.A.col_join(plant.C), _spread_points(model, states)):
        if np.isfinite(slopes).all() and np.isfinite(A := transition(model, slopes[:n])[0]).all():
            found.append(_resolution(_peak_response(A, slopes[n:]), noise))
    return np.median(found, axis=0) if found else np.zeros(n)


def _direct(plant: SampledPlant) -> Array:
    """1 for each state that is all that some output measures."""
    alone = np.count_nonzero(plant.C, axis=1) == 1
    return (plant.C[alone] != 0).any(axis=0) * 1.0


def _first_known(sizes: Array, *fallbacks: Array | float) -> Array:
    for fallback in fallbacks:
        sizes = np.where(sizes > 0, sizes, fallback)
    return sizes


def _peak_response(A: Array, C: Array | None = None) -> Array:
    """The largest |C Aᵏ| over the next few hundred samples, with any growth taken out."""
    A = _without_growth(A)
    response = np.eye(len(A)) if C is None else C
    peak = np.abs(response)
    for _ in range(6):
        for _ in range(4):
            response = response @ A
            peak = np.maximum(peak, np.abs(response))
        A = A @ A
    return peak


def _without_growth(A: Array) -> Array:
    return A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max(initial=0)))


def _resolution(visibility: Array, noise: Array) -> Array:
    """0 for a state that no output of known noise sees."""
    sharpness = (visibility[noise > 0] / noise[noise > 0, None]).max(axis=0, initial=0.0)
    return np.divide(1.0, sharpness, out=np.zeros_like(sharpness), where=sharpness > 1e-100)


def declared_size(signal: Signal) -> float:
    """How large a disturbance or fault may be: its range, or 1 for a relative fault; else 0."""
    return size_of(signal) or float(isinstance(signal, Fault) and signal.is_relative)


def telling_size(model: Model, signal: str) -> float:
    """The size at which a disturbance or fault moves a state or an output by its own size."""
    plant, sizes = sampled(model), scales(model)
    column = names((*model.disturbances, *model.faults)).index(signal)
    effect = max(
        (np.abs(np.hstack([plant.E, plant.F])[:, column]) / sizes.states).max(initial=0),
        (np.abs(np.hstack([plant.Ey, plant.Fy])[:, column]) / sizes.outputs).max(),
    )
    return float(1 / effect) if effect > 0 else 1.0


def default_noise_note(model: Model) -> str:
    """What was assumed of the outputs that declare no noise; empty if all do."""
    assumed = [
        f"{output.name} {noise:.2g}"
        for output, noise in zip(model.outputs, scales(model).own_noise, strict=True)
        if output.noise is None
    ]
    if not assumed:
        return ""
    return (
        "Where an output declares no noise, the thresholds assume a standard deviation of about a"
        f" thousandth of its size: {', '.join(assumed[:6])}{', …' if len(assumed) > 6 else ''}."
    )
