"""What an observer's statuses over one run amount to."""

from dataclasses import replace

import numpy as np

from codegen.program.program import Status
from codegen.targets.runtime import Run
from modelspec.numeric import rounded
from symfdi.evaluation.result import RunResult


def judge(run: Run, fault: int | None, size: float, onset: int, period: float) -> RunResult:
    """The fault, given by its place in the model, acts from the sample `onset` on."""
    judged = run.codes != Status.INVALID
    alarm = judged & (run.codes != Status.HEALTHY)
    # An alarm lasts through samples that cannot be judged, so only the others are compared.
    healthy = alarm[:onset][judged[:onset]]
    at_risk = ~np.concatenate([[False], healthy])[:-1]
    first = 0 if fault is None else onset
    alarms = first + np.flatnonzero(alarm[first:])
    blind = judged[first:].mean() < 0.5
    result = RunResult(
        fault=None if fault is None else run.faults[fault],
        size=size,
        onset=None if fault is None else _seconds(onset, period),
        outcome="invalid" if blind else "quiet" if fault is None else "missed",
        verdict="invalid" if blind else "no alarm",
        false_alarms=int((at_risk & healthy).sum()),
        at_risk=int(at_risk.sum()),
        invalid=int((~judged).sum()),
        samples=len(run),
    )
    if fault is not None and healthy[-1:].any():
        return replace(result, outcome="early", verdict="early")
    if not len(alarms):
        return result

    candidates = run.candidates[alarms]
    counts = candidates.sum(axis=1)
    verdict = "ambiguous" if counts[-1] else "unknown"
    if counts[-1] == 1:
        verdict = f"isolated: {run.faults[candidates[-1].argmax()]}"
    if fault is None:
        return replace(result, outcome="false_alarm", verdict=verdict)

    wrong = (counts > 0) & ~candidates[:, fault]
    named = (counts == 1) & candidates[:, fault]
    for_good = alarms[np.logical_and.accumulate(named[::-1])[::-1]]
    return replace(
        result,
        outcome="isolated" if named[-1] else "wrong" if wrong[-1] else verdict,
        verdict="wrong set" if wrong[-1] and counts[-1] > 1 else verdict,
        detection_delay=_seconds(alarms[0] - onset, period),
        isolation_delay=_seconds(for_good[0] - onset, period) if named[-1] else None,
        misled=bool(wrong.any()),
        dropped=not alarm[judged][-1],
    )


def _seconds(samples: int, period: float) -> float:
    return rounded(samples * period, 12)
