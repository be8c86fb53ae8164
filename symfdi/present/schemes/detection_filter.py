"""What `check` says of the scheme `detection_filter`."""

from collections.abc import Iterator

from codegen.schemes.detection_filter import Findings
from modelspec.wording import listed


def lines(findings: Findings) -> Iterator[str]:
    filters, unconfined = findings.filters, findings.unconfined
    if unconfined:
        yield (
            f"Do not rely on `corr` and `npd` for {listed(unconfined)}: no stable filter gives"
            " their residual a fixed direction."
        )
    if not any(filters):
        yield "One filter runs, for detection only."
    elif len(filters) == 1:
        yield f"One filter gives a fixed residual direction to {listed(filters[0])}."
    else:
        groups = "; ".join(map(listed, filters))
        yield f"It takes {len(filters)} filters to give the faults fixed directions: {groups}."
    if not (any(filters) or unconfined):
        return  # no fault is declared
    yield (
        "The faults are output separable: they first show in independent directions."
        if findings.output_separable
        else "The faults are not output separable: they first show in dependent directions, so"
        " one residual cannot tell simultaneous faults apart."
    )
    yield (
        "They are mutually isolable: one stable filter can keep each in its own direction."
        if findings.mutually_isolable
        else "They are not mutually isolable: no one stable filter keeps each in its own direction."
    )
