"""The true plant and its controller as a step program, so that many runs take little time.

Its "inputs" are the time and what was drawn, and its "measurements" are the sensors' noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.program.builder import Builder
from codegen.program.control import when
from codegen.program.equations import evaluate
from codegen.program.operations import every, some, stack, where
from codegen.program.program import Program
from codegen.program.values import Value, as_value
from modelspec.discretisation import zero_order_hold
from modelspec.errors import SpecError
from modelspec.functions import LessEqual
from modelspec.model import Input, Model, Output, symbols
from modelspec.numeric import Array
from modelspec.periods import wrapped
from modelspec.scales import scales
from modelspec.scenario import TIME
from modelspec.timeline import timeline
from symfdi.design.programs import finished, runner_class
from symfdi.evaluation.plan import Plan, Trial
from symfdi.evaluation.rig import Rig
from symfdi.evaluation.stepping import cross
from symfdi.evaluation.waveforms import MOVING
from symfdi.simulation.experiment import switching_times
from symfdi.simulation.loop import run_experiment
from symfdi.simulation.vector_function import VectorFunction

_BLOWN = 1e9  # times a state's size


class Signals(NamedTuple):
    states: Array
    inputs: Array
    outputs: Array


class Plant:
    """Runs the step program, and leaves to SciPy the runs that the program cannot do well."""

    def __init__(self, plan: Plan, compiled: bool = True) -> None:
        self._plan, time = plan, plan.experiment.time
        start = np.abs([float(value) for value in plan.experiment.initial])
        self._limit = _BLOWN * np.maximum(scales(plan.model).states, start)
        self._times = np.column_stack([time, np.append(time[1:], time[-1])])
        program = _program(plan, self._limit)
        self._runner = runner_class(program, compiled)() if program else None

    def log(self, trial: Trial) -> Signals | None:
        """None if the plant blows up."""
        signals = self.by_program(trial)
        if signals is None or not (self._blown(signals) or all(map(_is_finite, signals))):
            signals = self.by_scipy(trial)
        return None if signals is None or self._blown(signals) else signals

    def by_program(self, trial: Trial) -> Signals | None:
        """The signals are not finite from where the steps ran out."""
        if self._runner is None:
            return None
        self._runner.reset()
        draws = trial.draws
        noise = draws.state_noise, draws.input_noise
        columns = np.hstack([self._times, *noise, draws.signals, self._plan.values(trial)])
        with np.errstate(all="ignore"):
            run = self._runner.run(columns, draws.output_noise)
        return Signals(wrapped(run.state, self._plan.model.states), run.levels, run.residuals)

    def by_scipy(self, trial: Trial) -> Signals | None:
        plan = self._plan
        columns = zip(plan.drawn, plan.values(trial).T, strict=True)
        steps = {name: _staircase(plan.experiment.time, values) for name, values in columns}
        try:
            log = run_experiment(plan.written_out(steps), trial.draws)
        except SpecError:
            return None
        return Signals(log.states, log.inputs, log.outputs)

    def _blown(self, signals: Signals) -> bool:
        return bool((np.isfinite(signals.states) & (np.abs(signals.states) >= self._limit)).any())


def _is_finite(values: Array) -> bool:
    return bool(np.isfinite(values).all())


def _staircase(time: Array, values: Array) -> sp.Expr:
    changes = np.diff(values)
    jumps = (changes[k] * LessEqual(time[k + 1], TIME) for k in np.flatnonzero(changes))
    return sp.Add(float(values[0]), *jumps)


def _program(plan: Plan, limit: Array) -> Program | None:
    """None where an input and an output depend on each other within a sample."""
    model, experiment = plan.model, plan.experiment
    if (passes := _passes(plan)) is None:
        return None
    n, controller = len(model.states), experiment.scenario.controller
    widths = [1, 1, n, len(model.inputs), len(experiment.scenario.random) + len(plan.drawn)]
    builder = Builder(_shell(model, sum(widths)))
    now, then, state_noise, input_noise, drawn = (
        builder.u[start:stop] for start, stop in pairwise(np.cumsum([0, *widths]))
    )
    x = builder.memory("x", [float(value) for value in experiment.initial])
    memory = as_value(np.zeros(0))
    if controller:
        memory = builder.memory("controller", [float(state.initial) for state in controller])

    variables = (*experiment.variables, *plan.drawn.values())
    measure, control, remember, rates, faults = (
        VectorFunction(variables, expressions)
        for expressions in (
            experiment.measurements,
            experiment.inputs,
            experiment.controller,
            experiment.dynamics,
            experiment.faults,
        )
    )

    def at(function: VectorFunction, t: Value, x: Value, u: Value, y: Value) -> Value:
        """Linear terms stay a matrix, which keeps the code of a large plant small."""
        z = stack([t, x, u, y, memory, drawn])
        value = function.matrix @ z + function.constant
        if not function.factors:
            return value
        return value + function.weights @ evaluate([sp.Matrix(function.factors)], {variables: z})[0]

    u, unused = as_value([float(signal.nominal) for signal in model.inputs]), builder.y
    rig = Rig(builder, model, at(faults, now, x, u, unused))

    def read(u: Value) -> Value:
        return rig.reading(at(measure, now, x, rig.acting(0, u), unused), builder.y)

    for _ in range(passes):
        u = at(control, now, x, u, read(u))
    y, ahead, truths = read(u), x, []
    if controller:
        builder.store(memory, at(remember, now, x, u, y))
    times = [now + float(cut) * (then - now) for cut in rig.line.cuts]
    for piece, span in enumerate(pairwise([*times, then])):
        truths.append(at(measure, span[0], ahead, acting := rig.acting(piece, u), unused))
        slope = partial(at, rates, u=acting, y=y)
        ahead = _ahead(builder, plan, rates, slope, ahead, span, piece, limit)
    rig.remember(u, truths, y)
    builder.store(x, ahead + state_noise)
    logged = rig.actuators.read(u + input_noise)
    return finished(builder, "plant", {"state": x, "residuals": y, "levels": logged})


def _ahead(
    builder: Builder,
    plan: Plan,
    rates: VectorFunction,
    slope: Callable[[Value, Value], Value],
    x: Value,
    times: tuple[Value, Value],
    piece: int,
    limit: Array,
) -> Value:
    model = plan.model
    period = float(model.sample_time) * timeline(model).spans[piece]
    variables = (*plan.experiment.variables, *plan.drawn.values())
    drawn = builder.u[len(builder.u) - len(plan.drawn) :]
    if model.discrete or not model.states:
        return slope(times[0], x)
    stride = builder.memory(f"stride{piece}", period)
    ahead, next_stride, gave_up = cross(
        slope,
        x,
        *times,
        stride,
        resolution=scales(model).resolution,
        switches=switching_times(rates.factors),
        alive=lambda x: every(abs(x) < limit),
    )
    stepped = [where(gave_up, np.inf, ahead), next_stride]
    still = {symbol: sp.S.Zero for (_, part), symbol in plan.drawn.items() if part in MOVING}
    held = VectorFunction(variables, [row.xreplace(still) for row in plan.experiment.dynamics])
    if not any(factor.free_symbols & {TIME, *symbols(model.states)} for factor in held.factors):
        _, hold = zero_order_hold(held.matrix[:, 1 : 1 + len(x)], period)
        moves = some(abs(drawn) * np.array([symbol in still for symbol in plan.drawn.values()]) > 0)
        stepped = list(when(moves, stepped, [x + hold @ slope(times[0], x), stride]))
    builder.store(stride, stepped[1])
    return stepped[0]


def _passes(plan: Plan) -> int | None:
    """How often measuring and controlling must alternate until every input is settled."""
    model, experiment = plan.model, plan.experiment

    def reads(expressions: Sequence[sp.Expr], signals: Sequence[Input | Output]) -> Array:
        used = [entry.free_symbols for entry in expressions]
        flags = [[signal.symbol in free for signal in signals] for free in used]
        return np.array(flags, dtype=float).reshape(len(expressions), len(signals))

    loop = reads(experiment.inputs, model.outputs) @ reads(experiment.measurements, model.inputs)
    unsettled = np.ones(len(loop))
    for passes in range(len(loop) + 1):
        if not unsettled.any():
            return passes
        unsettled = np.sign(loop @ unsettled)
    return None


def _shell(model: Model, columns: int) -> Model:
    """A model that only gives the program's two arguments their lengths."""
    given = (Input(name=f"c{k}", symbol=sp.Symbol(f"c{k}")) for k in range(columns))
    sensors = (replace(output, equation=sp.S.Zero) for output in model.outputs)
    return Model(
        name="plant",
        sample_time=model.sample_time,
        states=(),
        inputs=tuple(given),
        outputs=tuple(sensors),
    )
