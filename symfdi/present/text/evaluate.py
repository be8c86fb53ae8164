"""What `evaluate` prints, and its conclusion."""

from collections import Counter
from collections.abc import Sequence
from textwrap import fill

from modelspec.wording import counted
from symfdi.evaluation.result import OUTCOMES, Evaluation, FaultResult, ObserverResult, Smallest
from symfdi.evaluation.statistics import CONFIDENCE, Delays, Proportion
from symfdi.present.text.conclusion import Conclusion

_WIDTH = 100
_ALWAYS_SHOWN = ("isolated", "ambiguous", "wrong", "unknown", "missed")


def text(evaluation: Evaluation) -> str:
    results = list(evaluation.observers.values())
    parts = [
        f"{evaluation.model.name}: {evaluation.runs} runs of {evaluation.samples} samples,"
        f" seed {evaluation.seed}",
        "\n".join(_wrapped(f"- {sentence}") for sentence in evaluation.experiment),
        *(part for result in results for part in _observer(result)),
    ]
    if len(results) > 1:
        parts += ["Side by side", table(comparison(evaluation))]
    if evaluation.model.faults:
        parts.append(_wrapped(evaluation.criterion, ""))
    parts += [_wrapped(f"Warning: {warning}") for warning in evaluation.warnings]
    return "\n\n".join(parts)


def comparison(evaluation: Evaluation) -> list[list[str]]:
    """A header and a row for each figure, with a column for each observer."""
    columns = {name: _figures(result) for name, result in evaluation.observers.items()}
    labels = next(iter(columns.values()))
    return [["", *columns], *([label, *(c[label] for c in columns.values())] for label in labels)]


def table(rows: Sequence[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join(["", label.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
        for label, *rest in cells
    )


def _figures(result: ObserverResult) -> dict[str, str]:
    runs = [run for fault in result.faults.values() for run in fault.runs]
    alarms = result.runs_with_false_alarm
    figures = {
        "scheme": result.scheme,
        "healthy runs with an alarm": f"{alarms.count} of {alarms.of}",
        "time invalid": _percent(result.invalid_share),
    }
    for outcome in OUTCOMES if runs else ():
        figures[f"fault runs: {_spelt(outcome)}"] = str(sum(r.outcome == outcome for r in runs))
    for name, fault in result.faults.items():
        delays = (fault.detection_delay.median, fault.isolation_delay.median)
        figures[f"{name}: median s to detect / isolate"] = " / ".join(map(_number, delays))
    for name, fault in result.faults.items():
        figures[f"{name}: smallest detected"] = _size(fault.smallest.detected, fault.smallest)
    return figures


def _observer(result: ObserverResult) -> list[str]:
    rate, runs = result.false_alarm_rate, result.runs_with_false_alarm
    requested = result.requested_false_alarm_rate
    lines = [
        f"Observer '{result.observer}' ({result.scheme})",
        f"  False alarms: {rate.count:,} in {rate.of:,} healthy samples at risk",
        f"  False-alarm rate: {estimate(rate)}"
        + (f"; requested {requested:g}" if requested else ""),
        f"  Healthy runs with any: {runs.count} of {runs.of}, a share of {estimate(runs)}",
        f"  Time invalid: {_percent(result.invalid_share)}",
    ]
    if not result.faults:
        return ["\n".join(lines)]
    notes = [f"  {line}" for name, fault in result.faults.items() for line in doubts(name, fault)]
    parts = ["\n".join(lines), table(outcome_rows(result)), _confusion(result)]
    parts += [table(delay_rows(result)), table(outcome_rows(result, ramps=True))]
    return [*parts, "\n".join(notes)] if notes else parts


def outcome_rows(result: ObserverResult, ramps: bool = False) -> list[list[str]]:
    counts = {name: (f.ramps if ramps else f).outcomes for name, f in result.faults.items()}
    shown = [o for o in OUTCOMES if o in _ALWAYS_SHOWN or any(c[o] for c in counts.values())]
    rows = ([name, sum(c.values()), *(c[o] for o in shown)] for name, c in counts.items())
    head = ["As a ramp" if ramps else "Outcome", "runs", *map(_spelt, shown)]
    return [head, *(list(map(str, row)) for row in rows)]


def _confusion(result: ObserverResult) -> str:
    """Of the columns that name no fault, only those with a run in them."""
    matrix, named = result.confusion, len(result.faults)
    used = [j for j, c in enumerate(zip(*matrix.counts, strict=True)) if j < named or any(c)]
    labels = [*result.faults, *matrix.columns[named:]]
    rows = zip(matrix.rows, matrix.counts, strict=True)
    return table(
        [
            ["Truth \\ last verdict", *(labels[j] for j in used)],
            *([truth, *(counts[j] or "." for j in used)] for truth, counts in rows),
        ]
    )


def delay_rows(result: ObserverResult) -> list[list[str]]:
    """Two rows of header, and one for each fault."""
    rows = [
        ["", "Seconds to detect", "Seconds to isolate", "Smallest", "Smallest"],
        ["", "median / 95% / worst", "median / 95% / worst", "detected", "isolated"],
    ]
    for name, fault in result.faults.items():
        least = fault.smallest
        sizes = (_size(size, least) for size in (least.detected, least.isolated))
        rows.append([name, _spread(fault.detection_delay), _spread(fault.isolation_delay), *sizes])
    return rows


def doubts(name: str, fault: FaultResult) -> list[str]:
    return [
        f"{name}: in {count} of {len(found.runs)} {kind} {what}."
        for kind, found in (("runs", fault), ("ramps", fault.ramps))
        for what, count in (
            ("only other faults were candidates at some time", found.misled),
            ("the status went back to healthy while the fault lasted", found.dropped),
        )
        if count
    ]


def estimate(share: Proportion) -> str:
    if share.value is None:
        return "not measured"
    low, high = share.interval
    return f"{share.value:.3g} ({CONFIDENCE:.0%} interval {low:.3g} to {high:.3g})"


def _spread(delays: Delays) -> str:
    if not delays.runs:
        return "never"
    return " / ".join(map(_number, (delays.median, delays.p95, delays.worst)))


def _size(size: float | None, smallest: Smallest) -> str:
    if size is None:
        return "none" if smallest.runs else "not measured"
    return f"{'≤ ' if size == smallest.searched[0] < smallest.searched[1] else ''}{size:.3g}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"


def _spelt(outcome: str) -> str:
    return outcome.replace("_", " ")


def _wrapped(text: str, indent: str = "  ") -> str:
    return fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def conclusion(evaluation: Evaluation) -> Conclusion:
    found = {name: observer_conclusion(result) for name, result in evaluation.observers.items()}
    tone, headline, points = next(iter(found.values()))
    if len(found) > 1:
        headline = f"{len(found)} observers were compared on the same {evaluation.runs:,} runs."
        points = [f"{name}: {one.headline}" for name, one in found.items()]
    if evaluation.warnings or any(one.tone != "good" for one in found.values()):
        tone = "doubtful"
    return Conclusion(tone, headline, [*points, *evaluation.warnings])


def observer_conclusion(result: ObserverResult) -> Conclusion:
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
