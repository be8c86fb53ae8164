"""What is done with logs: reading, diagnosing and fitting."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modelspec.errors import InputError
from symfdi.api.models import Spec, as_model
from symfdi.common.overwriting import refuse_to_overwrite, vet_spec_name
from symfdi.present.reports.destination import vet_report
from symfdi.present.results.presented import presented

if TYPE_CHECKING:
    from symfdi.logs.reader import Log
    from symfdi.present.results.calibration import Calibration
    from symfdi.present.results.diagnosis import Diagnosis
    from symfdi.present.results.distribution import Distribution


def read_log(model: Spec, log: Any, **log_options: Any) -> Log:
    """Read a log as `run` and `calibrate` see it.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    log
        A path, a data frame, an array, a dict of arrays or a simulation. With `join=True`, a list
        of the parts of one log.
    **log_options
        The log flags of `symfdi run --help` as keywords, such as `resample=True`, `held="b"`,
        `column={"y": "yVal"}` and `from_=60`.

    Returns
    -------
    Log
        `time`, `u` and `y`, with a row for each sample, and `warnings`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> _ = symfdi.simulate(spec, "healthy", out="log.csv")
    >>> symfdi.read_log(spec, "log.csv", from_=4).y.shape
    (100, 3)
    """
    from symfdi.logs import reader
    from symfdi.logs.given import as_log
    from symfdi.logs.options import LogOptions

    options = LogOptions.of(log_options)
    return reader.read_log(as_model(model), as_log(log, options.join), options)


def run(
    model: Spec,
    log: Any,
    *,
    observer: str | None = None,
    out: str | Path | None = None,
    report: str | Path | None = None,
    **log_options: Any,
) -> Diagnosis:
    """Diagnose a log.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    log
        A path, a data frame, an array, a dict of arrays or a simulation.
    observer
        The name of one of the spec's observers; by default its first.
    out
        A CSV file for the result of every sample.
    report
        An HTML file to write.
    **log_options
        As for `read_log`.

    Returns
    -------
    Diagnosis
        The `events` (each change of status), the `alarms` with their ranked faults, and a `trace`
        of the signals. It has `text()`, `to_dict()` and `plot()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> last = symfdi.run(spec, symfdi.simulate(spec, "supply")).events[-1]
    >>> last.status, last.candidates
    ('isolated', ('supply',))
    """
    from symfdi.diagnosis.job import Job
    from symfdi.logs.given import as_log
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed
    from symfdi.present.results.diagnosis import Diagnosis

    options = LogOptions.of(log_options)
    loaded, log = retimed(as_model(model), options), as_log(log, options.join)
    vet_report(report, loaded, [log], [out])
    diagnosis = Job(loaded, log, observer, options, out).run()
    if report is not None:
        from symfdi.present.reports.pages import write_run

        write_run(report, loaded, observer, [log], [diagnosis])
    return presented(Diagnosis, diagnosis)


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
    """Diagnose several logs, each from a fresh start.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    logs
        Any collection of what `run` takes.
    observer
        The name of one of the spec's observers; by default its first.
    out
        A folder for each log's CSV file.
    report
        An HTML file to write.
    workers
        The number of processes; by default all cores, if the job is large. No result depends on it.
    scheduler
        The address of a Dask cluster to use in their place.
    progress
        Is called with the share that is done.
    **log_options
        As for `read_log`.

    Returns
    -------
    list
        A diagnosis for each log, in order. A bad log has its `InputError` instead.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> logs = [symfdi.simulate(spec, name) for name in ("healthy", "slip")]
    >>> [found.events[-1].status for found in symfdi.run_many(spec, logs)]
    ['healthy', 'isolated']
    """
    from symfdi.common.workers import Workers
    from symfdi.diagnosis.batch import output_paths, replay_many
    from symfdi.diagnosis.job import Job
    from symfdi.logs.given import as_logs
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed
    from symfdi.present.results.diagnosis import Diagnosis

    options = LogOptions.of(log_options)
    loaded, sources = retimed(as_model(model), options), as_logs(logs, options.join)
    job, outs = Job(loaded, None, observer, options), output_paths(out, loaded.source.path, sources)
    vet_report(report, loaded, sources, [out, *outs])
    results: list[Diagnosis | InputError] = []
    for result in replay_many(job, sources, outs, Workers(workers, scheduler)):
        results.append(result if isinstance(result, InputError) else presented(Diagnosis, result))
        if progress:
            progress(len(results) / len(sources))
    if report is not None:
        from symfdi.present.reports.pages import write_run

        write_run(report, loaded, observer, sources, results)
    return results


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
    """Fit parameters, noise and thresholds to logs of the healthy plant.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec.
    logs
        One log as `run` takes it, or any collection of them.
    out
        A file for the calibrated spec.
    fit
        The names of the parameters to fit.
    pin
        The outputs and states that keep their declared noise.
    false_alarm_rate
        The chance that an alarm starts in a healthy sample; by default the observer's.
    observer
        The name of one of the spec's observers; by default its first.
    report
        An HTML file to write.
    progress
        Is called with the share that is done.
    **log_options
        As for `read_log`.

    Returns
    -------
    Calibration
        The calibrated `model`, the fitted `parameters`, the `smallest` faults that it finds, and
        `warnings`. It has `text()` and `to_dict()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = symfdi.new("motor.toml")
    >>> rough = symfdi.loads(spec.read_text().replace("value = 1.0", "value = 1.4"))
    >>> found = symfdi.calibrate(rough, symfdi.simulate(spec, "healthy"), fit=["R"])
    >>> round(found.parameters["R"].value, 2)
    1.0
    """
    from symfdi.calibration import procedure
    from symfdi.common.files import write_text
    from symfdi.logs.given import as_logs, paths_of
    from symfdi.logs.options import LogOptions
    from symfdi.present.results import model as shown
    from symfdi.present.results.calibration import Calibration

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
        from symfdi.present.reports.pages import write_calibration

        write_calibration(report, result, observer)
    return presented(Calibration, result, model=presented(shown.Model, result.model))


def identify(
    model: Spec,
    logs: Any,
    *,
    terms: Sequence[str] | None = None,
    steady: bool = False,
    rank: int | None = None,
    **log_options: Any,
) -> Distribution:
    """Estimate E, the directions in which a linear model's errors enter, from healthy logs.

    It is the least-squares fit of E · terms to what the model misses.

    Parameters
    ----------
    model
        A `Model`, or the path of a spec. Its outputs must give the whole state.
    logs
        One log as `run` takes it, or any collection of them.
    terms
        Expressions of the states and inputs; by default all second-order products of the states.
    steady
        Each row is a steady state.
    rank
        The directions to keep; by default those that stand out from the noise.
    **log_options
        As for `read_log`.

    Returns
    -------
    Distribution
        `E`, and its factor `E1` of full column rank to declare as disturbances. It has `text()`
        and `to_dict()`.

    Examples
    --------
    >>> import symfdi
    >>> spec = '''
    ... name = "lag"
    ... sample_time = 0.1
    ... inputs = ["u"]
    ... outputs.y = "x"
    ... scenarios.sweep.inputs.u = "sin(t)"
    ... '''
    >>> log = symfdi.simulate(symfdi.loads(spec + 'dynamics.x = "u - x + 0.2*x^2"'), "sweep")
    >>> found = symfdi.identify(symfdi.loads(spec + 'dynamics.x = "u - x"'), log)
    >>> found.terms, found.E.round(2).tolist()
    (('x^2',), [[0.2]])
    """
    from symfdi.calibration import identification
    from symfdi.logs import reader
    from symfdi.logs.given import as_logs
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed
    from symfdi.present.results.distribution import Distribution

    options = LogOptions.of(log_options | ({"ignore_time": True} if steady else {}))
    loaded = retimed(as_model(model), options)
    read = [reader.read_log(loaded, log, options) for log in as_logs(logs, options.join)]
    listed = [terms] if isinstance(terms, str) else terms
    found = identification.identify(loaded, read, listed, steady=steady, rank=rank)
    return presented(Distribution, found)
