"""The smallest faults that the adaptive estimator bank is certain to find, in words."""

from collections.abc import Iterator

from codegen.schemes.adaptive.conditions import CertainSizes


def lines(findings: CertainSizes) -> Iterator[str]:
    if findings.first_unhealthy:
        time, status = findings.first_unhealthy
        yield (
            f"No fault size is certain: even without faults or noise, the status is '{status}' at"
            f" {time:g} s of the scenario '{findings.scenario}'."
        )
        yield (
            "Check that the plant keeps within its ranges and bounds there, and that the bounds"
            " are not too wide to judge by."
        )
    elif not findings.faults:
        yield "No fault is declared."
    else:
        for name, sizes in findings.faults.items():
            unit = findings.units[name]
            detected, isolated = (_from(sizes[key], unit) for key in ("detectable", "isolable"))
            yield f"{name}: detected {detected}; isolated {isolated}."
        yield (
            f"These are the smallest steps at {findings.onset:g} s of the scenario"
            f" '{findings.scenario}' that are certain to be found by {findings.end:g} s, whatever"
            " the noise and model error within their bounds. Smaller ones are often found too."
        )


def _from(size: float | None, unit: str) -> str:
    return "for certain at no size tried" if size is None else f"from {size:.3g} {unit}".rstrip()
