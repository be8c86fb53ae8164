"""The parameters and the noise that explain some stretches of healthy logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from modelspec.derivatives import derivatives
from modelspec.discretisation import sampled
from modelspec.model import Model, names
from modelspec.numeric import Array
from modelspec.operating_points import evaluator
from modelspec.scales import scales
from symfdi.calibration.fitting import (
    Errors,
    FittedParameter,
    Solution,
    Unknowns,
    approach,
    cost,
    solve,
)
from symfdi.calibration.noise import Noise, estimate_noise, with_rough_noise
from symfdi.calibration.predictors import Filter, Simulator, with_free_parameters
from symfdi.calibration.stretches import Stretch

_FORGIVING = 10.0  # times the default process noise, while the parameters are still rough
_LOST = 1e3  # standard deviations, for a sample on which the filter has lost the plant
_WARM_UP = 10  # samples


@dataclass(frozen=True)
class Estimation:
    noise: Noise
    parameters: Mapping[str, FittedParameter] = field(default_factory=dict)
    simulation_error: Mapping[str, float] = field(default_factory=dict)  # RMS of each output


def estimate(model: Model, parts: Sequence[Stretch], fit: Sequence[str]) -> Estimation:
    """A stable plant with no disturbance is fitted as a simulation, and any other as a filter.

    Either starts from the filter's fit, which finds its way from much further off.
    """
    if not fit:
        rough = with_rough_noise(model, parts)
        return Estimation(estimate_noise(rough, Filter(rough), parts, {}))

    unknowns = Unknowns(model, fit)
    rough = with_rough_noise(with_free_parameters(model), parts)
    noise = Noise(_FORGIVING * scales(rough).state_noise, scales(rough).output_noise)
    near = approach(_innovations(Filter(rough), parts, unknowns, noise), unknowns)

    # The step length and the scales are chosen anew, for the plant as it now appears.
    rough = with_rough_noise(with_free_parameters(unknowns.model(near)), parts)
    detector, simulation_error = Filter(rough), {}
    if model.disturbances or np.abs(np.linalg.eigvals(sampled(rough).A)).max() > 1 - 1e-9:
        noise = estimate_noise(rough, detector, parts, unknowns.values(near))
        solution = solve(_innovations(detector, parts, unknowns, noise), near, unknowns)
    else:
        solution, errors = _fit_simulation(rough, parts, unknowns, near)
        counts = sum(np.isfinite(part.y).sum(axis=0) for part in parts)
        rms = np.sqrt(np.square(errors).sum(axis=0) / np.maximum(counts, 1))
        simulation_error = dict(zip(names(model.outputs), rms.tolist(), strict=True))

    found = solution.x[: len(fit)]
    columns = np.array([unknowns.guess, found, solution.standard_errors(len(fit))]) * unknowns.unit
    return Estimation(
        estimate_noise(rough, detector, parts, unknowns.values(found)),
        {name: FittedParameter(*row) for name, row in zip(fit, columns.T.tolist(), strict=True)},
        simulation_error,
    )


def _innovations(
    detector: Filter, parts: Sequence[Stretch], unknowns: Unknowns, noise: Noise
) -> Errors:
    def errors(scaled: Array) -> Array:
        values, rows = unknowns.values(scaled), []
        for part in parts:
            run = detector.run(part, values, noise.states, noise.outputs)
            due = np.isfinite(part.y).all(axis=1, keepdims=True)
            rows.append(np.where(run.fed, run.residuals, _LOST * due)[_WARM_UP:])
        return np.vstack(rows)

    return errors


def _fit_simulation(
    model: Model, parts: Sequence[Stretch], unknowns: Unknowns, near: Array
) -> tuple[Solution, Array]:
    """The solution and its errors in the outputs' units.

    Free first states can soak up the model's errors and bend the parameters. So the logs are taken
    to begin at rest, unless the Bayesian information criterion says otherwise.
    """
    simulator, sizes, count = Simulator(model), scales(model), len(near)
    resting = np.array([_at_rest(model, part) for part in parts])
    weights = 1 / sizes.outputs

    def errors(x: Array) -> Array:
        starts = resting + (
            x[count:].reshape(resting.shape) * sizes.states if x[count:].size else 0
        )
        values = unknowns.values(x[:count])
        runs = [
            simulator.errors(part, values, start) for part, start in zip(parts, starts, strict=True)
        ]
        with np.errstate(over="ignore"):
            return np.vstack(runs) * weights

    first = min(near, unknowns.guess, key=lambda x: cost(errors, x))
    free = solve(errors, np.concatenate([first, np.zeros(resting.size)]), unknowns)
    spread = np.sqrt(
        np.square(free.errors).sum(axis=0) / np.maximum(np.count_nonzero(free.errors, axis=0), 1)
    )
    if spread.min() > 0 and spread.max() > 3 * spread.min():  # the sizes are a poor guide
        weights = weights / spread
        free = solve(errors, free.x, unknowns)
    rested = solve(errors, free.x[:count], unknowns)
    evidence = rested.independent_errors
    worth = np.exp(min(resting.size * np.log(evidence) / evidence, np.log(2)))
    best = free if rested.cost > worth * free.cost else rested
    return best, best.errors / weights


def _at_rest(model: Model, part: Stretch) -> Array:
    """The state that gives the first readings and otherwise moves least."""
    plant, sizes, x0 = derivatives(model), scales(model), sampled(model).x0
    equations = evaluator(model, plant.f.col_join(plant.h))
    readings = part.y[np.isfinite(part.y).argmax(axis=0), np.arange(len(model.outputs))]

    def unrest(offsets: Array) -> Array:
        x = x0 + offsets * sizes.states
        f, h = np.split(equations(np.concatenate([x, part.u[0]])[None])[0, :, 0], [len(x)])
        motion = f - x if model.discrete else f * float(model.sample_time)
        terms = [1e2 * (h - readings) / sizes.outputs, motion / sizes.states, 1e-7 * offsets]
        return np.nan_to_num(np.concatenate(terms), posinf=1e9, neginf=-1e9)

    return x0 + least_squares(unrest, np.zeros(len(x0)), gtol=1e-14).x * sizes.states
