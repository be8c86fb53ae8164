"""Two ways to predict a log from a model, compiled once and run with any parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.values import Value
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.noise import Tuning
from codegen.schemes.filtering.prediction import equations_at, predict
from codegen.schemes.uieko import lone_detector
from codegen.targets.runtime import Run
from modelspec.derivatives import derivatives
from modelspec.discretisation import is_stiff, sampled
from modelspec.model import Model
from modelspec.numeric import Array
from symfdi.calibration.stretches import Stretch
from symfdi.programs import Runner, finished


def with_free_parameters(model: Model) -> Model:
    """An exact discretisation is made for one set of values, and an integrator's steps for any."""
    parameters = tuple(replace(parameter, uncertainty=0.0) for parameter in model.parameters)
    if model.discrete:
        return replace(model, parameters=parameters)
    stiff = model.integrator == "exponential" or is_stiff(model)
    return replace(model, integrator="exponential" if stiff else "rk4", parameters=parameters)


class _Predictor:
    def _compile(self, builder: Builder, **reports: Value) -> None:
        self.model = builder.model
        self._runner = Runner(finished(builder, "calibration", reports))

    def _run(self, stretch: Stretch, parameters: Mapping[str, float], **memories: Array) -> Run:
        return self._runner.run(parameters, memories, stretch.u, stretch.y)


class Simulator(_Predictor):
    """The model on its own, driven by the logged inputs."""

    def __init__(self, model: Model) -> None:
        builder = Builder(model)
        x = builder.memory("x", sampled(model).x0)
        builder.store(x, predict(builder, x, builder.u, sp.zeros(len(x), 0)).x)
        (expected,) = equations_at(model, [derivatives(model).h], x, builder.u)
        self._compile(builder, state=x, residuals=x[:0], levels=x[:0], predictions=expected)

    def run(self, stretch: Stretch, parameters: Mapping[str, float], start: Array) -> Run:
        """The `state`, and the `predictions` of the outputs."""
        return self._run(stretch, parameters, x=start)


class Filter(_Predictor):
    """The detector, which follows any plant whatever its disturbances do."""

    def __init__(self, model: Model) -> None:
        builder = Builder(model)
        Q = builder.memory("Q", np.ones(len(model.states)))
        R = builder.memory("R", np.ones(len(model.outputs)))
        builder.store(Q, Q)
        builder.store(R, R)
        seen = lone_detector(builder, Tuning(Q, R, first_deviation(model) ** 2, margins=True))
        self._compile(
            builder,
            state=seen.state,
            residuals=seen.whitened.raw,
            levels=seen.precisions,
            fed=seen.fed,
            predictions=seen.prediction,
        )

    def run(
        self, stretch: Stretch, parameters: Mapping[str, float], states: Array, outputs: Array
    ) -> Run:
        """With this noise, also the whitened `residuals`, their precisions as `levels`, `fed`."""
        return self._run(stretch, parameters, Q=states**2, R=outputs**2)
