"""The sample loop: measure, control, record, advance."""

import warnings
from collections.abc import Sequence

import numpy as np

from modelspec.model import Model, Output, State
from modelspec.numeric import Array
from modelspec.scenario import Scenario
from symfdi.arguments import require_count
from symfdi.simulation.experiment import Experiment, find_scenario, prepare
from symfdi.simulation.integration import integrator
from symfdi.simulation.record import Simulation
from symfdi.simulation.vector_function import VectorFunction


def simulate(
    model: Model, scenario: str | Scenario, *, seed: int = 0, noise: bool = True
) -> Simulation:
    """Run a scenario on the true plant. The same seed gives the same noise."""
    seed = require_count("the seed", seed, 0)
    experiment = prepare(model, find_scenario(model, scenario))
    sensors, process = np.random.default_rng(seed).spawn(2)
    return run_experiment(
        experiment,
        noise * draw_noise(experiment, model.outputs, sensors),
        noise * draw_noise(experiment, model.states, process),
    )


def run_experiment(experiment: Experiment, output_noise: Array, state_noise: Array) -> Simulation:
    # Failures are told by their results; the solvers' own warnings would only be noise.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _Loop(experiment).run(output_noise, state_noise)


def draw_noise(
    experiment: Experiment, signals: Sequence[State | Output], generator: np.random.Generator
) -> Array:
    """A row for each sample."""
    scenario, shape = experiment.scenario, (len(experiment.time), len(signals))
    sizes = scenario.noise * np.array([signal.noise or 0.0 for signal in signals])
    if scenario.noise_distribution == "gaussian":
        return sizes * generator.standard_normal(shape)
    bound = np.sqrt(3) if scenario.noise_distribution == "uniform" else 1.0
    return sizes * generator.uniform(-bound, bound, shape)


class _Loop:
    """z holds the experiment's variables; x, u, y and the controller's memory are views of it."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, model = experiment, experiment.model
        self._cuts = np.cumsum([1, len(model.states), len(model.inputs), len(model.outputs)])
        self._z = np.zeros(len(experiment.variables))
        _, self._x, self._u, self._y, self._memory = np.split(self._z, self._cuts)
        self._x[:] = [float(value) for value in experiment.initial]
        self._u[:] = [float(signal.nominal) for signal in model.inputs]
        self._memory[:] = [float(state.initial) for state in experiment.scenario.controller]
        self._measure = VectorFunction(experiment.variables, experiment.measurements)
        self._control = VectorFunction(experiment.variables, experiment.inputs)
        self._feedthrough = np.split(self._measure.reads(), self._cuts)[2].any()
        self._feedback = np.split(self._control.reads(), self._cuts)[3].any()

    def run(self, output_noise: Array, state_noise: Array) -> Simulation:
        experiment, z, time = self._experiment, self._z, self._experiment.time
        advance = integrator(experiment)
        remember = VectorFunction(experiment.variables, experiment.controller)
        rows = np.empty((len(time), len(z)))
        for k, now in enumerate(time):
            z[0] = now
            self._sample(output_noise[k])
            rows[k] = z
            if k + 1 < len(time):
                memory = remember(z)
                self._store(self._x, advance(z, time[k + 1]) + state_noise[k], "the state")
                self._store(self._memory, memory, "the controller's state")
        _, states, inputs, outputs, _ = np.split(rows, self._cuts, axis=1)
        hidden = VectorFunction(experiment.variables, experiment.disturbances + experiment.faults)
        unknown = np.array([hidden(row) for row in rows])
        disturbances, faults = np.split(unknown, [len(experiment.disturbances)], axis=1)
        return Simulation(experiment.model, time, inputs, outputs, states, disturbances, faults)

    def _sample(self, noise: Array) -> None:
        """Set u and y at the present time, so that each is what the other makes it."""
        if not self._feedback:
            self._store(self._u, self._control(self._z), "an input")
        elif self._feedthrough:
            self._store(self._u, self._solve_loop(noise), "an input")
        self._store(self._y, self._measure(self._z) + noise, "an output")
        if self._feedback and not self._feedthrough:
            self._store(self._u, self._control(self._z), "an input")

    def _solve_loop(self, noise: Array) -> Array:
        from scipy.optimize import root

        def response(u: Array) -> Array:
            self._u[:] = u
            self._y[:] = self._measure(self._z) + noise
            return self._control(self._z)

        last = self._u.copy()
        size = np.maximum(np.abs(last), np.abs(first := response(last)))
        if np.array_equal(response(first), first) or not np.isfinite(first).all():
            return first
        size[size == 0] = 1.0
        for start, method in ((last, "hybr"), (first, "hybr"), ((first + last) / 2, "lm")):
            found = root(
                lambda v: response(v * size) / size - v, start / size, method=method, tol=1e-13
            )
            if np.abs(found.fun).max() < 1e-9:
                return found.x * size
        raise self._experiment.error(
            f"at t = {self._z[0]:g} s no input agrees with the output that it feeds through to",
            "Break the loop: pass the output through a controller state.",
        )

    def _store(self, target: Array, values: Array, what: str) -> None:
        if not np.isfinite(values).all():
            pairs = zip(self._experiment.model.states, self._x, strict=True)
            largest = sorted(pairs, key=lambda pair: -abs(pair[1]))[:6]
            state = ", ".join(f"{state.name} = {value:.4g}" for state, value in largest)
            raise self._experiment.error(
                f"{what} blows up or becomes undefined at t = {self._z[0]:g} s, from {state}",
                "Check the signs in the dynamics, the controller's gains and the initial state.",
            )
        target[:] = values
