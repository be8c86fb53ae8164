"""What the user should know about a design."""

from collections.abc import Iterator

import numpy as np

from codegen.schemes.eso.history import difference_spread
from codegen.schemes.eso.margins import model_error, plant_rate
from codegen.schemes.eso.options import SchemeOptions
from codegen.schemes.eso.plan import Plan
from codegen.schemes.eso.signatures import Signatures
from codegen.schemes.eso.tuning import SEPARATION, quantile
from modelspec.model import names
from modelspec.scales import default_noise_note
from modelspec.wording import listed

_MOST_LISTED = 8


def notes(
    plan: Plan, options: SchemeOptions, signatures: Signatures, unruled: np.ndarray
) -> Iterator[str]:
    model, period = plan.model, float(plan.model.sample_time)
    faults = np.array(names(model.faults))
    orders = zip(names(model.outputs), plan.system.orders, strict=True)
    picture = (
        "the orders and b0 alone, so it sees only abrupt faults"
        if plan.channels
        else f"the model, whose terms may each be {model_error(model, options):.0%} wrong"
    )
    yield (
        f"The observer predicts with {picture}. Bandwidth {plan.bandwidth:.3g} rad/s;"
        f" orders {_few([f'{name} {order}' for name, order in orders])}."
    )
    yield (
        f"The plant is taken to be healthy for the first {plan.warm_up * period:.3g} s, and a fault"
        f" is named about {plan.window * period:.3g} s after it is detected."
    )
    if (seen := signatures.seen).any():
        spread = difference_spread(0.75 if plan.channels else 0)
        smallest = (
            quantile(len(model.outputs), options) * np.sqrt(spread) / signatures.strength[seen]
        )
        sizes = [f"{name} {size:.2g}" for name, size in zip(faults[seen], smallest, strict=True)]
        yield (
            "With the plant at rest, the smallest abrupt faults above the noise are about:"
            f" {_few(sizes)}. A lower bandwidth sees smaller ones."
        )
    if plan.channels and plan.bandwidth < 0.5 * SEPARATION * (rate := plant_rate(plan, options)):
        yield (
            f"The bandwidth is close to the plant's own rate of {rate:.3g} rad/s, so a fault can"
            f" pass for healthy motion. Raise it to {SEPARATION * rate:.3g}, sample faster, or"
            " predict with the model."
        )
    if unruled.any():
        yield (
            f"There is neither a distribution nor a rule for {listed(faults[unruled].tolist())},"
            " which therefore cannot be ruled out of any alarm."
        )
    if (unseen := signatures.described & ~seen).any():
        yield (
            f"This observer cannot detect {listed(faults[unseen].tolist())}: nothing shows in the"
            " extended states that the disturbances do not explain."
        )
    if note := default_noise_note(model):
        yield note


def _few(entries: list[str]) -> str:
    return ", ".join(entries[:_MOST_LISTED] + ["…"] * (len(entries) > _MOST_LISTED))
