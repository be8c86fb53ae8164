"""The functions behind the commands. Each takes a model or the path of its spec.

Each imports its own stage when it is called, so that none pays for the others' libraries.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.reading import load
from modelspec.timing import with_variable_step
from symfdi.overwriting import refuse_to_overwrite, vet_spec_name
from symfdi.reports.destination import vet_report

if TYPE_CHECKING:
    from control import StateSpace

    from codegen.targets.c.dialect import PrecisionName
    from symfdi.calibration.result import Calibration
    from symfdi.checking import Verdicts
    from symfdi.deployment.generating import Generated, Goal, Target
    from symfdi.derivation import Derivation
    from symfdi.evaluation.result import Evaluation
    from symfdi.identification import Distribution
    from symfdi.logs.reader import Log
    from symfdi.observers import Backend, Observer
    from symfdi.replay.diagnosis import Diagnosis
    from symfdi.simulation import Simulation

Spec = Model | str | PathLike[str]


def as_model(model: Spec) -> Model:
    if not (loaded := _loaded(model)).outputs:
        cure = "`symfdi check --sensors` says which candidates to move to [outputs]."
        raise loaded.source.error(("outputs",), "nothing is measured", cure)
    return loaded


def _loaded(model: Spec) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str | PathLike):
        return load(model)
    raise InputError(
        f"a {type(model).__name__} is neither a model nor the path of a spec",
        "Make a model with symfdi.load, symfdi.from_sympy or symfdi.from_statespace.",
    )


def _stepped(model: Spec, variable_step: bool) -> Model:
    return with_variable_step(as_model(model)) if variable_step else as_model(model)


def derive(model: Spec) -> Derivation:
    """The Jacobians and distribution functions, with `text()` and `latex()`."""
    from symfdi import derivation

    return derivation.derive(as_model(model))


def check(
    model: Spec,
    observer: str | None = None,
    *,
    signatures: bool = False,
    sensors: bool = False,
    report: str | Path | None = None,
) -> Verdicts:
    """Whether observers exist and which faults can be told apart, with `text()` and `to_dict()`.

    `signatures` adds the achievable fault signatures, and `sensors` the minimal sensor sets.
    `report` is an HTML file to write, here and in `run`, `run_many`, `calibrate` and `evaluate`.
    """
    from symfdi import checking

    vet_report(report, loaded := _loaded(model) if sensors else as_model(model))
    verdicts = checking.check(loaded, observer, signatures=signatures, sensors=sensors)
    if report is not None:
        from symfdi.reports.pages import write_check

        write_check(report, loaded, verdicts)
    return verdicts


def build(
    model: Spec,
    observer: str | None = None,
    *,
    backend: Backend = "lambdified",
    parameters: Mapping[str, float] | None = None,
    variable_step: bool = False,
) -> Observer:
    """An observer in memory: call `step(u, y)` for each sample, or `run(U, Y)` for many.

    The backends "lambdified", "python", "c" and "auto" (C if it can be compiled) give the same
    results. `parameters` sets those that the design does not depend on. With `variable_step`,
    both calls take the seconds since the last sample as a third argument.
    """
    from symfdi import observers

    return observers.build(
        _stepped(model, variable_step), observer, backend=backend, parameters=parameters
    )


def generate(
    model: Spec,
    out: str | Path,
    target: Target = "python",
    *,
    observer: str | None = None,
    precision: PrecisionName = "double",
    optimize: Goal = "size",
    variable_step: bool = False,
    self_test: bool = False,
    check: bool = False,
) -> Generated:
    """Write an observer's source into the folder `out`; with `check`, only compare it."""
    from symfdi.deployment import generating

    return generating.generate(
        _stepped(model, variable_step),
        out,
        target,
        observer=observer,
        precision=precision,
        optimize=optimize,
        self_test=self_test,
        check=check,
    )


def simulate(
    model: Spec, scenario: str, *, out: str | Path | None = None, seed: int = 0, noise: bool = True
) -> Simulation:
    """Run one of the spec's scenarios on the true plant. `run` takes the result as a log.

    `out` is a CSV file for that log.
    """
    from symfdi import simulation

    loaded = as_model(model)
    if out is not None:
        refuse_to_overwrite(out, [loaded.source.path])
    result = simulation.simulate(loaded, scenario, seed=seed, noise=noise)
    if out is not None:
        result.write_csv(out)
    return result


def run(
    model: Spec,
    log: Any,
    *,
    observer: str | None = None,
    out: str | Path | None = None,
    report: str | Path | None = None,
    **log_options: Any,
) -> Diagnosis:
    """Diagnose a log: a path, a data frame, an array, a dict of arrays or a simulation.

    `out` is a CSV file for the result of every sample. The other options are those of `read_log`.
    """
    from symfdi.logs.given import as_log
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed
    from symfdi.replay.job import Job

    options = LogOptions.of(log_options)
    loaded, log = retimed(as_model(model), options), as_log(log, options.join)
    vet_report(report, loaded, [log], [out])
    diagnosis = Job(loaded, log, observer, options, out).run()
    if report is not None:
        from symfdi.reports.pages import write_run

        write_run(report, loaded, observer, [log], [diagnosis])
    return diagnosis


def run_many(
    model: Spec,
    logs: Any,
    *,
    observer: str | None = None,
    out: str | Path | None = None,
    report: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
    **log_options: Any,
) -> list[Diagnosis | InputError]:
    """`run` on each log, in order. A bad log has its error in place of a diagnosis.

    `out` is a folder. `workers`, `scheduler` and `progress` are as for `evaluate`.
    """
    from symfdi.logs.given import as_logs
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed
    from symfdi.parallel import Workers
    from symfdi.replay.batch import output_paths, replay_many
    from symfdi.replay.job import Job

    options = LogOptions.of(log_options)
    loaded, sources = retimed(as_model(model), options), as_logs(logs, options.join)
    job, outs = Job(loaded, None, observer, options), output_paths(out, loaded.source.path, sources)
    vet_report(report, loaded, sources, [out, *outs])
    results = []
    for result in replay_many(job, sources, outs, Workers(workers, scheduler)):
        results.append(result)
        if progress:
            progress(len(results) / len(sources))
    if report is not None:
        from symfdi.reports.pages import write_run

        write_run(report, loaded, observer, sources, results)
    return results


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
    """False alarms, delays, confusions and the smallest faults, over many seeded runs.

    Several observers are compared on the very same logs. A large job uses all cores, or `workers`
    processes, or the Dask cluster at the address `scheduler`; the results are the same.
    `progress` is called with the share that is done.
    """
    from symfdi.evaluation import study
    from symfdi.parallel import Workers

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
        from symfdi.reports.pages import write_evaluation

        write_evaluation(report, evaluation)
    return evaluation


def read_log(model: Spec, log: Any, **log_options: Any) -> Log:
    """A log as `run` sees it: `time`, `u` and `y` with a row for each sample, and `warnings`.

    The options are the log flags of the `run` command, such as `resample=True`, `held="b"`,
    `column={"y": "yVal"}` and `from_=60`. With `join=True`, `log` is a list of its parts.
    """
    from symfdi.logs import reader
    from symfdi.logs.given import as_log
    from symfdi.logs.options import LogOptions

    options = LogOptions.of(log_options)
    return reader.read_log(as_model(model), as_log(log, options.join), options)


def calibrate(
    model: Spec,
    logs: Any,
    *,
    out: str | Path | None = None,
    fit: str | Sequence[str] = (),
    pin: str | Sequence[str] = (),
    false_alarm_rate: float | None = None,
    observer: str | None = None,
    report: str | Path | None = None,
    progress: Callable[[float], None] | None = None,
    **log_options: Any,
) -> Calibration:
    """Fit the parameters named in `fit`, the noise and the thresholds to a healthy log or a list.

    The result's `model` is calibrated, and `out` is a file for its spec. The outputs and states
    named in `pin` keep their declared noise. The logs and their options are as for `run`, and
    `progress` is called with the share that is done.
    """
    from symfdi.calibration import procedure
    from symfdi.files import write_text
    from symfdi.logs.given import as_logs, paths_of
    from symfdi.logs.options import LogOptions

    options = LogOptions.of(log_options)
    sources = as_logs(logs, options.join)
    if out is not None:
        refuse_to_overwrite(out, paths_of(sources))
        vet_spec_name(out)
    vet_report(report, loaded := as_model(model), sources, [out])
    fit, pin = (x.replace(",", " ").split() if isinstance(x, str) else x for x in (fit, pin))
    result = procedure.calibrate(
        loaded,
        sources,
        fit,
        pin=pin,
        progress=progress,
        observer=observer,
        false_alarm_rate=false_alarm_rate,
        log_options=options,
    )
    if out is not None:
        write_text(out, result.model.source.text)
    if report is not None:
        from symfdi.reports.pages import write_calibration

        write_calibration(report, result, observer)
    return result


def identify(
    model: Spec,
    logs: Any,
    *,
    terms: Sequence[str] | None = None,
    steady: bool = False,
    rank: int | None = None,
    **log_options: Any,
) -> Distribution:
    """Estimate E from healthy logs, as the least-squares fit of E · terms to what the model misses.

    `terms` are expressions of the states and inputs, by default all second-order ones. With
    `steady`, each row is a steady state. `E1` keeps `rank` directions, by default those that stand
    out from the noise. The other options are those of `read_log`.
    """
    from symfdi import identification
    from symfdi.logs import reader
    from symfdi.logs.given import as_logs
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed

    options = LogOptions.of(log_options | ({"ignore_time": True} if steady else {}))
    loaded = retimed(as_model(model), options)
    read = [reader.read_log(loaded, log, options) for log in as_logs(logs, options.join)]
    listed = [terms] if isinstance(terms, str) else terms
    return identification.identify(loaded, read, listed, steady=steady, rank=rank)


def to_statespace(
    model: Spec, observer: str | None = None, *, sampled: bool = False
) -> dict[str, StateSpace]:
    """Each filter of a linear scheme as a `control.StateSpace` with named signals.

    They are in the spec's time domain; with `sampled`, they are the filters that run. Parity
    residuals are always sampled.
    """
    from symfdi import statespace

    return statespace.to_statespace(as_model(model), observer, sampled=sampled)
