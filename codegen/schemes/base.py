"""What every scheme takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from codegen.program.builder import Builder
from codegen.program.program import Program
from codegen.program.values import Value
from codegen.schemes.filtering.sample import in_range
from modelspec.analysis.choice import Choice
from modelspec.errors import DesignError, SpecError, suggest
from modelspec.model import Model, ObserverSpec, names
from modelspec.numeric import Array

TimeScale = Literal["energy", "fast", "drift", "slow"]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


@dataclass(frozen=True)
class Design:
    """A step program, and the constant gains of its filters under the paper's letters."""

    program: Program
    gains: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    choice: Choice | None = None  # where `auto` made it


class Options(BaseModel):
    """The keys of an `[observers.NAME]` table that every scheme takes."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )

    description: str = ""
    latch: bool = Field(False, description="Keep an alarm until the observer is reset")
    persistence: int = Field(
        3, ge=1, le=1000, description="Samples in a row that a test must fail to count"
    )
    clear_after: int = Field(
        20,
        ge=1,
        le=1_000_000,
        description="Samples in a row under the thresholds that end an alarm",
    )


class NoiseOptions(Options):
    """The further keys of schemes whose thresholds come from the noise."""

    false_alarm_rate: float = Field(
        1e-8, ge=1e-15, le=0.02, description="Chance, in each healthy sample, that an alarm starts"
    )
    max_faults: int = Field(1, ge=1, le=2, description="2 also names pairs of faults")
    averaging: int = Field(
        16, ge=2, le=1000, description="Samples over which a small fault's evidence adds up"
    )
    spread: dict[str, dict[str, dict[TimeScale, Positive]]] = Field(
        {},
        description="By filter, direction and time scale (energy, fast, drift or slow): how far a"
        " healthy residual spreads, over what the declared noise gives. `calibrate` writes it",
    )
    threshold_scale: Positive | dict[str, Positive] = Field(
        1.0, description="A factor on the thresholds: for all tests, or for each by its name"
    )
    drift_scale: Positive | dict[str, Positive] = Field(
        1.0, description="A further factor, only on the test for small lasting faults"
    )
    energy_scale: Positive | dict[str, Positive] = Field(
        1.0, description="A further factor, only on the test for brief or oscillating faults"
    )


OptionsT = TypeVar("OptionsT", bound=BaseModel)


def read_options(kind: type[OptionsT], model: Model, spec: ObserverSpec) -> OptionsT:
    try:
        return kind.model_validate(dict(spec.options))
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0]) if problem["loc"] else ""
        if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
            cause = f"the scheme '{spec.scheme}' has no option '{key}'"
            raise option_error(model, spec, key, cause, suggest(key, kind.model_fields)) from None
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "this should")
        meaning = key in kind.model_fields and kind.model_fields[key].description
        raise option_error(
            model, spec, key, cause, f"{key}: {meaning}." if meaning else ""
        ) from None


def option_error(
    model: Model, spec: ObserverSpec, key: str, cause: str, cure: str = ""
) -> SpecError:
    return model.source.error(("observers", spec.name, *([key] if key else [])), cause, cure)


def cannot_build(model: Model, spec: ObserverSpec, cause: str, cure: str = "") -> DesignError:
    return DesignError(
        cause, cure, model.source.place(("observers", spec.name) if model.observers else ())
    )


def report_state(builder: Builder, x: Value) -> None:
    states = builder.model.states
    builder.report("state", "the estimated state", names(states), in_range(x, states))


def report_predictions(builder: Builder, outputs: Value) -> None:
    meaning = "each output as the observer expects it of a healthy plant"
    builder.report("predictions", meaning, names(builder.model.outputs), outputs)


def per_signal(
    model: Model, spec: ObserverSpec, key: str, given: Any, names: Sequence[str], default: Any
) -> Array:
    """An option that is one number for all, a list in the spec's order, or a table by name."""
    values = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if isinstance(given, Mapping):
        for name, value in given.items():
            if name not in names:
                raise option_error(
                    model, spec, key, f"'{name}' does not belong here", suggest(name, names)
                )
            values[names.index(name)] = value
    elif isinstance(given, Sequence) and len(given) != len(names):
        cause = f"it lists {len(given)} values for {len(names)} signals"
        raise option_error(model, spec, key, cause, f"Give one for each of: {', '.join(names)}.")
    elif given is not None:
        values[:] = given
    return values
