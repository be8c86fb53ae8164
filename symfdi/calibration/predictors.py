"""Two ways to predict a log from a model, compiled once and run with any parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.operations import stack, where
from codegen.program.values import Value, as_value
from codegen.schemes.filtering.acquisition import first_deviation
from codegen.schemes.filtering.kalman import variances_alone
from codegen.schemes.filtering.noise import Tuning
from codegen.schemes.filtering.prediction import equations_at, predict
from codegen.schemes.filtering.sample import Sample
from codegen.schemes.uieko import lone_detector
from codegen.targets.runtime import Run
from modelspec.derivatives import derivatives
from modelspec.discretisation import is_stiff, sampled
from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.timeline import beside_readings, monitor_timeline
from symfdi.calibration.stretches import Stretch
from symfdi.design.programs import Runner, finished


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
        run = self._runner.run(parameters, memories, *stretch.samples(self.model))
        run.predictions[:] = beside_readings(self.model, run.predictions, stretch.y)
        return run


class Simulator(_Predictor):
    """The model on its own, driven by the logged inputs."""

    def __init__(self, model: Model) -> None:
        builder = Builder(model)
        sample, line = Sample(builder), monitor_timeline(model)
        last, started = builder.memory("x", sampled(model).x0), builder.memory("started")
        pieces = predict(
            builder, last, sample.last_pieces, sp.zeros(len(last), 0), length=sample.timing.length
        )
        states = [where(started, piece.x, last) for piece in pieces]
        builder.store(last, x := states[-1])
        builder.store(started, (started > 0) | sample.inputs_known)
        expected = as_value(np.zeros(len(model.outputs)))
        for tap in sorted({*line.taps}):
            u = sample.last_pieces[tap] if tap else sample.u
            (outputs,) = equations_at(model, [derivatives(model).h], states[tap - 1], u)
            expected = where(np.equal(line.taps, tap), outputs, expected)
        expected = sample.nearest(expected)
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
        innovation, precisions = seen.taken.innovation, seen.taken.gain.precisions
        noise_alone = variances_alone(
            innovation.G, (precisions[: len(R)] > 0) / R, innovation.least_information
        )
        self._compile(
            builder,
            state=seen.state,
            residuals=seen.whitened.raw,
            levels=precisions,
            shares=precisions * stack([R, 1 / noise_alone]),
            redundancy=seen.taken.gain.redundancy,
            fed=seen.fed,
            predictions=seen.prediction,
        )

    def run(
        self, stretch: Stretch, parameters: Mapping[str, float], states: Array, outputs: Array
    ) -> Run:
        """With this noise, also the whitened `residuals`, their precisions as `levels`, `fed`."""
        return self._run(stretch, parameters, Q=states**2, R=outputs**2)


def widening(runs: Sequence[Run], warm_up: int) -> float:
    """How much wider the filter takes its residuals to be than the sensors' noise alone.

    Whitened residuals also shrink where the parameters merely make the filter less sure, as they
    can by letting a disturbance act more strongly. Times this geometric mean they do not: their
    least squares are then the maximum of the likelihood, with its determinant.
    """
    judged = np.concatenate(
        [run.fed.any(axis=1) & (np.arange(len(run)) >= warm_up) for run in runs]
    )
    shares = np.vstack([run.shares for run in runs])[judged]
    residuals = np.concatenate([run.redundancy[:, 0] for run in runs])[judged].sum()
    logarithm = np.log(shares[np.isfinite(shares) & (shares > 0)]).sum()
    return float(np.exp(-logarithm / max(2 * residuals, 1)))
