"""What `check` says of an extended state observer."""

from collections.abc import Iterator

from codegen.schemes.eso import Findings
from modelspec.wording import listed


def lines(findings: Findings) -> Iterator[str]:
    if findings.smallest_faults:
        sizes = listed(f"{fault} = {size:.2g}" for fault, size in findings.smallest_faults.items())
        yield (
            f"With the plant at rest, the smallest abrupt faults above the noise are about {sizes}."
            " A lower `bandwidth` detects smaller ones, but later."
        )
    yield (
        f"The bandwidth is {findings.bandwidth:.3g} rad/s, so a fault is isolated about"
        f" {findings.settling_time:.3g} s after it is detected."
    )
    orders = listed(f"{order} for {output}" for output, order in findings.orders.items())
    nominal = (
        "each output's order and input gain b0"
        if findings.model_error is None
        else f"the spec's dynamics, whose terms may each be {findings.model_error:.0%} wrong"
    )
    yield f"The nominal model is {nominal}. The order is {orders}."
    yield from findings.notes
