"""What a report says first. It claims no more than the result shows."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from modelspec.analysis import Verdicts
from modelspec.analysis.report import NO_EQUATIONS
from modelspec.analysis.verdicts import FaultVerdicts
from modelspec.errors import InputError
from modelspec.wording import counted, listed
from symfdi.evaluation.result import OUTCOMES, Evaluation, ObserverResult
from symfdi.evaluation.wording import estimate
from symfdi.plots.diagnosis import ALARMS
from symfdi.replay.diagnosis import Diagnosis

if TYPE_CHECKING:
    from symfdi.calibration.result import Calibration

Tone = Literal["good", "doubtful", "bad"]


class Conclusion(NamedTuple):
    tone: Tone
    headline: str
    points: Sequence[str]


def _doubt(verdicts: Verdicts, faults: Sequence[str]) -> str:
    proved = all(verdicts.faults[name].grade == "proved" for name in faults)
    return "" if proved else " in any linearisation tried"


def _is_undecided(fault: FaultVerdicts) -> bool:
    return fault.detectable is None or (fault.detectable and fault.stays_visible is None)


def blind_spots(verdicts: Verdicts) -> list[str]:
    """What a log with no alarm does not rule out."""
    if not verdicts.has_equations:
        return [NO_EQUATIONS]
    faults, limits = verdicts.faults, []
    if hidden := [name for name, fault in faults.items() if fault.detectable is False]:
        limits.append(f"{listed(hidden)} cannot be detected{_doubt(verdicts, hidden)}.")
    if fading := [name for name, f in faults.items() if f.detectable and f.stays_visible is False]:
        limits.append(f"If constant, {listed(fading, 'or')} shows only in its transient.")
    if open_ := [name for name, fault in faults.items() if _is_undecided(fault)]:
        limits.append(
            f"It is undecided whether {listed(open_, 'or')} can be detected while it lasts."
        )
    return limits


def of_check(verdicts: Verdicts) -> Conclusion:
    faults, scheme = verdicts.faults, verdicts.choice.scheme
    limits = blind_spots(verdicts)
    if not (verdicts.has_equations or verdicts.obstacle):
        return Conclusion("doubtful", f"The observer ({scheme}) can be built.", limits)
    allowed = {name: len(f.isolable_from) + len(f.undecided_from) for name, f in faults.items()}
    if blurred := [name for name in faults if allowed[name] < len(faults) - 1]:
        limits += [
            f"{listed(group)} cannot be told apart{_doubt(verdicts, group)}."
            for group in verdicts.ambiguity_groups
        ]
        told = {name for group in verdicts.ambiguity_groups for name in group}
        if others := [name for name in blurred if name not in told and faults[name].detectable]:
            limits.append(
                f"{listed(others)} cannot be told from every other{_doubt(verdicts, others)}."
            )
    if open_ := [name for name, fault in faults.items() if fault.undecided_from]:
        limits.append(f"It is undecided whether {listed(open_)} can be told from every other.")
    if verdicts.obstacle:
        headline = f"The observer ({scheme}) cannot be built."
        return Conclusion("bad", headline, [verdicts.obstacle, *limits, *verdicts.warnings])
    if not verdicts.decoupling.typical.redundancy:
        limits.insert(0, "No residual is left, so it estimates the state and detects nothing.")
    points = limits or ["The spec declares no faults, so an alarm can name none."]
    if faults and not limits:
        grade = "proved" if all(f.grade == "proved" for f in faults.values()) else "sampled"
        apart = " and told from every other" * (len(faults) > 1)
        points = [f"The plant allows each single fault to be detected{apart} ({grade})."]
    headline = f"The conditions for the observer ({scheme}) hold{', with limits' * bool(limits)}."
    tone: Tone = "doubtful" if limits or verdicts.warnings else "good"
    return Conclusion(tone, headline, [*points, *verdicts.warnings])


def of_log(result: Diagnosis | InputError) -> Conclusion:
    if isinstance(result, InputError):
        cause, *cure = str(result).splitlines()
        return Conclusion("doubtful", "Not diagnosed.", [f"{cause.rstrip('.')}.", *cure])
    last, invalid = result.events[-1], result.counts["invalid"]
    points = [f"The observer could not judge {invalid:,} of {result.samples:,} samples."]
    points = points * bool(invalid) + ["The feed was ended by hand."] * result.interrupted
    if result.warnings:
        points.append(f"Reading the log gave {counted(len(result.warnings), 'warning')}.")
    alarms = [event for event in result.events if event.status in ALARMS]
    if not alarms:
        if invalid == result.samples:
            return Conclusion("doubtful", "No sample could be judged.", points)
        if last.status == "invalid" or 10 * invalid > result.samples:
            part = "the end" if last.status == "invalid" else "part"
            return Conclusion(
                "doubtful", f"No alarm, but {part} of the log was not judged.", points
            )
        return Conclusion("good", f"No alarm in {result.samples:,} samples.", points)
    spells = len(result.alarms)
    headline = {
        "isolated": f"Fault isolated: {listed(last.candidates)}.",
        "detected": f"Fault detected: {listed(last.candidates, 'or') or 'no candidate is named'}.",
        "unknown": "Alarm: no declared fault fits.",
        "healthy": f"{counted(spells, 'alarm')}, over by the end of the log.",
        "invalid": f"{counted(spells, 'alarm')}, and the end of the log was not judged.",
    }[last.status]
    alarmed = sum(result.counts[status] for status in ALARMS)
    story = [
        f"The first alarm came at {alarms[0].when}"
        + ("." if last is alarms[0] else f", and the last status holds from {last.when}."),
        f"An alarm was on in {alarmed:,} of {result.samples:,} samples"
        + (f", in {spells:,} spells." if spells > 1 else "."),
    ]
    if last.status != "isolated" and result.alarms and (best := result.alarms[-1].likeliest):
        story.append(f"In the last alarm, the fault that fits best is {best}.")
    isolated = dict.fromkeys(e.candidates[0] for e in alarms if e.status == "isolated")
    if earlier := [name for name in isolated if (name,) != last.candidates]:
        story.append(f"Isolated earlier in the log: {listed(earlier)}.")
    return Conclusion("bad", headline, story + points)


def of_logs(results: Sequence[Diagnosis | InputError]) -> Conclusion:
    if len(results) == 1:
        return of_log(results[0])
    tones = Counter(of_log(result).tone for result in results)
    failed = sum(isinstance(result, InputError) for result in results)
    groups = {
        "with an alarm": tones["bad"],
        "with no alarm": tones["good"],
        "not fully judged": tones["doubtful"] - failed,
        "not diagnosed": failed,
    }
    shares = ", ".join(f"{count} {what}" for what, count in groups.items() if count)
    tone: Tone = "bad" if tones["bad"] else "doubtful" if tones["doubtful"] else "good"
    return Conclusion(tone, f"{counted(len(results), 'log')}{': ' * bool(shares)}{shares}.", [])


def of_calibration(found: "Calibration") -> Conclusion:
    headline = f"Calibrated on {found.samples:,} samples"
    if found.suspect:
        headline += ", without the stretches that are suspect"
    headline += f". On these logs it raises {counted(len(found.alarms), 'alarm')}."
    return Conclusion("doubtful" if found.warnings else "good", headline, found.warnings)


def of_evaluation(evaluation: Evaluation) -> Conclusion:
    found = {name: of_observer(result) for name, result in evaluation.observers.items()}
    tone, headline, points = next(iter(found.values()))
    if len(found) > 1:
        headline = f"{len(found)} observers were compared on the same {evaluation.runs:,} runs."
        points = [f"{name}: {one.headline}" for name, one in found.items()]
    if evaluation.warnings or any(one.tone != "good" for one in found.values()):
        tone = "doubtful"
    return Conclusion(tone, headline, [*points, *evaluation.warnings])


def of_observer(result: ObserverResult) -> Conclusion:
    outcomes = Counter(run.outcome for fault in result.faults.values() for run in fault.runs)
    healthy, rate = result.runs_with_false_alarm, result.false_alarm_rate
    headline = f"{healthy.count} of {counted(healthy.of, 'healthy run')} had a false alarm."
    if outcomes:
        isolated = f"{outcomes['isolated']} of {counted(outcomes.total(), 'run')}"
        headline = f"The fault was isolated in {isolated}; {headline}"
    requested = result.requested_false_alarm_rate
    excess = bool(requested and rate.interval[0] > requested)
    points = [
        f"False alarms per healthy sample: {estimate(rate)}"
        + (
            f", {'above' if excess else 'against'} the {requested:g} requested."
            if requested
            else "."
        ),
        *(
            f"In {counted(outcomes[outcome], 'run')} with a fault, {meaning}."
            for outcome, meaning in OUTCOMES.items()
            if outcomes[outcome] and outcome != "isolated"
        ),
    ]
    if dropped := sum(fault.dropped for fault in result.faults.values()):
        points.append(f"In {counted(dropped, 'run')}, the alarm ended while the fault lasted.")
    if unjudged := (result.invalid_share or 0) > 0.1:
        points.append(f"The observer could not judge {result.invalid_share:.0%} of the samples.")
    flawed = excess or dropped or unjudged or outcomes["isolated"] < outcomes.total()
    return Conclusion("doubtful" if flawed else "good", headline, points)
