"""The alarms of a log, each with the faults in the order of how well they explain it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from codegen.program.program import Status
from codegen.schemes.deciding.episode import TIE
from codegen.targets.runtime import Run
from modelspec.numeric import Array
from modelspec.wording import figure, listed

_SHOWN = 4  # faults of a ranking, in text
_STANDING = 0.9  # of its mean size in the alarm: a fault that has not begun to go


@dataclass(frozen=True)
class Ranked:
    fault: str
    score: float
    size: float | None  # if it is the one that occurred; a pair has none
    error: float | None  # of the size, where the scheme gives one
    candidate: bool = True  # if not, it has been ruled out

    @property
    def sized(self) -> str:
        if self.size is None:
            return "not known"
        return figure(self.size, 3) + ("" if self.error is None else f" ± {figure(self.error, 2)}")

    def text(self) -> str:
        if self.size is None:
            return self.fault
        return f"{self.fault} (size {self.sized}, score {figure(self.score, 3)})"


@dataclass(frozen=True)
class Alarm:
    """From its first sample to the next healthy one. Samples that cannot be judged do not end it.

    The ranking is the latest. Once the alarm is over, it is the last from before the fault went.
    """

    start: float
    end: float | None  # None while it is on
    ranking: tuple[Ranked, ...]  # the likeliest, the other candidates, then the rest
    timestamps: tuple[str | None, str | None] = (None, None)

    @property
    def likeliest(self) -> str | None:
        return self.ranking[0].fault if self.ranking else None

    def to_dict(self) -> dict[str, Any]:
        stamps = dict(zip(("start_timestamp", "end_timestamp"), self.timestamps, strict=True))
        return {
            "start": self.start,
            "end": self.end,
            **(stamps if self.timestamps[0] else {}),
            "likeliest": self.likeliest,
            "ranking": [asdict(ranked) for ranked in self.ranking],
        }

    @property
    def when(self) -> str:
        start = moment(self.start, self.timestamps[0])
        if self.end is None:
            return f"from {start} on"
        return f"from {start} to {moment(self.end, self.timestamps[1])}"

    def text(self) -> str:
        if not self.ranking:
            return f"Alarm {self.when}."
        first, *others = self.ranking[:_SHOWN]
        text = f"Alarm {self.when}. Likeliest: {first.text()}"
        if rivals := [other for other in others if other.candidate]:
            tied = abs(rivals[0].score - first.score) <= TIE * abs(first.score)
            scored = ", ".join(f"{r.fault} (score {figure(r.score, 3)})" for r in rivals)
            text += f"; {'tied with' if tied and first.size is not None else 'then'} {scored}"
        text += "."
        if not first.candidate:
            return f"{text} No declared fault fits."
        excluded = listed((r.fault for r in self.ranking if not r.candidate), most=_SHOWN)
        alone = " alone" * (first.size is None)  # a pair's own faults are among them
        return f"{text} Ruled out{alone}: {excluded}." if excluded else text


def moment(time: float, timestamp: str | None) -> str:
    return timestamp or f"{round(time, 6):.15g} s"


class AlarmList:
    """Takes a log's results in pieces."""

    def __init__(self, timestamp: Callable[[float], str | None] = lambda _: None) -> None:
        self.alarms: list[Alarm] = []
        self._timestamp = timestamp
        self._on = False
        self._sizes: Array | float = 0.0  # summed over the alarm
        self._samples = 0
        self._standing: tuple[Ranked, ...] = ()

    def add(self, time: Array, batch: Run) -> None:
        judged = np.flatnonzero(batch.codes != Status.INVALID)
        on = batch.codes[judged] != Status.HEALTHY
        changes = np.flatnonzero(np.diff(on, prepend=self._on))
        for number, rows in enumerate(np.split(judged, changes)):
            if number:
                self._turn(float(time[rows[0]]))
            if self._on and len(rows) and batch.faults:
                self._rank(batch, rows)

    def _turn(self, time: float) -> None:
        self._on, stamp = not self._on, self._timestamp(time)
        if self._on:
            self.alarms.append(Alarm(time, None, (), (stamp, None)))
            self._sizes, self._samples = 0.0, 0
        else:
            last = self.alarms[-1]
            self.alarms[-1] = Alarm(last.start, time, self._standing, (last.timestamps[0], stamp))

    def _rank(self, batch: Run, rows: np.ndarray) -> None:
        sums = self._sizes + np.cumsum(np.abs(batch.sizes[rows]), axis=0)
        means = sums / (self._samples + np.arange(1, len(rows) + 1))[:, None]
        self._sizes, self._samples = sums[-1], self._samples + len(rows)
        standing = np.abs(batch.sizes[rows]) >= _STANDING * means
        pairs = len(batch.faults) - standing.shape[1]
        standing = np.pad(standing, ((0, 0), (0, pairs)), constant_values=True)
        if len(stood := rows[standing[np.arange(len(rows)), batch.likeliest_codes[rows]]]):
            self._standing = _ranking(batch, stood[-1])
        self.alarms[-1] = replace(self.alarms[-1], ranking=_ranking(batch, rows[-1]))


def _ranking(batch: Run, row: int) -> tuple[Ranked, ...]:
    scores, sizes = batch.scores[row].tolist(), batch.sizes[row].tolist()
    errors = batch.size_errors[row].tolist() if "size_errors" in batch.labels else None
    ranked = [
        Ranked(batch.faults[k], x, sizes[k], errors and errors[k]) for k, x in enumerate(scores)
    ]
    if len(batch.faults) > len(scores):  # a pair explains at least what each of its faults does
        pairs = zip(batch.faults[len(scores) :], combinations(scores, 2), strict=True)
        ranked += [Ranked(name, max(both), None, None) for name, both in pairs]
    possible = batch.candidates[row]
    order = sorted(
        (k for k in range(len(ranked)) if k < len(scores) or possible[k]),
        key=lambda k: (k != batch.likeliest_codes[row], not possible[k], -ranked[k].score),
    )
    return tuple(replace(ranked[k], candidate=bool(possible[k])) for k in order)
