"""Whether an observer can estimate the state whatever some unknown inputs do.

For dx/dt = A x + E d, y = C x + G d that takes Hautus's strong* detectability:

    rank [G 0; CE G] − rank G = rank [E; G],   and every invariant zero strictly stable.

With G = 0 this is Chen's Theorem 1: rank(CE) = rank(E), and (C, A1) detectable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

from modelspec.analysis.exact.elimination import rank
from modelspec.analysis.exact.numbers import Undecided
from modelspec.analysis.exact.rounding import unstable_zero_nearby
from modelspec.analysis.exact.spectrum import growth, spectrum
from modelspec.analysis.points import (
    EDGES,
    NEARBY,
    NOMINAL,
    SPREAD,
    WRITTEN,
    in_mode,
    linearised,
    mode_numbers,
    on_kink,
    rounded_entries,
    varies,
)
from modelspec.errors import InputError, suggest
from modelspec.model import Model, names
from modelspec.wording import counted, listed, modes

Verdict = Literal["ok", "rank", "zeros", "undecided"]
Grade = Literal["proved", "sampled"]
Sensors = tuple[int, ...] | None  # indices of the outputs to use; None is all


@dataclass(frozen=True, kw_only=True)
class Decoupling:
    """The answer for one set of unknown inputs.

    `rank_E` counts the independent unknown inputs, in the dynamics and the outputs together, and
    `rank_CE` those that the outputs or their first derivatives reveal. `invariant_zeros` come
    with multiplicity, least stable last, and only where the two ranks agree. `redundancy` counts
    the independent residuals that ignore the inputs; a sensor that repeats others adds one only
    if a declared disturbance or fault can make it differ from them, or if the plant is static.
    """

    signals: tuple[str, ...]
    verdict: Verdict
    grade: Grade
    rank_E: int = 0
    rank_CE: int = 0
    invariant_zeros: tuple[complex, ...] = ()
    redundancy: int = 0
    discrete: bool = False
    point: int = NOMINAL  # the number of the operating point
    delayed: tuple[str, ...] = ()  # signals that fail the rank condition even alone
    obstacle: str = ""  # why the verdict is `undecided`
    rounding: str = ""  # what of it hangs on rounding errors in the spec's numbers

    @property
    def unstable_zeros(self) -> tuple[complex, ...]:
        if self.verdict != "zeros":
            return ()
        # A zero on the boundary may have been rounded to just inside it.
        limit = min(0.0, growth(self.invariant_zeros[-1], self.discrete))
        limit -= 1e-12 if self.discrete else 0
        return tuple(z for z in self.invariant_zeros if growth(z, self.discrete) >= limit)

    @property
    def growing_zeros(self) -> tuple[complex, ...]:
        """The unstable zeros that lie past the boundary by more than rounding, not on it."""
        return tuple(z for z in self.unstable_zeros if growth(z, self.discrete) > 1e-10 * abs(z))

    def explain(self) -> str:
        """The verdict in plain words."""
        text = {"ok": self._holds, "rank": self._rank_fails, "zeros": self._zeros_fail}.get(
            self.verdict, lambda: f"No verdict for {self._subject}: {self.obstacle}."
        )()
        if self.verdict == "ok" and not self.redundancy:
            text += (
                " There is no redundancy left: the observer estimates the state, but its residual"
                " is always zero and detects nothing."
            )
        return text

    @property
    def _subject(self) -> str:
        return listed(self.signals) or "the plant"

    def _holds(self) -> str:
        zeros = self.invariant_zeros
        if not self.signals:
            if not zeros:
                return "The plant is observable: the sensors reveal every state."
            return f"The plant is detectable: what no sensor sees (at {modes(zeros)}) dies out."
        stable = "there is no invariant zero"
        if zeros:
            stable = f"every invariant zero is stable ({modes(zeros[::-1])})"
        if not self.rank_E:
            return f"There is nothing to decouple: E is zero for {self._subject}, and {stable}."
        return (
            f"{self._subject} can be decoupled: rank(CE) = rank(E) = {self.rank_E}, and {stable}."
        )

    def _rank_fails(self) -> str:
        if self.delayed:
            verb = "has" if len(self.delayed) == 1 else "have"
            cause = f"{listed(self.delayed)} {verb} no direct effect on anything that is measured"
        else:
            cause = (
                f"the sensors see only {counted(self.rank_CE, 'combination')} of these"
                f" {self.rank_E} unknown inputs directly"
            )
        return (
            f"{self._subject} cannot be decoupled: the rank condition fails, with rank(CE) ="
            f" {self.rank_CE} but rank(E) = {self.rank_E}. That is because {cause}, so an observer"
            " cannot cancel the effect before it spreads to other states."
        )

    def _zeros_fail(self) -> str:
        unstable = self.unstable_zeros
        one = len(unstable) == 1
        where = f"at {modes(unstable)} {'is' if one else 'are'} not strictly stable"
        if not self.signals:
            return (
                f"The plant is not detectable: the unobservable mode{'' if one else 's'} {where}."
                " No sensor sees that motion, so an observer's error in it never dies out."
            )
        return (
            f"{self._subject} cannot be decoupled: the rank condition holds, but the invariant"
            f" zero{'' if one else 's'} {where}. The state can move in that way with no trace in"
            " the outputs, so an observer's error never dies out."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "signals": list(self.signals),
            "verdict": self.verdict,
            "grade": self.grade,
            "rank_E": self.rank_E,
            "rank_CE": self.rank_CE,
            "invariant_zeros": [[zero.real, zero.imag] for zero in self.invariant_zeros],
            "redundancy": self.redundancy,
            "explanation": self.explain(),
        }


def decoupling(
    model: Model, signals: Sequence[str], *, generic: bool = False, sensors: Sensors = None
) -> Decoupling:
    """The verdict with exactly these disturbances and faults unknown, at the nominal point.

    With `generic`, a nominal point that is degenerate (on a kink, or where a rank drops) gives
    way to an ordinary point; that answer is graded `sampled`.
    """
    known = names((*model.disturbances, *model.faults))
    for name in signals:
        if name not in known:
            raise InputError(f"there is no disturbance or fault '{name}'", suggest(name, known))
    unknown = tuple(dict.fromkeys(signals))
    if generic:
        return _generic(model, unknown, sensors)
    return decoupling_at(model, unknown, NOMINAL, sensors)


@lru_cache(maxsize=4096)
def decoupling_at(
    model: Model, signals: tuple[str, ...], point: int, sensors: Sensors
) -> Decoupling:
    """The verdict at one of the numbered operating points.

    With rounded numbers it is a proof only if taking them as exact gives the same.
    """
    meant = _decoupling_at(model, signals, point, sensors)
    if point != NOMINAL or not rounded_entries(model):
        return meant
    written = replace(_decoupling_at(model, signals, WRITTEN, sensors), point=NOMINAL)
    if meant.verdict == "undecided":
        return replace(written, grade="sampled")
    if written.verdict == "undecided":
        written = meant
    if written.verdict != meant.verdict:
        return replace(meant, rounding=f"'{written.verdict}' as written")
    if _regularity(written) != _regularity(meant):
        return replace(meant, rounding="its ranks or zeros")
    if written.verdict == "ok":
        with linearised(model, NOMINAL).system(signals, sensors) as system:
            zero = unstable_zero_nearby(system.in_floating_point(), system.order, model.discrete)
        if zero is not None:
            doubt = f"'ok' only as written; within rounding it has a zero at {modes([zero])}"
            return replace(written, grade="sampled", rounding=doubt)
    return written


def _decoupling_at(
    model: Model, signals: tuple[str, ...], point: int, sensors: Sensors
) -> Decoupling:
    plant = linearised(model, point)
    result = Decoupling(
        signals=signals, verdict="undecided", grade="sampled", discrete=model.discrete, point=point
    )
    try:
        with plant.system(signals, sensors) as system:
            rank_E, rank_CE = len(system.independent_inputs), system.prompt_rank
            result = replace(result, rank_E=rank_E, rank_CE=rank_CE)
            verdict: Verdict = "rank"
            if rank_E == rank_CE:
                zeros = spectrum(system.arithmetic, system.hidden_dynamics, model.discrete)
                verdict = "ok" if zeros.stable else "zeros"
                result = replace(result, invariant_zeros=zeros.values)
            # Graded here, since only what the verdict rests on may lower its grade.
            proved = system.arithmetic.proved and not (
                point in (NOMINAL, WRITTEN) and on_kink(model, signals)
            )
            grade: Grade = "proved" if proved else "sampled"
            result = replace(result, verdict=verdict, grade=grade)
            if verdict == "rank":
                result = replace(result, delayed=_delayed(model, signals, point, sensors))
            used = system.normal_rank if verdict == "rank" else rank_E
        return replace(result, redundancy=_independent_outputs(model, point, sensors) - used)
    except Undecided as reason:
        return replace(result, obstacle=str(reason))


def _delayed(
    model: Model, signals: tuple[str, ...], point: int, sensors: Sensors
) -> tuple[str, ...]:
    def fails_alone(name: str) -> bool:
        with linearised(model, point).system([name], sensors) as system:
            return system.prompt_rank < len(system.independent_inputs)

    return tuple(filter(fails_alone, signals))


@lru_cache(maxsize=256)
def _independent_outputs(model: Model, point: int, sensors: Sensors) -> int:
    if not model.states:
        return len(model.outputs if sensors is None else sensors)
    everything = names((*model.disturbances, *model.faults))
    with linearised(model, point).system(everything, sensors, strict=False) as system:
        return rank(system.arithmetic, system.outputs)


def state_rank(model: Model) -> int:
    """rank(C) at the nominal point."""
    with linearised(model, NOMINAL).system((), strict=False) as system:
        return rank(system.arithmetic, system.outputs)


def _regularity(answer: Decoupling) -> tuple[int, ...]:
    """Larger at a more ordinary point: ranks only drop, and zeros only appear, at special ones."""
    decided = answer.verdict != "undecided"
    return decided, answer.rank_E, answer.rank_CE, answer.redundancy, -len(answer.invariant_zeros)


def decoupling_in(model: Model, signals: tuple[str, ...], mode: int) -> Decoupling:
    """At the more ordinary of two points of that mode."""
    answers = (
        decoupling_at(model, signals, in_mode(p, mode), None) for p in (NEARBY[0], SPREAD[0])
    )
    return replace(max(answers, key=_regularity), grade="sampled")


@lru_cache(maxsize=4096)
def _generic(model: Model, signals: tuple[str, ...], sensors: Sensors) -> Decoupling:
    nominal = decoupling_at(model, signals, NOMINAL, sensors)
    if not varies(model, signals):
        return nominal
    best, kinked = nominal, on_kink(model, signals)
    outputs = len(model.outputs if sensors is None else sensors)
    highest = (len(signals), outputs - len(signals))
    if nominal.verdict == "ok" and (nominal.rank_E, nominal.redundancy) == highest and not kinked:
        return best
    switched = (in_mode(NEARBY[0], mode) for mode in mode_numbers(model))
    for point in (*NEARBY, *SPREAD, *EDGES, *switched):
        answer = decoupling_at(model, signals, point, sensors)
        leaves_kink = best is nominal and kinked and answer.verdict != "undecided"
        if leaves_kink or _regularity(answer) > _regularity(best):
            best = replace(answer, grade="sampled")
        # Look further only for a direction that vanishes all around, as in a dead zone.
        if answer.verdict != "undecided" and best.rank_E == len(signals):
            break
    return best
