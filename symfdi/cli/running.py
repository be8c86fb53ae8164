"""`run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import symfdi
from symfdi.cli import parameters


def run(
    spec: parameters.Spec,
    logs: Annotated[
        list[str],
        Argument(metavar="LOG...", help="CSV, Parquet, .xlsx, .mat, .npy, or - for a live feed."),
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
    sample_time: parameters.SampleTime = None,
    time_unit: parameters.TimeUnit = None,
    ignore_time: parameters.IgnoreTime = False,
    decimal: parameters.Decimal = None,
    date_order: parameters.DateOrder = None,
    hold_inputs: parameters.HoldInputs = False,
    workers: parameters.Workers = None,
    scheduler: parameters.Scheduler = None,
) -> None:
    """Diagnose logs, and print each change of status."""
    from symfdi.cli.replaying import replay_all
    from symfdi.logs.options import LogOptions
    from symfdi.parallel import Workers
    from symfdi.replay.job import Job
    from symfdi.replay.retiming import with_sample_time

    options = LogOptions(
        time_unit=time_unit,
        decimal=decimal,
        date_order=date_order,
        ignore_time=ignore_time,
        hold_inputs=hold_inputs,
    )
    model = with_sample_time(symfdi.load(spec), sample_time)
    job = Job(model, logs[0], observer, options, out)
    replay_all(job, logs, Workers(workers, scheduler), as_json, report)
