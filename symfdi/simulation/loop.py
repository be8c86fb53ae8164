"""The sample loop: measure, control, record, advance."""

import warnings
from itertools import pairwise

import numpy as np

from modelspec.model import Model
from modelspec.numeric import Array
from modelspec.periods import wrapped
from modelspec.scenario import Scenario
from modelspec.wording import listed
from symfdi.common.arguments import require_count
from symfdi.simulation.draws import Draws, draw_noise, draw_signals
from symfdi.simulation.experiment import Experiment, find_scenario, prepare
from symfdi.simulation.instruments import Rig
from symfdi.simulation.integration import integrator
from symfdi.simulation.result import Simulation
from symfdi.simulation.vector_function import VectorFunction


def simulate(
    model: Model, scenario: str | Scenario, *, seed: int = 0, noise: bool = True
) -> Simulation:
    """Run a scenario on the true plant. The same seed gives the same noise."""
    seed = require_count("the seed", seed, 0)
    experiment = prepare(model, find_scenario(model, scenario))
    sensors, process, meters, signals = np.random.default_rng(seed).spawn(4)
    sources = (model.outputs, sensors), (model.states, process), (model.inputs, meters)
    outputs, states, inputs = (noise * draw_noise(experiment, *source) for source in sources)
    return run_experiment(
        experiment, Draws(outputs, states, inputs, draw_signals(experiment, signals))
    )


def run_experiment(experiment: Experiment, draws: Draws) -> Simulation:
    # Failures are told by their results; the solvers' own warnings would only be noise.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _Loop(experiment, draws).run()


class _Loop:
    """z holds the experiment's variables, and x, u, y and the rest are views of it.

    Its u is what is commanded. The plant is handed a copy with what acts on it.
    """

    def __init__(self, experiment: Experiment, draws: Draws) -> None:
        self._experiment, self._draws, model = experiment, draws, experiment.model
        kinds = model.states, model.inputs, model.outputs, experiment.scenario.controller
        self._cuts = np.cumsum([1, *map(len, kinds)])
        self._z = np.zeros(len(experiment.variables))
        _, self._x, self._u, self._y, self._memory, self._random = np.split(self._z, self._cuts)
        self._x[:] = [float(value) for value in experiment.initial]
        self._u[:] = [float(signal.nominal) for signal in model.inputs]
        self._memory[:] = [float(state.initial) for state in experiment.scenario.controller]
        self._rig, self._advance = Rig(model, len(experiment.time)), integrator(experiment)
        self._measure = VectorFunction(experiment.variables, experiment.measurements)
        self._control = VectorFunction(experiment.variables, experiment.inputs)
        self._feedthrough = np.split(self._measure.reads(), self._cuts)[2].any()
        self._feedback = np.split(self._control.reads(), self._cuts)[3].any()

    def run(self) -> Simulation:
        experiment, z, time, rig = self._experiment, self._z, self._experiment.time, self._rig
        remember = VectorFunction(experiment.variables, experiment.controller)
        hidden = VectorFunction(experiment.variables, experiment.disturbances + experiment.faults)
        rows, first_fault = np.empty((len(time), len(z))), len(experiment.disturbances)
        for k, now in enumerate(time):
            z[0], self._random[:] = now, self._draws.signals[k]
            if rig.sticks:
                rig.faults = hidden(z)[first_fault:]
            self._sample(k)
            rows[k] = z
            if k + 1 < len(time):
                memory = remember(z)
                self._store(self._x, self._cross(k) + self._draws.state_noise[k], "the state")
                self._store(self._memory, memory, "the controller's state")
        _, states, inputs, outputs, *_ = np.split(rows, self._cuts, axis=1)
        self._check_values(inputs)
        disturbances, faults = np.split(np.array([*map(hidden, rows)]), [first_fault], axis=1)
        inputs = rig.actuators.read(inputs + self._draws.input_noise)
        states = wrapped(states, experiment.model.states)
        return Simulation(experiment.model, time, inputs, outputs, states, disturbances, faults)

    def _for_the_plant(self, k: int, piece: int, is_final: bool = False) -> Array:
        z = self._z.copy()
        z[self._cuts[1] : self._cuts[2]] = self._rig.acting(k, piece, self._u, is_final)
        return z

    def _cross(self, k: int) -> Array:
        """The state at the next sample."""
        now, then = self._experiment.time[k : k + 2]
        times = [*(now + (then - now) * float(cut) for cut in self._rig.line.cuts), then]
        x = self._x
        for piece, (start, end) in enumerate(pairwise(times)):
            z = self._for_the_plant(k, piece, is_final=True)
            z[0], z[1 : self._cuts[1]] = start, x
            if piece:
                self._rig.tap(k, piece, self._measure(z))
            x = self._advance(z, end)
        return x

    def _read(self, k: int) -> Array:
        truths = self._measure(self._for_the_plant(k, 0))
        return self._rig.reading(k, truths, self._draws.output_noise[k])

    def _sample(self, k: int) -> None:
        """Set u and y at the present time, so that each is what the other makes it."""
        if not self._feedback:
            self._store(self._u, self._control(self._z), "an input")
        elif self._feedthrough:
            self._store(self._u, self._solve_loop(k), "an input")
        self._store(self._y, self._read(k), "an output")
        if self._feedback and not self._feedthrough:
            self._store(self._u, self._control(self._z), "an input")

    def _check_values(self, inputs: Array) -> None:
        for signal, column in zip(self._experiment.model.inputs, inputs.T, strict=True):
            if (strays := signal.strays(column)).any():
                k, allowed = strays.argmax(), listed(f"{float(x):g}" for x in signal.values)
                raise self._experiment.error(
                    f"{signal.name} is {column[k]:g} at t = {self._experiment.time[k]:g} s, but"
                    f" takes only {allowed}",
                    "Switch it with step(…) or where(…), or add that to its `values`.",
                )

    def _solve_loop(self, k: int) -> Array:
        from scipy.optimize import root

        def response(u: Array) -> Array:
            self._u[:] = u
            self._y[:] = self._read(k)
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
