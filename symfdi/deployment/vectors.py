"""Samples for a self-test: a healthy start, missing measurements, an unknown input, and a fault."""

from dataclasses import replace

import numpy as np
import sympy as sp

from codegen.targets.runtime import BaseObserver
from modelspec.discretisation import sampled
from modelspec.errors import SymfdiError
from modelspec.model import Model
from modelspec.numeric import Array, lambdify
from modelspec.scales import scales
from modelspec.scenario import TIME, Scenario

_SAMPLES = 160
_OFFSET = 50  # standard deviations of noise, for the fault that is made up


def reference_samples(model: Model, observer: BaseObserver) -> tuple[Array, Array]:
    """The first scenario with a fault, cut short. If that raises no alarm, a sensor goes wrong."""
    from symfdi.simulation import simulate

    noise = scales(model).output_noise
    try:
        log = simulate(model, _short_scenario(model))
        U, Y = np.array(log.inputs), np.array(log.outputs)
    except SymfdiError:
        U = np.tile([float(signal.nominal) for signal in model.inputs], (_SAMPLES, 1))
        Y = np.random.default_rng(0).normal(sampled(model).y0, noise, (_SAMPLES, len(noise)))
    Y[len(Y) // 8, 0] = Y[len(Y) // 6] = np.nan
    U[len(U) // 5, :1] = np.nan
    if np.isin(observer.run(U, Y).status, ("healthy", "invalid")).all():
        Y[3 * len(Y) // 4 :, 0] += _OFFSET * noise[0]
    observer.reset()
    return U, Y


def _short_scenario(model: Model) -> Scenario:
    """Its faults are brought forward, so that the first starts half way."""
    duration = _SAMPLES * model.sample_time
    scenario = next((scenario for scenario in model.scenarios.values() if scenario.faults), None)
    if scenario is None:
        return Scenario(duration=duration)
    drawn = {signal.symbol: sp.S.Half for signal in scenario.random}
    sizes = [fault.xreplace(model.nominal_point | drawn) for fault in scenario.faults.values()]
    times = np.linspace(0, float(scenario.duration), 100_001)
    with np.errstate(all="ignore"):
        acting = sum((np.abs(size) > 0 for size in lambdify([[TIME]], sizes)([times])), 0 * times)
    lead = sp.Float(max(times[np.argmax(acting > 0)] - float(duration) / 2, 0))
    faults = {name: size.xreplace({TIME: TIME + lead}) for name, size in scenario.faults.items()}
    return replace(scenario, duration=duration, faults=faults)
