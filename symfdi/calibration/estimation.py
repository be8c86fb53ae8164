"""The parameters that explain some stretches of healthy logs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from codegen.targets.runtime import Run
from modelspec.derivatives import derivatives
from modelspec.discretisation import discretise, sampled
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.operating_points import evaluator
from modelspec.reading import with_parameters
from modelspec.scales import scales
from modelspec.timeline import monitor_timeline
from symfdi.calibration.fitting import (
    Rows,
    Solution,
    badness,
    leaving_out,
    solve,
    usual_size,
)
from symfdi.calibration.lags import lag
from symfdi.calibration.noise import Noise, estimate_noise, with_rough_noise
from symfdi.calibration.predictors import Filter, Simulator, widening, with_free_parameters
from symfdi.calibration.stretches import Stretch, at_most, bridged, without_spikes
from symfdi.calibration.uncertainty import standard_errors
from symfdi.calibration.unknowns import FittedParameter, Unknowns

_FORGIVING = 10.0  # times the default process noise, while the parameters are still rough
_LOST = 1e3  # standard deviations, for a sample on which the filter has lost the plant
_WARM_UP = 10  # samples
_UNEXPLAINED = 0.5  # of an output's spread
_MOST_SIMULATED, _MOST_FILTERED, _FIRST_FILTERED = 500_000, 20_000, 4_000  # samples


@dataclass(frozen=True)
class Fit:
    """The outputs of the fitted stretches, as the model gives them."""

    parts: Sequence[Stretch]
    before: Sequence[Array]  # with the guesses
    after: Sequence[Array]
    simulated: bool  # if not, each is predicted from the samples before it

    def errors(self, outputs: Sequence[Array]) -> Array:
        """The root mean square of each; infinite where the model diverges."""
        y = np.vstack([part.y for part in self.parts])
        with np.errstate(all="ignore"):
            squares = np.nan_to_num(np.square(y - np.vstack(outputs)), nan=np.inf, posinf=np.inf)
        read = np.isfinite(y)
        return np.sqrt(np.where(read, squares, 0).sum(axis=0) / np.maximum(read.sum(axis=0), 1))


@dataclass(frozen=True)
class Estimation:
    noise: Noise
    fit: Fit
    parameters: Mapping[str, FittedParameter] = field(default_factory=dict)
    lags: Mapping[str, int] = field(default_factory=dict)  # in samples
    # The parameters as they would be without the samples between two shares of the logs.
    without: Callable[[float, float], Mapping[str, float]] | None = None
    simulate: Callable[[Sequence[Stretch]], list[Array]] | None = None  # if it was fitted so


class Estimator:
    """A plant that its inputs alone explain is fitted as a simulation, which a lag or a missing
    fast mode hardly misleads. Any other is fitted as a filter, on its innovations.

    Either starts from a forgiving filter's fit, which finds its way from much further off.
    """

    def __init__(self, model: Model, fit: Sequence[str], pinned: Sequence[str]) -> None:
        self._model, self._unknowns, self._pinned = model, Unknowns(model, fit), pinned
        self._detector: Filter | None = None
        self._simulator: Simulator | None = None
        self._steps: Array | None = None
        self._noise: Noise | None = None
        self._may_simulate = model.has_equations and not model.disturbances

    def __call__(self, given: Sequence[Stretch], advance: Callable[[], None]) -> Estimation:
        """Called again, on fewer stretches, it goes on from its last answer."""
        unknowns, parts = self._unknowns, [without_spikes(part) for part in given]
        if self._steps is None:
            self._steps = self._approach(parts)
        advance()
        rough, few = self._rough(self._steps, parts), at_most(_MOST_FILTERED, parts)
        detector, every = self._filter(rough), parts

        def noise_at(steps: Array) -> Noise:
            run = partial(detector.run, parameters=unknowns.values(steps))
            return estimate_noise(self._model, rough, run, every, self._pinned)

        growth = np.abs(np.linalg.eigvals(sampled(rough).A)).max(initial=0)
        if simulated := bool(self._may_simulate and growth < 1 + 1e-6):
            parts = at_most(_MOST_SIMULATED, bridged(parts, float(rough.sample_time)))
            solution, before, after = self._simulate(rough, parts)
            simulated = not (solution and _wanders_off(rough, parts, after, solution))
        if not simulated:
            self._may_simulate = False
            parts = few
            solution, before, after = self._follow(
                detector, parts, self._noise or noise_at(self._steps)
            )
        self._steps = steps = self._steps if solution is None else solution.steps
        advance()
        self._noise = noise = noise_at(steps)
        fit = Fit(parts, [r.predictions for r in before], [r.predictions for r in after], simulated)
        simulate = partial(self._outputs, unknowns.values(steps)) if simulated else None
        if solution is None:
            return Estimation(noise, fit, lags=self._lags(fit), simulate=simulate)

        def without(start: float, end: float) -> dict[str, float]:
            first, stop = (round(share * sum(map(len, parts))) for share in (start, end))
            return unknowns.values(leaving_out(solution, unknowns, first, stop))

        # A filter's state holds this sample's noise, and the last sample's does not.
        signals = [
            np.hstack([part.u, np.vstack([run.state[:1], run.state[:-1]])])
            for part, run in zip(parts, after, strict=True)
        ]
        errors = standard_errors(solution, signals)
        if solution.looser:  # a first state that was only assumed determines nothing
            errors = np.where(np.isinf(standard_errors(solution.looser, signals)), np.inf, errors)
        # The filter lets a disturbance jump, but a real one is smooth. So a model that mutes it, as
        # by a huge mass, predicts a little better than the true one, and mutes the faults too.
        # With no disturbance, only one that the logs say nothing of is put back.
        vague = errors if self._model.disturbances else np.where(np.isinf(errors), errors, 0)
        if (strayed := unknowns.strayed(steps, vague)) is not None:
            unknowns.hold(strayed)
            self._steps, self._noise = np.where(unknowns.held, 0, steps), None
            return self(given, advance)
        parameters = unknowns.fitted(steps, errors)
        return Estimation(noise, fit, parameters, self._lags(fit), without, simulate)

    def _outputs(self, values: Mapping[str, float], parts: Sequence[Stretch]) -> list[Array]:
        assert self._simulator
        starts = _at_rest(with_parameters(self._model, values), parts)
        runs = (self._simulator.run(p, values, x) for p, x in zip(parts, starts, strict=True))
        return [run.predictions for run in runs]

    def _rough(self, steps: Array, parts: Sequence[Stretch]) -> Model:
        """The step length and the scales are chosen for the plant as it now appears."""
        model = with_free_parameters(self._unknowns.model(steps)) if len(steps) else self._model
        return with_rough_noise(model, parts)

    def _filter(self, model: Model) -> Filter:
        if not (self._detector and _will_do(self._detector.model, model)):
            self._detector = Filter(model)
        return self._detector

    def _approach(self, parts: Sequence[Stretch]) -> Array:
        steps, few = np.zeros(len(self._unknowns)), at_most(_FIRST_FILTERED, parts)
        if not len(steps):
            return steps
        rough = self._rough(steps, parts)
        noise = Noise(_FORGIVING * scales(rough).state_noise, scales(rough).output_noise)
        return self._fit_innovations(self._filter(rough), few, noise, steps).steps

    def _fit_innovations(
        self, detector: Filter, parts: Sequence[Stretch], noise: Noise, first: Array
    ) -> Solution:
        line = monitor_timeline(self._model)
        warm_up = _WARM_UP + line.memory

        def of(part: Stretch, run: Run) -> Array:
            judged = np.column_stack([*map(np.roll, part.y.T, line.waits)])
            due = np.isfinite(judged).all(axis=1, keepdims=True)
            errors = np.where(run.fed, run.residuals, np.where(due, _LOST, np.nan))
            errors[:warm_up] = np.nan
            return errors

        def errors(steps: Array, _: Array, rows: Rows) -> Array:
            values = self._unknowns.values(steps)
            runs = [detector.run(part, values, noise.states, noise.outputs) for part in parts]
            whitened = np.vstack([*map(of, parts, runs)])
            return np.asarray(whitened[rows] * (widening(runs, warm_up) if mixed else 1))

        # Decoupling mixes the outputs, so that none can have a weight of its own.
        mixed, starts = bool(self._model.disturbances), np.zeros((len(parts), 0))
        return solve(errors, [*map(len, parts)], self._unknowns, first, starts, alike=mixed)

    def _follow(
        self, detector: Filter, parts: Sequence[Stretch], noise: Noise
    ) -> tuple[Solution | None, list[Run], list[Run]]:
        unknowns, steps, solution = self._unknowns, self._steps, None
        assert steps is not None
        if len(steps):
            solution = self._fit_innovations(detector, parts, noise, steps)
            steps = solution.steps

        first = _WARM_UP + monitor_timeline(self._model).memory

        def runs(at: Array) -> list[Run]:
            values = unknowns.values(at)
            found = [detector.run(part, values, noise.states, noise.outputs) for part in parts]
            for run, part in zip(found, parts, strict=True):
                run.predictions[:first] = part.y[:first]  # the state is not located yet
            return found

        return solution, runs(0 * steps), runs(steps)

    def _simulate(
        self, model: Model, parts: Sequence[Stretch]
    ) -> tuple[Solution | None, list[Run], list[Run]]:
        """Free first states can soak up the model's errors and bend the parameters. So the logs
        are taken to begin at rest, unless the Bayesian information criterion says otherwise.
        """
        if not (self._simulator and _will_do(self._simulator.model, model)):
            self._simulator = Simulator(model)
        simulator, unknowns, sizes, near = (
            self._simulator,
            self._unknowns,
            scales(model),
            self._steps,
        )
        assert near is not None
        resting, fixed = _at_rest(model, parts), np.zeros((len(parts), 0))
        y, lengths = np.vstack([part.y for part in parts]), [len(part) for part in parts]

        def runs(steps: Array, starts: Array, rest: Array = resting) -> list[Run]:
            firsts = rest + (starts * sizes.states if starts.size else 0)
            values = unknowns.values(steps)
            return [simulator.run(part, values, x) for part, x in zip(parts, firsts, strict=True)]

        def errors(steps: Array, starts: Array, rows: Rows = slice(None)) -> Array:
            predicted = np.vstack([run.predictions for run in runs(steps, starts)])
            return np.asarray((y[rows] - _within_reason(predicted[rows])) / sizes.outputs)

        first = min(near, 0 * near, key=lambda steps: badness([errors(steps, fixed)]))
        best = solve(errors, lengths, unknowns, first, 0 * resting)
        if len(unknowns):
            rested = solve(errors, lengths, unknowns, best.steps, fixed, best.weights)
            evidence = rested.independent_errors
            worth = np.exp(min(resting.size * np.log(evidence) / evidence, np.log(2)))
            if rested.cost <= worth * best.cost:
                best = replace(rested, looser=best)
        after = runs(best.steps, best.starts)
        if not len(unknowns):
            return None, after, after
        # The guesses get the better of two starts, so that the comparison flatters no fit.
        before = min(
            runs(0 * near, best.starts),
            runs(0 * near, fixed, _at_rest(self._model, parts)),
            key=lambda found: badness(
                [p.y - r.predictions for p, r in zip(parts, found, strict=True)]
            ),
        )
        return best, before, after

    def _lags(self, fit: Fit) -> dict[str, int]:
        """A filter's prediction always trails a rough model's plant, so it tells of no lag."""
        found = {
            name: lag(
                [part.y[:, k] for part in fit.parts], [y[:, k] for y in fit.after], fit.simulated
            )
            for k, name in enumerate(names(self._model.outputs))
        }
        return {name: n for name, n in found.items() if n > 0 or (n and fit.simulated)}


def _wanders_off(
    model: Model, parts: Sequence[Stretch], runs: Sequence[Run], solution: Solution
) -> bool:
    """Whether an integrator carries a fitted output as far from its log as the log itself moves.

    The fit would then go by where the errors happened to drift.
    """
    plant, sizes = sampled(model), scales(model)
    lasting = np.abs(plant.C @ np.linalg.matrix_power(plant.A, 10 * _MOST_SIMULATED)) * sizes.states
    slopes = solution.slopes[:, : len(solution.steps)].reshape(*solution.errors.shape, -1)
    counted = (lasting.max(axis=1, initial=0) > 1e-3 * sizes.outputs) & slopes.any(axis=(0, 2))
    errors = np.vstack(
        [p.y - _within_reason(r.predictions) for p, r in zip(parts, runs, strict=True)]
    )
    moves = np.vstack([part.y - np.ma.masked_invalid(part.y).mean(axis=0).data for part in parts])
    return any(
        usual_size(errors[:, k]) > _UNEXPLAINED * usual_size(moves[:, k])
        for k in np.flatnonzero(counted)
    )


def _within_reason(outputs: Array) -> Array:
    """A simulation that diverges is far off, and not missing."""
    return np.fmin(np.fmax(outputs, -1e150), 1e150)


def _will_do(compiled: Model, wanted: Model) -> bool:
    """Whether what was compiled for one set of values takes fine enough steps for another."""
    has, needs = discretise(compiled), discretise(wanted)
    return has.substeps >= needs.substeps and has.squarings >= needs.squarings


def _at_rest(model: Model, parts: Sequence[Stretch]) -> Array:
    """For each stretch, the state that gives its first readings and otherwise moves least."""
    plant, sizes, x0 = derivatives(model), scales(model), sampled(model).x0
    if not model.states:
        return np.zeros((len(parts), 0))
    equations = evaluator(model, plant.f.col_join(plant.h))

    def unrest(offsets: Array, u: Array, readings: Array) -> Array:
        x = x0 + offsets * sizes.states
        f, h = np.split(equations(np.concatenate([x, u])[None])[0, :, 0], [len(x)])
        motion = f - x if model.discrete else f * float(model.sample_time)
        terms = [1e2 * (h - readings) / sizes.outputs, motion / sizes.states, 1e-7 * offsets]
        return np.nan_to_num(np.concatenate(terms), posinf=1e9, neginf=-1e9)

    def state(part: Stretch) -> Array:
        part = part[min(monitor_timeline(model).memory, len(part) - 1) :]
        readings = part.y[np.isfinite(part.y).argmax(axis=0), np.arange(len(model.outputs))]
        found = least_squares(unrest, np.zeros(len(x0)), gtol=1e-14, args=(part.u[0], readings))
        return np.asarray(x0 + found.x * sizes.states)

    return np.array([state(part) for part in parts])
