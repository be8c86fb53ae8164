"""`run`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from symfdi.cli import parameters


@parameters.with_log_options
def run(
    spec: parameters.Spec,
    logs: Annotated[
        list[str],
        Argument(
            metavar="LOG",
            help="CSV, Parquet, .xlsx, .mat, .npy, MDF, TDMS, ULog, or - for a live feed.",
        ),
    ],
    observer: parameters.Observer = None,
    as_json: parameters.AsJson = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="CSV",
            help="Write the result of every sample; for several logs, into this folder.",
            readable=False,
        ),
    ] = None,
    report: parameters.Report = None,
    workers: parameters.Workers = None,
    scheduler: parameters.Scheduler = None,
    **log_options: Any,
) -> None:
    """Diagnose logs, and print each change of status."""
    from symfdi.api.models import as_model
    from symfdi.cli.run_display import replay_all
    from symfdi.common.workers import Workers
    from symfdi.diagnosis.job import Job
    from symfdi.logs.given import as_logs
    from symfdi.logs.options import LogOptions
    from symfdi.logs.retiming import retimed

    options = LogOptions(**log_options)
    sources = as_logs(logs, options.join)
    job = Job(retimed(as_model(spec), options), sources[0], observer, options, out)
    replay_all(job, sources, Workers(workers, scheduler), as_json, report)
