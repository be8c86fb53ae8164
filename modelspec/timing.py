"""What an observer is told with each sample, where samples do not come at the sample time."""

from dataclasses import replace
from functools import lru_cache

from modelspec.errors import InputError
from modelspec.model import Model

LONGEST_STEP = 4.0  # in sample times. A longer one is a gap


def timing_labels(model: Model) -> tuple[str, ...]:
    """With a variable step, the seconds since the last sample. Of a resampled log:

    share    of its declared variance that averaging has left to each reading
    excess   variance that resampling has added to each reading
    spread   of each input about its mean over the sample, as a standard deviation
    doubt    of that mean, where the input was logged too seldom
    """
    if model.variable_step:
        return ("elapsed",)
    if not model.resampled:
        return ()
    kinds = {"share": model.outputs, "excess": model.outputs}
    pairs = (kinds | {"spread": model.inputs, "doubt": model.inputs}).items()
    return tuple(f"{kind}_{signal.name}" for kind, signals in pairs for signal in signals)


@lru_cache(maxsize=16)
def with_variable_step(model: Model) -> Model:
    if obstacle := variable_step_obstacle(model):
        raise InputError(*obstacle, model.source.place())
    return model if model.variable_step else replace(model, variable_step=True)


@lru_cache(maxsize=16)
def as_resampled(model: Model) -> Model:
    return model if model.resampled else replace(model, variable_step=False, resampled=True)


def variable_step_obstacle(model: Model) -> tuple[str, str] | None:
    """The cause and the cure, if this plant cannot be stepped by any time."""
    if model.discrete:
        return "a discrete model holds at its own sample time only", "Use --resample."
    if delayed := [x.name for x in (*model.inputs, *model.outputs) if x.delay]:
        cause = f"the delay of {delayed[0]} is counted in samples, so they must be evenly spaced"
        return cause, "Use --resample."
    return None
