"""What `check` prints: the conclusion, and then each part of the verdicts."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from modelspec.analysis.verdicts import FaultVerdicts, Verdicts
from modelspec.wording import listed
from symfdi.present.text.conclusion import Conclusion, Tone
from symfdi.present.text.verdicts import LARGEST_MATRIX, fault_rows, marks, matrix_keys, parts

NO_EQUATIONS = (
    "The spec has no equations, so it is undecided which faults can be detected or told apart."
)


def text(verdicts: Verdicts, width: int = 100) -> str:
    tables = {"faults": _table(fault_rows(verdicts)), "isolability": _matrix(verdicts)}
    blocks = [f"{verdicts.name}: {verdicts.summary}"]
    if verdicts.has_outputs:
        _, headline, points = conclusion(verdicts)
        blocks.append(_block(headline, _wrapped(points, "- ", width)))
    for part in parts(verdicts):
        lines = [*tables.get(part.key, ()), *_wrapped(part.lines, "- " * part.bulleted, width)]
        blocks += [_block(part.title, lines)] if lines else []
    return "\n\n".join(blocks)


def _block(title: str, lines: Iterable[str]) -> str:
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])


def _wrapped(paragraphs: Iterable[str], bullet: str, width: int) -> Iterator[str]:
    for paragraph in paragraphs:
        yield from textwrap.wrap(
            paragraph,
            max(width, 40) - 2,
            initial_indent=bullet,
            subsequent_indent=" " * len(bullet),
            break_on_hyphens=False,
        )


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)) for row in rows]


def _matrix(verdicts: Verdicts) -> list[str]:
    fits = len(verdicts.faults) <= LARGEST_MATRIX
    return (
        [*_table(marks(verdicts)), *(f"({key})" for key in matrix_keys(verdicts))] if fits else []
    )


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


def conclusion(verdicts: Verdicts) -> Conclusion:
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
        return Conclusion("bad", headline, [verdicts.obstacle, *limits])
    if not verdicts.decoupling.typical.redundancy:
        limits.insert(0, "No residual is left, so it estimates the state and detects nothing.")
    points = limits or ["The spec declares no faults, so an alarm can name none."]
    if faults and not limits:
        proved = all(fault.grade == "proved" for fault in faults.values())
        grade = "proved" if proved else "found numerically, not proved"
        apart = " and told from every other" * (len(faults) > 1)
        points = [f"In theory, each single fault can be detected{apart} ({grade})."]
    if verdicts.in_noise and verdicts.in_noise.weak:
        limits = [*limits, f"With noise, less is possible for {listed(verdicts.in_noise.weak)}."]
        points = [*points, f"{limits[-1]} See the warnings."]
    headline = f"The observer ({scheme}) can be built{', with limits' * bool(limits)}."
    tone: Tone = "doubtful" if limits or verdicts.warnings else "good"
    return Conclusion(tone, headline, points)
