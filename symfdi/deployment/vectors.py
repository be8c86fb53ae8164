"""Samples for a self-test: a healthy start, missing measurements, and a fault."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from codegen.targets.runtime import BaseObserver
from modelspec.discretisation import sampled
from modelspec.errors import SymfdiError
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.scales import scales
from modelspec.scenario import Scenario

_SAMPLES = 160
_LONGEST_SIMULATION = 20_000
_MOST_SCENARIOS = 3
_OFFSET = 50  # standard deviations of noise, for the fault that is made up


def reference_samples(model: Model, observer: BaseObserver) -> tuple[Array, Array]:
    """From around the first alarm of a scenario with a fault; failing that, made up."""
    U, Y = _around_an_alarm(model, observer) or _made_up(model)
    Y[len(Y) // 8, 0] = Y[len(Y) // 6] = np.nan
    return U, Y


def _simulated(model: Model, scenario: Scenario) -> tuple[Array, Array] | None:
    from symfdi.simulation import simulate

    duration = min(scenario.duration, _LONGEST_SIMULATION * model.sample_time)
    with suppress(SymfdiError):
        log = simulate(model, replace(scenario, duration=duration))
        return np.array(log.inputs), np.array(log.outputs)
    return None


def _around_an_alarm(model: Model, observer: BaseObserver) -> tuple[Array, Array] | None:
    faulty = [scenario for scenario in model.scenarios.values() if scenario.faults]
    for scenario in faulty[:_MOST_SCENARIOS]:
        if log := _simulated(model, scenario):
            observer.reset()
            alarms = np.flatnonzero(~np.isin(observer.run(*log).status, ("healthy", "invalid")))
            if alarms.size:
                start = max(alarms[0] - _SAMPLES // 2, 0)
                return log[0][start : start + _SAMPLES], log[1][start : start + _SAMPLES]
    return None


def _made_up(model: Model) -> tuple[Array, Array]:
    """The plant at its nominal inputs, with an offset on the first sensor from half way."""
    noise = scales(model).output_noise
    if log := _simulated(model, Scenario(duration=_SAMPLES * model.sample_time)):
        U, Y = log
    else:
        U = np.tile([float(signal.nominal) for signal in model.inputs], (_SAMPLES, 1))
        Y = sampled(model).y0 + noise * np.random.default_rng(0).normal(size=(_SAMPLES, len(noise)))
    Y[len(Y) // 2 :, 0] += _OFFSET * noise[0]
    return U, Y
