"""What `check` says of the scheme `high_gain`: its decision table."""

from collections.abc import Iterator

from codegen.schemes.high_gain import Findings
from modelspec.wording import listed


def lines(findings: Findings) -> Iterator[str]:
    for name, row in findings.decision_table.items():
        faults = listed(findings.subsystems[name])
        fault = f"The fault {name}" if faults == name else f"A fault in {name} ({faults})"
        if responding := [observer for observer, responds in row.items() if responds]:
            observers = "observer" if len(responding) == 1 else "observers"
            yield f"{fault} shows in the {observers} for {listed(responding)}."
        else:
            yield f"{fault} shows in no subsystem's observer."
