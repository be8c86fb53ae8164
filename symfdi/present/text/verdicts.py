"""The sentences and tables of each part of the verdicts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from itertools import accumulate, combinations
from typing import NamedTuple

from modelspec.analysis.decoupling import Decoupling
from modelspec.analysis.placement import SensorSets
from modelspec.analysis.regions import RankOverRanges
from modelspec.analysis.signatures import PairVerdicts
from modelspec.analysis.verdicts import Finding, ModeVerdicts, Verdicts
from modelspec.wording import counted, duration, listed, values

LARGEST_MATRIX = 24
MATRIX_KEY = "+: a residual can see the row's fault and ignore the column's; X: none can"
TRANSIENT_KEY = "~: only until the row's fault has settled"
_OUTCOMES = {"ok": "ok", "rank": "fails: rank", "zeros": "fails: zeros", "undecided": "undecided"}

_MOST_QUOTED = 140  # characters of formulas in one sentence


class Part(NamedTuple):
    """One heading of the report. The parts `faults` and `isolability` start with a table."""

    key: str
    title: str
    lines: Sequence[str]
    bulleted: bool = False


def parts(verdicts: Verdicts, with_theory: bool = False) -> list[Part]:
    """Those that have something to say: what to act on, then the faults, then the grounds.

    Only `with_theory` is there a word on a convergence theorem that gives no guarantee.
    """
    observer = "Observer" + ("" if verdicts.observer == "default" else f" {verdicts.observer}")
    every = [
        Part("advice", "Advice", [advice.text for advice in verdicts.advice], bulleted=True),
        Part("warnings", "Warnings", verdicts.warnings, bulleted=True),
        *_sensor_sets(verdicts.sensor_sets),
        *_about_the_faults(verdicts),
        *_signatures(verdicts),
        *_scheme_findings(verdicts),
        *_about_the_plant(verdicts, with_theory),
        Part("observer", observer, _observer(verdicts)),
    ]
    if not verdicts.has_outputs:
        return [part for part in every if part.key in ("signatures", "sensors")]
    tabled = {"faults": len(verdicts.faults) > 0, "isolability": len(verdicts.faults) > 1}
    return [part for part in every if part.lines or tabled.get(part.key)]


def _about_the_faults(verdicts: Verdicts) -> Iterator[Part]:
    if verdicts.has_equations:
        yield Part("faults", "Faults", [*_fault_notes(verdicts)], bulleted=True)
        yield Part("noise", "With noise", [*_smallest(verdicts)])
        yield Part("isolability", "Isolability", [*_isolability(verdicts)])
        yield Part("pairs", "Two faults at once", [*_pairs(verdicts.pairs)], bulleted=True)


def _about_the_plant(verdicts: Verdicts, with_theory: bool) -> Iterator[Part]:
    if not verdicts.has_equations:
        return
    top = "Disturbances" if verdicts.decoupling.nominal.signals else "State estimation"
    yield Part("decoupling", top, [*_disturbances(verdicts)])
    yield Part("modes", "By mode (not proved)", [*_modes(verdicts)], bulleted=True)
    lines = [*_operating_range(verdicts)]
    if verdicts.convergence and (verdicts.convergence.guaranteed or with_theory):
        lines.append(verdicts.convergence.explanation)
    yield Part("range", "Over the operating range", lines, bulleted=True)


def _scheme_findings(verdicts: Verdicts) -> Iterator[Part]:
    if verdicts.findings:
        scheme = verdicts.choice.scheme
        lines = import_module(f"symfdi.present.schemes.{scheme}").lines(verdicts.findings)
        yield Part(scheme, f"The scheme {scheme}", [*lines])


def _smallest(verdicts: Verdicts) -> Iterator[str]:
    found = {name: fault.smallest for name, fault in verdicts.faults.items() if fault.smallest}
    if not (found and (noise := verdicts.in_noise)):
        return
    within = next(iter(found.values())).within
    run = f"the scenario '{noise.scenario}'" if noise.scenario else "a run near the nominal point"
    yield f"The smallest faults that this monitor finds within {duration(within)}, in {run}:"
    for name, least in found.items():
        line, parting = f"{name}: {least.text(noise.units[name])}", noise.parting[name].values()
        if least.step and 0 < len(parting) == len(found) - 1 and name not in noise.weak:
            line += f"; isolated from a step of {max(least.step, *filter(None, parting)):.2g}"
        yield line
    if not any(noise.parting.values()) and any(f.isolable_from for f in verdicts.faults.values()):
        yield "`symfdi evaluate` gives the sizes from which they are told apart."


def _graded(answer: Decoupling, finding: Finding, linear: bool) -> str:
    if answer.verdict == "undecided":
        return answer.explain()
    if answer is finding.generic:
        return f"At an ordinary point (not proved): {answer.explain()}"
    if finding.generic:
        return f"At the nominal point, which is degenerate: {answer.explain()}"
    place = " for the linearisation at the nominal point" if finding.region or not linear else ""
    if answer.grade == "proved":
        return f"{answer.explain()} Proved{place}."
    return f"{answer.explain()} Found{place or ' numerically'}, but not proved."


def _disturbances(verdicts: Verdicts) -> Iterator[str]:
    finding = verdicts.decoupling
    answer = finding.typical
    for part in filter(None, (finding.nominal, finding.generic)):
        yield _graded(part, finding, verdicts.linear)
    if answer.redundancy:
        count = counted(answer.redundancy, "independent residual")
        yield f"Redundancy: {count}{' can ignore the disturbances' if answer.signals else ''}."
    if answer.verdict == "rank" and not answer.discrete:
        yield (
            "Sampling is no cure: it can make the rank look full, but only through terms of the"
            " order of the sample time squared."
        )
    if finding.margins and answer.rank_E:
        text = f"The scaled conditioning of CE is {finding.margins.conditioning:.2g} (1 is best)"
        if finding.margins.time_constant not in (None, math.inf):
            text += f"; the slowest zero's time constant is {finding.margins.time_constant:.3g} s"
        yield f"{text}."
    if finding.sampling and finding.sampling.leak > 1e-12:
        yield (
            f"Sampling: {100 * finding.sampling.leak:.2g}% of a disturbance's change within one"
            " sample leaks through."
        )


def fault_rows(verdicts: Verdicts) -> Sequence[Sequence[str]]:
    """A header, and a row for each fault."""
    rows = [("fault", "detectable", "if constant", "decoupling", "residuals left")]
    for name, fault in verdicts.faults.items():
        answer = fault.decoupling.typical
        constant = {True: "stays visible", False: "fades", None: "undecided"}[fault.stays_visible]
        rows.append(
            (
                name,
                {True: "yes", False: "NO", None: "undecided"}[fault.detectable],
                constant if fault.detectable else "-",
                _OUTCOMES[answer.verdict] + (" (not proved)" if answer.grade == "sampled" else ""),
                str(answer.redundancy),
            )
        )
    return rows


def _fault_notes(verdicts: Verdicts) -> Iterator[str]:
    top = verdicts.decoupling.typical
    faults = verdicts.faults
    if hidden := [name for name, fault in faults.items() if fault.detectable is False]:
        cause = "any effect on the outputs is one that the disturbances can have too"
        sure = all(faults[name].grade == "proved" for name in hidden) or _is_constant(verdicts)
        yield (
            f"{listed(hidden)} cannot be detected{'' if sure else ' in any linearisation tried'}:"
            f" {cause if top.signals else 'no effect reaches the outputs'}."
        )
    if open_cases := [name for name, fault in faults.items() if fault.detectable is None]:
        yield (
            f"Whether {listed(open_cases, 'or')} can be detected is undecided: the effect showed in"
            " no linearisation that could be judged."
        )
    if fading := [n for n, f in faults.items() if f.detectable and f.stays_visible is False]:
        yield (
            f"If constant, {listed(fading, 'or')} shows only in its transient. After that it looks"
            f" like {'a disturbance or ' if top.signals else ''}another initial state."
        )
    delayed = [name for name, f in faults.items() if f.decoupling.typical.delayed == (name,)]
    alike = delayed if top.verdict == "ok" and len(delayed) > 1 else []
    if alike:
        yield (
            f"{listed(alike)} cannot be decoupled: for each the rank condition fails, with"
            " rank(CE) < rank(E), because it has no direct effect on anything that is measured."
        )
    for name, fault in faults.items():
        finding = fault.decoupling
        if top.verdict == "ok" and finding.typical.verdict != "ok" and name not in alike:
            text = finding.typical.explain()
            if finding.typical.verdict == "zeros" and not finding.typical.growing_zeros:
                text += " It does not grow either, so the residual is still sound."
            yield text
        if finding.generic and finding.generic.verdict != finding.nominal.verdict:
            outcome = _OUTCOMES[finding.nominal.verdict]
            yield f"At the degenerate nominal point itself, the verdict for {name} is '{outcome}'."


def _is_constant(verdicts: Verdicts) -> bool:
    """Whether there is only one linearisation, and nothing but rounding can have cost a proof."""
    return verdicts.linear and not any(f.decoupling.region for f in verdicts.faults.values())


def marks(verdicts: Verdicts) -> list[list[str]]:
    """The isolability matrix, with its header and the name of each row."""
    names = list(verdicts.faults)
    numbered = sum(len(name) + 2 for name in names) > 70
    heads = [str(k + 1) for k in range(len(names))] if numbered else names
    rows = [["", *heads]]
    for head, (name, fault) in zip(heads, verdicts.faults.items(), strict=True):
        known = dict.fromkeys(fault.isolable_from, "+") | dict.fromkeys(fault.undecided_from, "?")
        known |= dict.fromkeys(fault.transient_from, "~")
        row = ("." if other == name else known.get(other, "X") for other in names)
        rows.append([f"{head:>2} {name}" if numbered else name, *row])
    return rows


def matrix_keys(verdicts: Verdicts) -> list[str]:
    fading = any(fault.transient_from for fault in verdicts.faults.values())
    return [MATRIX_KEY, *[TRANSIENT_KEY] * fading]


def _isolability(verdicts: Verdicts) -> Iterator[str]:
    faults = verdicts.faults
    if len(faults) < 2:
        return
    exact = all(fault.grade == "proved" for fault in faults.values())
    for group in verdicts.ambiguity_groups:
        yield f"{listed(group)} cannot be told apart."
    settling = dict.fromkeys(
        listed(sorted((name, other), key=list(faults).index))
        for name, fault in faults.items()
        if fault.stays_visible
        for other in fault.transient_from
    )
    if settling:
        yield (
            "A fault that settled before the monitor started stays ambiguous where the matrix has"
            f" ~. Then these look alike: {'; '.join(settling)}."
        )
    if open_cases := [name for name, fault in faults.items() if fault.undecided_from]:
        yield f"Some pairs are undecided (?) for {listed(open_cases)}."
    if all(len(fault.isolable_from) == len(faults) - 1 for fault in faults.values()):
        grade = "proved" if exact else "in linearisations at several operating points"
        grade = "not proved" if _is_constant(verdicts) and not exact else grade
        yield f"Each single fault can be told from every other ({grade})."
    elif not (exact or _is_constant(verdicts)):
        yield (
            "This comes from linearisations, with each fault free to vary in any way. A"
            " nonlinear effect, or a constant fault's pattern over time, may still separate more."
        )


def _pairs(pairs: Mapping[str, PairVerdicts] | None) -> Iterator[str]:
    told: set[str] = set()
    for name, pair in (pairs or {}).items():
        assert pairs
        if singles := [other for other in pair.same_as if other not in pairs]:
            yield f"{name} looks like {listed(singles, 'or')} alone, and is reported as that."
        elif name not in told and (alike := [x for x in pair.same_as if x in pairs]):
            yield f"{listed([name, *alike])} cannot be told apart."
            told.update(alike)
        elif name not in told:
            continue
        told.add(name)
    if pairs and (clear := [name for name in pairs if name not in told]):
        others = [len(pair.isolable_from) + len(pair.same_as) for pair in pairs.values()]
        proviso = "" if min(others) == max(others) else ", as far as that was decided"
        subject = f"Each of the other {len(clear)} pairs" if told else "Each pair"
        subject = clear[0] if len(clear) == 1 else subject
        yield f"{subject} can be told from every single fault and every other pair{proviso}."


def _signatures(verdicts: Verdicts) -> Iterator[Part]:
    if (found := verdicts.signatures) is None:
        return
    lines = [
        f"Residuals can have {counted(len(found.weak), 'signature')}."
        f" {len(found.strong)} of these are strong: they hold for constant faults too."
        + " There are more, and the list is cut."
        * (not found.complete)
    ]
    if found.weak:
        lines.append(f"1 is a fault that is seen, in the order {', '.join(verdicts.faults)}:")
    for seen in found.weak:
        bits = "".join(str(int(fault in seen)) for fault in verdicts.faults)
        lines.append(f"{bits}  {'strong' if seen in found.strong else 'weak'}")
    yield Part("signatures", "Achievable signatures", lines)


def _sensor_sets(found: SensorSets | None) -> Iterator[Part]:
    if found is None:
        return

    def choices(sets: Sequence[Sequence[str]]) -> str:
        if sets == ((),):
            return "the present sensors are enough."
        return "add " + "; or ".join(" + ".join(sensors) for sensors in sets) + "."

    lines = [f"To detect the faults, {choices(found.detect)}"]
    apart = " as far as the candidates allow" * bool(found.inseparable)
    lines.append(f"To tell them apart{apart}, {choices(found.isolate)}")
    if found.undetectable:
        lines.append(f"No candidate detects {listed(found.undetectable)}.")
    if found.inseparable:
        lines.append(f"No candidate tells {listed(f'{a} from {b}' for a, b in found.inseparable)}.")
    if not found.complete:
        lines.append("There are too many sets, so the list is cut. The smallest come first.")
    yield Part("sensors", "Minimal sensor sets", lines, bulleted=True)


def _modes(verdicts: Verdicts) -> Iterator[str]:
    """Modes with the same verdicts are told together."""
    told: dict[str, list[str]] = {}
    for mode in verdicts.modes:
        told.setdefault(" ".join(_in_mode(verdicts, mode)), []).append(mode.where)
    if len(told) == 1:
        yield f"The verdicts are the same in all {len(verdicts.modes)} modes."
        return
    yield from (f"Where {', or where '.join(wheres)}: {text}" for text, wheres in told.items())


def _in_mode(verdicts: Verdicts, mode: ModeVerdicts) -> Iterator[str]:
    answer, faults = mode.decoupling, mode.faults
    subject = (
        listed(answer.signals) + " can be decoupled" if answer.signals else "an observer exists"
    )
    yield {
        "ok": f"{subject}." if answer.rank_E or not answer.signals else "no disturbance acts.",
        "rank": "the rank condition fails.",
        "zeros": "a mode that no output shows is not stable.",
        "undecided": "there is no verdict on the observer.",
    }[answer.verdict]
    for found, words in ((True, "Detectable"), (False, "Not detectable"), (None, "Undecided")):
        if some := [name for name, fault in faults.items() if fault.detectable is found]:
            yield f"{words}: {listed(some)}."
    lost = [
        f"{name} from {other}"
        for name, other in combinations(faults, 2)
        if faults[name].detectable and faults[other].detectable
        if other in verdicts.faults[name].isolable_from and other not in faults[name].isolable_from
    ]
    if lost:
        yield f"Not told apart here: {listed(lost)}."


def _operating_range(verdicts: Verdicts) -> Iterator[str]:
    top = verdicts.decoupling
    shared = top.region and top.region.E and top.region.E.drops_where
    findings = [top, *(fault.decoupling for fault in verdicts.faults.values())]
    told: set[tuple[str, ...]] = set()
    for finding in findings:
        signals = finding.nominal.signals
        if finding.region is None or not signals:
            continue
        E, CE = finding.region.E, finding.region.CE
        if E is None or CE is None:
            yield f"The minors for {listed(signals)} are too large to tell where their rank drops."
        if E and E.drops_where and E.drops_where not in told:
            if finding is top:
                loss = "has no effect" if len(signals) == 1 else "lose a direction"
                yield _drop(f"{listed(signals)} {loss}", E)
            elif shared:
                yield _drop(f"{listed(signals)} lose a direction", E)
            else:
                yield _drop(f"{signals[-1]} cannot be seen", E)
        is_new = E and CE and CE.drops_where and CE.drops_where not in {*told, E.drops_where}
        if is_new and CE and finding.typical.verdict != "rank":
            yield _drop(f"rank(CE) for {listed(signals)} drops", CE)
        if finding is top:
            told = {rank.drops_where for rank in (E, CE) if rank}
    surveys = [f.region.local for f in findings if f.region and f.typical.verdict == "ok"]
    local = [sample.verdict for survey in surveys for sample in survey]
    if local and set(local) == {"ok"}:
        yield (
            f"Each 'ok' above also holds at {len(surveys[0])} other operating points. That is"
            " local evidence, not a proof."
        )


def _drop(statement: str, rank: RankOverRanges) -> str:
    conditions = sorted((x for x in rank.drops_where if "where(" not in x), key=len)
    lengths = accumulate(map(len, conditions))
    short = {x for x, length in zip(conditions, lengths, strict=True) if length <= _MOST_QUOTED}
    quoted = [condition for condition in rank.drops_where if condition in short]
    if len(quoted) < len(rank.drops_where):
        quoted.append("a longer condition holds (see `--json`)")
    text = f"{statement} where {', or where '.join(quoted)}"
    if rank.witness:
        return f"{text}. The ranges allow that, as at {values(rank.witness)}."
    if rank.in_ranges == "never":
        return f"{text}, which the ranges rule out (proved)."
    return f"{text}. Whether the ranges allow that is undecided."


def _observer(verdicts: Verdicts) -> list[str]:
    """The conclusion has told of one that cannot be built."""
    choice = verdicts.choice
    return [] if verdicts.obstacle else [f"Scheme: {choice.scheme}", choice.reason]
