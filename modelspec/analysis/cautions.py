"""Warnings about observers that exist but may disappoint."""

import math
from collections.abc import Iterator, Sequence

from modelspec.analysis.isolability import hangs_on_rounding
from modelspec.analysis.modes import MOST_MODES, modes_of
from modelspec.analysis.points import on_kink, without_slope
from modelspec.analysis.sampling import aliased_frequency
from modelspec.analysis.scaled import scaled_plant
from modelspec.analysis.verdicts import Finding, ModeVerdicts
from modelspec.model import Model, names
from modelspec.wording import listed, modes, values

_NOTABLE_LEAK = 0.05


def cautions(
    model: Model, top: Finding, faults: Sequence[Finding], by_mode: Sequence[ModeVerdicts]
) -> Iterator[str]:
    yield from _of_modes(model, by_mode)
    if doubtful := [p.name for p in model.parameters if p.uncertainty > 1]:
        yield (
            f"The `uncertainty` of {listed(doubtful)} is over 1, which allows the opposite sign and"
            " hides nearly every fault. It is a fraction of the value: write 0.05 for 5%."
        )
    if any(finding.generic for finding in (top, *faults)):
        yield _degenerate(model, top, faults)
    elif any(on_kink(model, finding.nominal.signals) for finding in (top, *faults)):
        yield (
            "The nominal point lies on a kink or a jump, where the equations have no one slope."
            " The verdicts take one of the slopes around it, and are not proved."
        )
    if flat := without_slope(model):
        yield (
            f"The equations have no slope in {listed(flat, 'or')} at the healthy value, as d^2 has"
            " none at 0, so the verdicts and the observers leave that effect out. Declare the whole"
            " term as the signal, or give a disturbance a `nominal` at which it has a slope."
        )
    yield from _hanging_on_rounding(model, (top, *faults))
    shared = dict(_weaknesses(top))
    yield from shared.values()
    # A fault's observer inherits the weaknesses of the disturbances' one.
    for finding in faults:
        if finding.typical.redundancy:
            yield from (text for kind, text in _weaknesses(finding) if kind not in shared)
    plant = None if model.discrete else scaled_plant(model, top.typical)
    if plant and (frequency := aliased_frequency(model, plant)):
        yield (
            f"The plant oscillates at {frequency:.4g} rad/s, too fast for its sample time. Sample"
            f" faster than every {3.14 / frequency:.3g} s, or that motion is aliased."
        )


def _of_modes(model: Model, by_mode: Sequence[ModeVerdicts]) -> Iterator[str]:
    if len(modes_of(model)) > MOST_MODES:
        yield f"The plant has more than {MOST_MODES} modes, and only that many were judged."
    failed = [mode for mode in by_mode if mode.decoupling.verdict in ("rank", "zeros")]
    if 0 < len(failed) < len(by_mode):
        is_rank = failed[0].decoupling.verdict == "rank"
        wheres = [m.where for m in failed if m.decoupling.verdict == failed[0].decoupling.verdict]
        yield (
            f"{'The rank condition' if is_rank else 'Detectability'} fails where"
            f" {', or where '.join(wheres[:3])}{', and in more modes' * (len(wheres) > 3)}. No"
            " exact observer exists there."
        )


def _degenerate(model: Model, top: Finding, faults: Sequence[Finding]) -> str:
    if top.nominal.verdict == "undecided":
        cause = "the equations have no finite slope there"
    elif any(on_kink(model, finding.nominal.signals) for finding in (top, *faults)):
        cause = "it lies on a kink, where the equations have no one slope"
    elif modes_of(model):
        cause = "a rank drops there, or in its mode"
    elif top.generic:
        cause = "a rank drops there"
    else:
        affected = (finding.nominal.signals[-1] for finding in faults if finding.generic)
        cause = f"a rank drops there for {listed(affected)}"
    signals = (*model.states, *model.inputs, *model.disturbances)
    zero = [signal.name for signal in signals if model.nominal_point[signal.symbol] == 0]
    return (
        f"The nominal point is degenerate: {cause}. Detectability, isolability and the choice of"
        " scheme are judged at ordinary points instead. Give each state an `initial`, and each"
        " input and disturbance a `nominal`, at which the plant is in motion"
        + (f" ({listed(zero)} {'is' if len(zero) == 1 else 'are'} 0 there)." if zero else ".")
    )


def _hanging_on_rounding(model: Model, findings: Sequence[Finding]) -> Iterator[str]:
    changed = [finding.nominal for finding in findings if finding.nominal.rounding]
    faults = [fault for fault in names(model.faults) if hangs_on_rounding(model, fault)]
    subjects = [f"whether {listed(faults, 'or')} can be seen and told apart"] * bool(faults)
    subjects += [
        f"the verdict for {listed(answer.signals) or 'the plant'} ({answer.rounding})"
        + f", with {len(changed) - 1} more" * (len(changed) > 1)
        for answer in changed[:1]
    ]
    if subjects:
        yield (
            f"This hangs on rounding errors in the spec's numbers: {', and '.join(subjects)}. What"
            " is zero within rounding was taken as zero, as was evidently meant. For a proof,"
            " write the numbers as they are meant, or as expressions."
        )


def _weaknesses(finding: Finding) -> Iterator[tuple[str, str]]:
    answer, margins, sampling = finding.typical, finding.margins, finding.sampling
    observer = f"The observer that ignores {listed(answer.signals)}"
    if not answer.signals:
        observer = "The observer"
    if margins and margins.noisy:
        text = (
            f"{observer} exists, but the sensors barely see the unknown inputs (scaled conditioning"
            f" of CE {margins.conditioning:.2g}), so it amplifies noise"
        )
        gain = f"about {1 / margins.conditioning:.2g} times" if margins.conditioning else "vastly"
        yield "noise", f"{text} {gain}."
    if margins and margins.slow:
        pace = f"has a time constant of {margins.time_constant:.3g} s"
        if margins.time_constant == math.inf:
            pace = "is within rounding of the stability boundary"
        zero = modes(answer.invariant_zeros[-1:])
        yield "slow", f"{observer} is slow: its zero at {zero} {pace}, and no gain can move it."
    if sampling and sampling.unstable_zeros:
        text = (
            f"{observer} exists in continuous time, but the sampled model appears to have a zero"
            f" that is not stable ({modes(sampling.unstable_zeros)}). Sample faster."
        )
        yield "sampled zero", text
    if sampling and sampling.leak > _NOTABLE_LEAK:
        text = (
            f"{observer} lets through {sampling.leak:.0%} of any change that an unknown input makes"
            " within one sample. That is counted as noise, so sample faster if they change quickly."
        )
        yield "leak", text
    local = finding.region.local if finding.region and answer.verdict == "ok" else ()
    if failed := [sample for sample in local if sample.verdict in ("rank", "zeros")]:
        condition = "the rank condition" if failed[0].verdict == "rank" else "detectability"
        text = (
            f"{observer} does not exist at {len(failed)} of {len(local)} sampled operating points:"
            f" {condition} fails locally at {values(failed[0].point)}."
        )
        yield "local", text
