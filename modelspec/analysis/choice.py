"""Which scheme suits a plant, and what stands in the way of the one that was asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from modelspec.analysis.decoupling import Decoupling, decoupling
from modelspec.analysis.support import USE_UIEKO, unsupported
from modelspec.derivatives import is_linear
from modelspec.model import Fault, Model, ObserverSpec, names
from modelspec.schemes import SCHEMES
from modelspec.wording import listed


@dataclass(frozen=True)
class Choice:
    """`reason` is whole sentences, to follow one that names the scheme.

    `fallback` names the signals to model as slowly varying states, for want of decoupling.
    """

    scheme: str
    reason: str
    fallback: tuple[str, ...] = ()


def _verdict(model: Model, *faults: str) -> Decoupling:
    return decoupling(model, (*names(model.disturbances), *faults), generic=True)


def is_no_worse(model: Model, signals: Sequence[str], added: str) -> bool:
    """Whether one more unknown input keeps the rank condition and adds no growing mode.

    A mode on the stability boundary, such as the position behind a faulty position sensor,
    leaves the estimate uncertain but the residual sound.
    """
    before, after = (decoupling(model, s, generic=True) for s in (signals, [*signals, added]))
    return after.verdict in ("ok", "zeros") and len(after.growing_zeros) <= len(
        before.growing_zeros
    )


def _choice(scheme: str, cause: str, fallback: tuple[str, ...] = ()) -> Choice:
    return Choice(scheme, f"This scheme was chosen because {cause}.", fallback)


def _what_exists(disturbances: Decoupling, faults: Mapping[Fault, Decoupling]) -> str:
    ignored = listed(disturbances.signals)
    found = f"an observer can ignore {ignored}" if ignored else "the plant is detectable"
    if not disturbances.redundancy:
        return f"{found}. It only estimates the state: with no redundancy, it detects nothing"
    spent = [fault.name for fault, answer in faults.items() if not answer.redundancy]
    if len(spent) == len(faults):
        return found
    found += ", and each fault has an observer that ignores it"
    return f"{found}, except {listed(spent)}, which would leave no residual" if spent else found


@lru_cache(maxsize=16)
def choose_scheme(model: Model) -> Choice:
    """What the scheme `auto` stands for."""
    disturbances = _verdict(model)
    verdicts = {fault: _verdict(model, fault.name) for fault in model.faults}
    # With no redundancy a fault's own observer has no residual, so its verdict does not matter.
    failing = {
        fault: answer
        for fault, answer in verdicts.items()
        if (answer.redundancy or answer.verdict == "undecided")
        and not is_no_worse(model, disturbances.signals, fault.name)
    }
    if disturbances.verdict == "ok" and not failing:
        return _choice("uieko", _what_exists(disturbances, verdicts))

    blocked = names(failing)
    if disturbances.verdict != "ok":
        # A fault that fails only on account of the disturbances is not to blame.
        alone = (name for name in blocked if not is_no_worse(model, (), name))
        blocked = (*names(model.disturbances), *alone) if model.disturbances else ()
    if any(answer.verdict == "undecided" for answer in (disturbances, *failing.values())):
        cause = f"no observer could be shown to exist for {listed(blocked) or 'the plant'}"
    elif blocked:
        cause = f"no unknown input observer exists for {listed(blocked)}"
    else:
        cause = "the plant is not detectable, so no observer can follow its whole state"
    bounded_faults_only = disturbances.verdict == "ok" and all(
        answer.verdict == "rank" and (fault.range is not None or fault.is_relative)
        for fault, answer in failing.items()
    )
    if is_linear(model) and not bounded_faults_only and not unsupported(model, "parity"):
        return _choice("parity", f"{cause}, and parity residuals need no observer")
    if not blocked:
        return _choice("uieko", f"{cause}; the filter follows the part that the sensors see")
    return _choice(
        "uieko",
        f"{cause}, and its filter can follow such a signal as a slowly varying state instead. That"
        " is not exact decoupling",
        blocked,
    )


def obstacle(model: Model, observer: ObserverSpec) -> str | None:
    """The failed condition, in plain words, if this observer cannot be built."""
    scheme, options = observer.scheme, observer.options
    if scheme == "auto":
        scheme, options = choose_scheme(model).scheme, {"fallback": True}
    if lacking := unsupported(model, scheme):
        return f"The scheme {scheme} cannot deal with {lacking}. {USE_UIEKO}"
    if (needed := SCHEMES[scheme].exists_with) == "redundancy":
        return _parity_obstacle(model)
    if needed is None or options.get("decouple") is False:
        return None
    if SCHEMES[scheme].can_fall_back and options.get("fallback") is True:
        return None
    answer = _verdict(model)
    return None if answer.verdict == "ok" else answer.explain()


def _parity_obstacle(model: Model) -> str | None:
    answer = _verdict(model)
    if answer.redundancy:
        return None
    if answer.verdict == "undecided":
        return answer.explain()
    cause = (
        f"{listed(answer.signals)} can explain any reading of the sensors"
        if answer.signals
        else "no output depends on the state"
    )
    lack = f"No parity residual exists, since there is no redundancy: {cause}."
    return lack if answer.verdict == "ok" else f"{answer.explain()} {lack}"
