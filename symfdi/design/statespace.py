"""The filters of a linear scheme as python-control systems."""

import control

from codegen.schemes import design
from codegen.schemes.linear.design import LinearDesign, realise
from modelspec.errors import InputError
from modelspec.model import Model
from modelspec.schemes import SCHEMES
from modelspec.timeline import timeline
from modelspec.wording import listed


def to_statespace(
    model: Model, observer: str | None = None, *, sampled: bool = False
) -> dict[str, control.StateSpace]:
    made = design(model, observer)
    if not isinstance(made, LinearDesign):
        linear = (f'"{name}"' for name, scheme in SCHEMES.items() if scheme.constant_gains)
        raise InputError(
            f"the observer '{model.observer(observer).name}' uses the scheme"
            f" {made.program.scheme}, which has no constant gains",
            f"Declare one whose scheme is {listed(linear, 'or')}.",
            model.source.place(),
        )
    if timeline(model).has_delays:
        cure = "Leave `delay` out of the spec, and delay the signals before the filters."
        raise InputError("a StateSpace cannot hold the plant's delays", cure, model.source.place())
    systems = {}
    for name, each in made.filters.items():
        found = realise(each, sampled=sampled)
        systems[name] = control.StateSpace(
            *found.matrices,
            found.sample_time,
            inputs=found.inputs,
            outputs=found.outputs,
            name=name,
        )
    return systems
