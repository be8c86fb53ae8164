"""Showing replays as they run. This is the heavy half of `run`, imported when it is called."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from typer import Exit

from modelspec.errors import InputError
from symfdi.cli.progress import ProgressBar
from symfdi.cli.terminal import say, say_json, tell, tell_design, tell_error
from symfdi.logs.sources import source_name
from symfdi.overwriting import refuse_to_overwrite
from symfdi.replay.diagnosis import Diagnosis, Event
from symfdi.replay.job import Job, Listener


def output_paths(out: Path | None, spec: Path, logs: Sequence[str]) -> Sequence[Path | None]:
    """Where the result of each log goes."""
    if out is None:
        return [None] * len(logs)
    paths = [out]
    if len(logs) > 1:
        if out.is_file() or out.suffix.lower() == ".csv":
            raise InputError("several logs have several results", "Give --out a folder.", str(out))
        paths, seen = [], Counter[str]()
        for stem in (Path(source_name(log)).stem for log in logs):
            seen[stem.lower()] += 1
            number = "" if seen[stem.lower()] == 1 else f"-{seen[stem.lower()]}"
            paths.append(out / f"{stem}.diagnosis{number}.csv")
    for path in paths:
        refuse_to_overwrite(path, [spec, *logs])
    return paths


def replay_all(jobs: Sequence[Job], as_json: bool) -> None:
    """The jobs share a model and an observer. Among several, a bad log does not stop the rest."""
    first = jobs[0]
    program = first.build().design.program
    tell_design(first.model.observer(first.observer).name, program.scheme, program.notes)
    if len(jobs) == 1:
        diagnosis = _replay(first, as_json)
        if as_json:
            say_json(diagnosis.to_dict())
        raise Exit(130 if diagnosis.interrupted else 0)

    entries: list[dict[str, Any]] = []
    for job in jobs:
        entry: dict[str, Any] = {"log": source_name(job.source)}
        if not as_json:
            say(("\n" if entries else "") + entry["log"])
        try:
            entries.append(entry | _replay(job, as_json).to_dict())
        except InputError as error:
            tell_error(error)
            if not as_json:
                say("Not diagnosed.")
            entries.append(entry | {"error": str(error)})
    if as_json:
        say_json({"logs": entries})
    if failed := sum("error" in entry for entry in entries):
        tell(f"{failed} of {len(jobs)} logs could not be diagnosed.")
        raise Exit(2)


def _replay(job: Job, as_json: bool) -> Diagnosis:
    with ProgressBar() as bar:
        diagnosis = job.run(_Display(job, bar, as_json))
    if not as_json:
        say(diagnosis.summary())
    if job.out:
        tell(f"Wrote {job.out}.")
    return diagnosis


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

    def progress(self, samples: int, done: float | None) -> None:
        if done is not None:
            self._bar.update(f"{samples:,} samples", done)
