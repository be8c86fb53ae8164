"""A healthy experiment for a spec that has none."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from modelspec.analysis.modes import modes_of
from modelspec.derivatives import is_linear
from modelspec.discretisation import sampled
from modelspec.errors import SymfdiError
from modelspec.functions import Less, Where
from modelspec.model import Input, Model
from modelspec.numeric import Array
from modelspec.scales import scales, size_of
from modelspec.scenario import TIME, Scenario
from symfdi.evaluation.sizes import plain_size
from symfdi.simulation import simulate

_SAMPLES, _FEWEST_SAMPLES = 300, 10
_SWING = 0.1  # of an input's size
_PERIODS = (97, 23)  # samples
_DWELL = 8  # samples in a mode, each way
_MOST_GROWTH = 30.0  # of an unstable mode over a run


def made_up_scenario(model: Model) -> tuple[Scenario, str]:
    """The scenario, and a sentence that describes it.

    The inputs swing, because many faults show only in a plant that moves.
    """
    swings = np.array([_swing(model, signal) for signal in model.inputs])
    inputs = [_excitation(model, index, swing) for index, swing in enumerate(swings)]
    switched = _switching(model)
    inputs = [switched.get(u.name, drive) for u, drive in zip(model.inputs, inputs, strict=True)]
    words = "The spec has no scenario 'healthy', so the plant starts from its initial state"
    if inputs:
        sizes = ", ".join(
            f"{u.name} through its modes" if u.name in switched else f"{u.name} ±{swing:.3g}"
            for u, swing in zip(model.inputs, swings, strict=True)
        )
        words += f" and each input swings about its nominal value ({sizes})"
    samples, growth = _SAMPLES, _growth(sampled(model).A)
    if growth * samples > math.log(_MOST_GROWTH):
        if (gain := _stabilising_gain(model, swings)) is not None:
            offsets = sp.Matrix([state.symbol - state.initial for state in model.states])
            inputs = list(sp.Matrix(inputs) - sp.Matrix(gain) * offsets)
            words += ". The plant is unstable, so feedback of its true state (LQR) holds it"
        else:
            samples = max(_FEWEST_SAMPLES, int(math.log(_MOST_GROWTH) / growth))
            words += ". The plant is unstable and no input can hold it, so the runs are short"
    drives = {signal.name: drive for signal, drive in zip(model.inputs, inputs, strict=True)}
    scenario = Scenario(duration=samples * model.sample_time, inputs=drives)
    if _FEWEST_SAMPLES <= (inside := _samples_in_range(model, scenario)) < samples:
        scenario = replace(scenario, duration=inside * model.sample_time)
        words += ". The runs end where a state would leave its range"
    return scenario, words + "."


def _switching(model: Model) -> dict[str, sp.Expr]:
    """The inputs that select a branch at single values go round the modes."""
    modes = modes_of(model)
    turn = sp.acos(
        sp.cos((TIME / model.sample_time + sp.S.Half) * sp.pi / (_DWELL * len(modes) or 1))
    )
    drives = {}
    for signal in model.inputs:
        settings = [
            mode.settings[signal.symbol] for mode in modes if signal.symbol in mode.settings
        ]
        if any(setting.low == setting.high for setting in settings):
            drive = settings[0].middle
            for k, setting in enumerate(settings[1:], 1):
                drive = Where(Less(k * sp.pi / len(modes), turn), setting.middle, drive)
            drives[signal.name] = drive
    return drives


def _samples_in_range(model: Model, scenario: Scenario) -> int:
    """A nonlinear model means nothing outside them. 0 if that does not limit the run."""
    if is_linear(model) or not any(state.range for state in model.states):
        return 0
    low, high = np.array([state.range or (-np.inf, np.inf) for state in model.states], float).T
    try:
        states = simulate(model, scenario, noise=False).states
    except SymfdiError:
        return 0
    return int(((states < low) | (states > high)).any(axis=1).argmax())


def _swing(model: Model, signal: Input) -> float:
    radian = round(max(_PERIODS) / (2 * math.pi))  # a sine does what a step of this length does
    return _SWING * size_of(signal, float(signal.nominal)) or plain_size(model, signal, radian)


def _excitation(model: Model, index: int, swing: float) -> sp.Expr:
    """Two sines within the input's range, at frequencies that no other input has."""
    signal = model.inputs[index]
    centre = float(signal.nominal)
    if signal.range:
        centre = min(max(centre, float(signal.range[0]) + swing), float(signal.range[1]) - swing)
    pace = 2 * math.pi / float(model.sample_time) * (1 + index * 0.618 % 1)
    return centre + swing / 2 * sum(sp.sin(pace / period * TIME) for period in _PERIODS)


def _growth(A: Array) -> float:
    """The logarithm of what the fastest mode is multiplied by in a sample."""
    return math.log(max(np.abs(np.linalg.eigvals(A)).max(initial=0), 1.0))


def _stabilising_gain(model: Model, swings: Array) -> Array | None:
    from scipy.linalg import solve_discrete_are

    if not model.inputs:
        return None
    plant, sizes = sampled(model), _SWING * scales(model).states
    A, B = plant.A * sizes / sizes[:, None], plant.B * swings / sizes[:, None]
    R = np.eye(len(swings))
    try:
        # The discount lets a mode on the boundary that no input reaches stay there.
        P = solve_discrete_are((1 - 1e-4) * A, B, np.eye(len(A)), R)
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except ValueError:
        return None
    holds = _growth(A - B @ gain) * _SAMPLES < math.log(_MOST_GROWTH)
    return swings[:, None] * gain / sizes if holds else None
