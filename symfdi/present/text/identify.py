"""What `identify` prints."""

from collections.abc import Sequence

from modelspec.numeric import Array
from modelspec.wording import counted
from symfdi.calibration.identification import Distribution


def text(found: Distribution) -> str:
    lines = [
        f"Over {found.samples} samples, the terms explain {found.explained:.1%} of the linear"
        " model's error.",
        f"Terms: {', '.join(found.terms)}",
        *_table(found.E, found.states),
        f"Strength of each direction: {', '.join(f'{s:.2g}' for s in found.strengths)}.",
    ]
    if not found.rank:
        return "\n".join([*lines, "No direction stands out from the noise."])
    advice = f"To decouple this as {counted(found.rank, 'disturbance')}, write under [linear]:"
    return "\n".join([*lines, "", advice, *_table(found.E1, found.states)])


def _table(matrix: Array, states: Sequence[str]) -> list[str]:
    rows = (", ".join(f"{entry + 0.0:.6g}" for entry in row) for row in matrix)
    return ["E = [", *(f"    [{row}], # {x}" for row, x in zip(rows, states, strict=True)), "]"]
