"""A progress bar, on a terminal only."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class ProgressBar:
    """Appears at the first update that leaves work to do, and leaves nothing behind."""

    def __init__(self) -> None:
        self._bar: Progress | None = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, text: str, done: float) -> None:
        if self._bar is None and done < 1 and sys.stderr.isatty():
            self._bar = _started_bar()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=text, completed=done)

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Makes room for a line of output."""
        if self._bar:
            self._bar.stop()
        yield
        if self._bar:
            self._bar.start()


def _started_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=1)
    bar.start()
    return bar
