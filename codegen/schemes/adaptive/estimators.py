"""The estimators of the bank, chosen for one spec."""

from dataclasses import dataclass

import numpy as np

from codegen.schemes.adaptive.hypothesis import Hypothesis, Unsuitable, design_hypothesis
from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.adaptive.premises import FIRST_ERROR, Premises, read_premises
from codegen.schemes.adaptive.remainders import NoEnclosure
from codegen.schemes.adaptive.spans import Span
from codegen.schemes.base import cannot_build, option_error
from modelspec.analysis.support import USE_UIEKO
from modelspec.model import Model, ObserverSpec
from modelspec.scales import default_noise_note
from modelspec.wording import listed


@dataclass(frozen=True)
class Estimators:
    premises: Premises
    detector: Hypothesis
    isolators: tuple[Hypothesis, ...]
    notes: tuple[str, ...]


def design_estimators(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Estimators:
    n, p = len(model.states), len(model.outputs)
    if options.L is not None and [len(row) for row in options.L] != [p] * n:
        cause = f"L must have {n} rows of {p} entries"
        raise option_error(
            model, spec, "L", cause, "A row for each state, an entry for each output."
        )
    premises = read_premises(model, spec, options)
    try:
        detector = design_hypothesis(premises, None)
    except NoEnclosure as error:
        raise cannot_build(
            model, spec, f"there is no interval rule for {error}", USE_UIEKO
        ) from None
    except Unsuitable as error:
        cause, *cure = error.args
        raise cannot_build(model, spec, cause, *cure or [_gain_cure(options)]) from None
    _require_ranges(premises, detector)

    isolators, notes = [], _assumptions(premises)
    for fault in model.faults:
        try:
            isolators.append(design_hypothesis(premises, fault))
        except (Unsuitable, NoEnclosure) as error:
            notes.append(
                f"{fault.name} has no estimator, and stays a candidate in every alarm:"
                f" {error.args[0]}."
            )
    if open_sized := [h.fault.name for h in isolators if h.fault and h.has_open_size]:
        notes.append(
            f"Without a range, the size allowed for {listed(open_sized)} follows the estimate."
            " Only a fault with a range is proved never to be ruled out wrongly."
        )
    return Estimators(premises, detector, tuple(isolators), tuple(notes))


def _gain_cure(options: SchemeOptions) -> str:
    if options.L is not None:
        return "Give another L, or leave it out."
    return 'Measure more of the state, sample more slowly, or use split = "tangent".'


def _require_ranges(premises: Premises, detector: Hypothesis) -> None:
    """Δf̄ must be finite over the first box, or the bounds never start to shrink."""
    model, measured = premises.model, detector.outputs.direct
    needed = (detector.dynamics.reads & ~measured) | detector.outputs.reads
    for index in np.flatnonzero(needed & ~premises.ranged):
        name = model.states[index].name
        raise model.source.error(
            ("states", name),
            f"the scheme 'adaptive' needs a range for '{name}': it is not measured directly, and"
            " a nonlinear or uncertain term depends on it",
            "Give it `range = [low, high]`.",
        )
    first, (x, u) = premises.first_box, premises.typical_points()[0]
    ends = (np.where(measured, x, end.known[:, 0]) for end in first.ends)
    for key, split, box in (
        ("dynamics", detector.dynamics, Span.of(*ends)),
        ("outputs", detector.outputs, first),
    ):
        if split.rest(box, u, Span.of(0.0)).defined.known.item() != 1:
            raise model.source.error(
                (key,),
                "the scheme 'adaptive' cannot bound these equations over the states' ranges",
                "Narrow the ranges to keep each divisor and each logarithm's argument from zero.",
            )


def _assumptions(premises: Premises) -> list[str]:
    model, options, notes = premises.model, premises.options, []
    if options.output_bound is None:
        notes.append(f"Noise is taken to stay within {options.noise_bound:g} standard deviations.")
        notes += filter(None, [default_noise_note(model)])
    if not (premises.uncertain or any(not bound.is_zero for bound in premises.state_bound)):
        notes.append(
            "The dynamics are taken to be exact. If they are not, give parameters an"
            " `uncertainty`, or set `state_bound`."
        )
    if unranged := [state.name for state in model.states if not state.range]:
        notes.append(
            f"Without a range, the first estimate of {listed(unranged)} is taken to be within"
            f" {FIRST_ERROR:g} times its typical size."
        )
    return notes
