"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Spec = Annotated[Path, Argument(metavar="SPEC", help="The plant's spec file.", readable=False)]
Observer = Annotated[
    str | None, Option(metavar="NAME", help="One of the spec's observers; by default its first.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Report = Annotated[
    Path | None, Option(metavar="HTML", help="Write a report in one file.", readable=False)
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes; by default all cores, if the job is large.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]

TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of the log's time: ns, us, ms, s, min, h or d.")
]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The log's decimal mark.")]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy", help="Whether the log's day or month comes first.")
]
IgnoreTime = Annotated[bool, Option("--ignore-time", help="Take each row as the next sample.")]
HoldInputs = Annotated[
    bool, Option("--hold-inputs", help="An empty input cell always means 'unchanged'.")
]
From = Annotated[
    float | None, Option("--from", metavar="T", help="Use the logs from this time on, in seconds.")
]
To = Annotated[float | None, Option(metavar="T", help="Use the logs up to this time.")]
Exclude = Annotated[
    list[str] | None, Option(metavar="T1:T2", help="Leave out this stretch; may be repeated.")
]
SampleTime = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Design for this sample time in place of the spec's."),
]
