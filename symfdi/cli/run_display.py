"""Showing replays as they run. This is the heavy half of `run`, imported when it is called."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from typer import Exit

from modelspec.errors import InputError
from symfdi.cli.progress import ProgressBar
from symfdi.cli.terminal import say, say_json, tell, tell_error
from symfdi.common.overwriting import refuse_to_overwrite
from symfdi.common.workers import Workers
from symfdi.diagnosis.batch import output_paths, replay_many
from symfdi.diagnosis.job import Job, Listener
from symfdi.diagnosis.result import Diagnosis, Event
from symfdi.logs.given import paths_of, source_name
from symfdi.present.reports.destination import vet_report
from symfdi.present.text.run import closing


def replay_all(
    job: Job, logs: Sequence[Any], workers: Workers, as_json: bool, report: Path | None
) -> None:
    """The job is that of the first log. Among several, a bad log does not stop the rest."""
    spec, out = job.model.source.path, None if job.out is None else Path(job.out)
    if out and len(logs) == 1:
        refuse_to_overwrite(out, [spec, *paths_of(logs)])
    outs = [out] if len(logs) == 1 else output_paths(out, spec, logs)
    vet_report(report, job.model, logs, [out, *outs])
    design = job.build().design
    for note in design.program.notes:
        if not (design.choice and note == design.choice.reason):  # that is for `check` to say
            tell(f"note: {note}")
    if len(logs) > 1:
        _replay_several(job, logs, outs, workers, as_json, report)
        return
    with ProgressBar() as bar:
        display = _Display(job, bar, as_json)
        if workers.scheduler is None:
            diagnosis = job.run(display)
        else:
            (result,) = replay_many(job, logs, outs, workers)
            if isinstance(result, InputError):
                raise result
            display.recount(diagnosis := result)
    _close(diagnosis, out, as_json)
    _report(report, job, logs, [diagnosis])
    if as_json:
        say_json(diagnosis.to_dict())
    raise Exit(130 if diagnosis.interrupted else 0)


def _replay_several(
    job: Job,
    logs: Sequence[Any],
    outs: Sequence[Path | None],
    workers: Workers,
    as_json: bool,
    report: Path | None,
) -> None:
    entries: list[dict[str, Any]] = []
    results = []  # only for a report: each holds a trace
    with ProgressBar() as bar:
        bar.update(f"0 of {len(logs)} logs", 0)
        for log, out, result in zip(logs, outs, replay_many(job, logs, outs, workers), strict=True):
            entry: dict[str, Any] = {"log": source_name(log)}
            if report:
                results.append(result)
            with bar.hidden():
                if not as_json:
                    say(("\n" if entries else "") + entry["log"])
                if isinstance(result, InputError):
                    tell_error(result)
                    if not as_json:
                        say("Not diagnosed.")
                    entries.append(entry | {"error": str(result)})
                else:
                    _Display(replace(job, source=log), ProgressBar(), as_json).recount(result)
                    _close(result, out, as_json)
                    entries.append(entry | result.to_dict())
            bar.update(f"{len(entries)} of {len(logs)} logs", len(entries) / len(logs))
    _report(report, job, logs, results)
    if as_json:
        say_json({"logs": entries})
    if failed := sum("error" in entry for entry in entries):
        tell(f"{failed} of {len(logs)} logs could not be diagnosed.")
        raise Exit(2)


def _report(
    report: Path | None, job: Job, logs: Sequence[Any], results: Sequence[Diagnosis | InputError]
) -> None:
    if report:
        from symfdi.present.reports.pages import write_run

        write_run(report, job.model, job.observer, logs, results)
        tell(f"Wrote {report}.")


def _close(diagnosis: Diagnosis, out: Path | None, as_json: bool) -> None:
    if not as_json:
        say("\n".join(closing(diagnosis)))
    if out:
        tell(f"Wrote {out}.")


class _Display(Listener):
    def __init__(self, job: Job, bar: ProgressBar, as_json: bool) -> None:
        self._job, self._bar, self._as_json = job, bar, as_json

    def event(self, event: Event) -> None:
        if not self._as_json:
            with self._bar.hidden():
                say(event.text())
        elif self._job.is_live:  # the document comes only when the feed ends
            tell(event.text())

    def warning(self, message: str) -> None:
        with self._bar.hidden():
            tell(f"warning: {source_name(self._job.source)}: {message}")

    def nothing_judged(self, message: str) -> None:
        if self._as_json:
            self.warning(message)
        else:
            with self._bar.hidden():
                say(message)

    def progress(self, samples: int, done: float | None) -> None:
        if done is not None:
            self._bar.update(f"{samples:,} samples", done)

    def recount(self, diagnosis: Diagnosis) -> None:
        """Shows a replay that has already ended."""
        for message in diagnosis.warnings:
            (self.nothing_judged if message == diagnosis.unjudged else self.warning)(message)
        for event in diagnosis.told_events:
            self.event(event)
