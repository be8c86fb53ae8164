"""Whether a plant has something that a scheme cannot deal with."""

from collections.abc import Sequence
from itertools import compress

from modelspec.graph import parts
from modelspec.implicit.roots import Root
from modelspec.model import Model, names
from modelspec.scales import input_noise
from modelspec.schemes import SCHEMES, Feature
from modelspec.timeline import in_samples
from modelspec.wording import listed

USE_UIEKO = 'Use the scheme "uieko".'


def unsupported(model: Model, scheme: str) -> str | None:
    """The first such thing, to follow "cannot deal with"."""
    for feature in Feature:
        if feature not in SCHEMES[scheme].handles and (whose := _having(model, feature)):
            return feature.value if whose is True else f"{feature.value} ({listed(whose)})"
    return None


def _having(model: Model, feature: Feature) -> Sequence[str] | bool:
    """The signals that have it or, if it is the whole plant's, whether it has."""
    match feature:
        case Feature.STATIC:
            return not model.states
        case Feature.VARIABLE_STEP:
            return model.variable_step
        case Feature.SENSOR_LIMITS:
            return names(y for y in model.outputs if y.limits)
        case Feature.FRACTIONAL_DELAY:
            logged = (*model.inputs, *model.outputs)
            return names(x for x in logged if in_samples(x.delay, model.sample_time) % 1)
        case Feature.PERIODIC:
            turning = [x for x in model.states if x.period], [y for y in model.outputs if y.wraps]
            return tuple(dict.fromkeys(names(turning[0]) + names(turning[1])))
        case Feature.INPUT_NOISE:
            return names(compress(model.inputs, input_noise(model)))
        case Feature.STUCK:
            return names(f for f in model.faults if f.effect == "stuck")
        case Feature.LOOP:
            roots = parts(model.dynamics.col_join(model.measurements), Root)
            return sorted({root.name for root in roots})
