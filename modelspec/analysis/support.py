"""What a plant may have that not every scheme can deal with. `uieko` deals with it all."""

from collections.abc import Iterator

from modelspec.graph import parts
from modelspec.implicit.roots import Root
from modelspec.model import Model, names
from modelspec.scales import input_noise
from modelspec.timeline import in_samples
from modelspec.wording import listed

USE_UIEKO = 'Use the scheme "uieko".'


def unsupported(model: Model, scheme: str) -> str | None:
    """The first such thing, to follow "cannot deal with"."""
    found = (f"{what} ({listed(whose)})" for what, whose in _lacking(model, scheme) if whose)
    if scheme not in ("uieko", "parity") and not model.states:
        return "a plant that has no state"
    if scheme != "uieko" and model.variable_step:
        return "a variable step (a log can have --resample in its place)"
    return next(found, None)


def _lacking(model: Model, scheme: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    if scheme == "uieko":
        return
    logged = (*model.inputs, *model.outputs)
    yield "a sensor's limits", names(y for y in model.outputs if y.limits)
    between = (x for x in logged if in_samples(x.delay, model.sample_time) % 1)
    yield "a delay by part of a sample", names(between)
    if scheme not in ("adaptive", "eso"):
        return
    turning = (*(x for x in model.states if x.period), *(y for y in model.outputs if y.wraps))
    yield "a periodic signal", tuple(dict.fromkeys(names(turning)))
    yield (
        "noise on an input",
        names(u for u, x in zip(model.inputs, input_noise(model), strict=True) if x),
    )
    yield "a stuck sensor or actuator", names(f for f in model.faults if f.effect == "stuck")
    roots = parts(model.dynamics.col_join(model.measurements), Root)
    yield "an algebraic loop", tuple(sorted({root.name for root in roots}))
