"""Experiments on the simulated plant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from symfdi.api.models import Spec, as_model
from symfdi.common.overwriting import refuse_to_overwrite
from symfdi.present.reports.destination import vet_report
from symfdi.present.results.presented import presented

if TYPE_CHECKING:
    from symfdi.present.results.evaluation import Evaluation
    from symfdi.present.results.simulation import Simulation


def simulate(
    model: Spec, scenario: str, *, out: str | Path | None = None, seed: int = 0, noise: bool = True
) -> Simulation:
    """Run a scenario on the true plant. `run` and `calibrate` take the result as a log.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    scenario
        The name of one of the spec's scenarios.
    out
        A CSV file for the log.
    seed
        The same seed gives the same noise.
    noise
        False leaves out all noise.

    Returns
    -------
    Simulation
        The arrays `time`, `inputs`, `outputs`, `states`, `disturbances` and `faults`, with a row
        for each sample. It has `plot()` and `write_csv()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> symfdi.simulate(spec, "slip").outputs.shape
    (500, 3)
    """
    from symfdi import simulation
    from symfdi.present.results.simulation import Simulation

    loaded = as_model(model)
    if out is not None:
        refuse_to_overwrite(out, [loaded.source.path])
    result = simulation.simulate(loaded, scenario, seed=seed, noise=noise)
    if out is not None:
        result.write_csv(out)
    return presented(Simulation, result)


def evaluate(
    model: Spec,
    observer: str | Sequence[str] | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
    scenario: str | None = None,
    duration: float | None = None,
    report: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Evaluation:
    """Measure false alarms, delays, confusions and the smallest faults over many random runs.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    observer
        A name, or several to compare on the very same logs; by default the spec's first.
    runs
        In all, shared equally by health and each fault.
    seed
        The same seed gives the same runs.
    scenario
        The experiment to vary; by default "healthy".
    duration
        Of each run in seconds; by default the scenario's.
    report
        An HTML file to write.
    workers
        The number of processes; by default all cores, if the job is large. No result depends on it.
    scheduler
        The address of a Dask cluster to use in their place.
    progress
        Is called with the share that is done.

    Returns
    -------
    Evaluation
        The figures of each of `observers`, with `text()`, `to_dict()` and `plot()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> result = symfdi.evaluate(spec, runs=9).observers["default"]
    >>> result.runs_with_false_alarm.count, result.faults["slip"].outcomes["isolated"]
    (0, 3)
    """
    from symfdi.common.workers import Workers
    from symfdi.evaluation import study
    from symfdi.present.results.evaluation import Evaluation

    vet_report(report, loaded := as_model(model))
    evaluation = study.evaluate(
        loaded,
        [observer] if isinstance(observer, str) else list(observer or ()) or [None],
        runs=runs,
        seed=seed,
        scenario=scenario,
        duration=duration,
        workers=Workers(workers, scheduler),
        progress=progress,
    )
    if report is not None:
        from symfdi.present.reports.pages import write_evaluation

        write_evaluation(report, evaluation)
    return presented(Evaluation, evaluation)
