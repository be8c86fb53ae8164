"""What `run` prints, and its conclusion."""

from collections import Counter
from collections.abc import Sequence

from modelspec.errors import InputError
from modelspec.wording import counted, listed
from symfdi.diagnosis.result import ALARMS, Diagnosis
from symfdi.present.text.conclusion import Conclusion, Tone

_TOLD_ALARMS = 10


def text(diagnosis: Diagnosis) -> str:
    events = (event.text() for event in diagnosis.told_events)
    return "\n".join([*filter(None, [diagnosis.unjudged]), *events, *closing(diagnosis)])


def closing(diagnosis: Diagnosis) -> list[str]:
    """The lines after the events: the last alarms, and the summary."""
    earlier = len(diagnosis.alarms) - _TOLD_ALARMS
    more = [f"{earlier} earlier alarms are listed by --json."] * (earlier > 0)
    return [
        *more,
        *(alarm.text() for alarm in diagnosis.alarms[-_TOLD_ALARMS:]),
        summary(diagnosis),
    ]


def summary(diagnosis: Diagnosis) -> str:
    shares = ", ".join(f"{count} {status}" for status, count in diagnosis.counts.items() if count)
    return f"Samples: {diagnosis.samples} ({shares}). At the end, {diagnosis.events[-1].verdict}."


def conclusion(result: Diagnosis | InputError) -> Conclusion:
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
        + (f", as {spells:,} alarms." if spells > 1 else "."),
    ]
    if last.status != "isolated" and result.alarms and (best := result.alarms[-1].likeliest):
        story.append(f"In the last alarm, the fault that fits best is {best}.")
    isolated = dict.fromkeys(e.candidates[0] for e in alarms if e.status == "isolated")
    if earlier := [name for name in isolated if (name,) != last.candidates]:
        story.append(f"Isolated earlier in the log: {listed(earlier)}.")
    return Conclusion("bad", headline, story + points)


def joint_conclusion(results: Sequence[Diagnosis | InputError]) -> Conclusion:
    if len(results) == 1:
        return conclusion(results[0])
    tones = Counter(conclusion(result).tone for result in results)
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
