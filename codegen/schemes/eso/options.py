"""The keys of an `eso` observer."""

from typing import Annotated, Literal

from pydantic import Field

from codegen.schemes.base import NoiseOptions, NonNegative, Options, Positive

HIGHEST_ORDER = 8
Order = Annotated[int, Field(ge=1, le=HIGHEST_ORDER)]
FuzzySet = Literal[
    "positive",
    "small_positive",
    "large_positive",
    "negative",
    "small_negative",
    "large_negative",
    "zero",
]
Rule = Annotated[dict[str, FuzzySet], Field(min_length=1)]


class SchemeOptions(Options):
    bandwidth: Positive | None = Field(
        None, description="The observer's bandwidth, in rad/s; by default from the plant"
    )
    order: Order | list[Order] | dict[str, Order] | None = Field(
        None, description="Which derivative of each output the inputs and faults act on"
    )
    b0: float | list[list[float]] | dict[str, float | dict[str, float]] | None = Field(
        None,
        description="The inputs' gain on that derivative: a number, a row for each output, or a"
        " table by output and input",
    )
    use_model: bool | None = Field(
        None,
        description="Predict with the spec's dynamics, in place of the orders and b0; by default"
        " true unless those or a network are asked for, or the dynamics say no more than they do",
    )
    model_error: NonNegative | None = Field(
        None,
        description="With the model: the fraction by which each of its terms may be wrong; by"
        " default 0.2, or the largest `uncertainty` of a parameter if that is more",
    )
    b0_error: NonNegative = Field(
        1.0, description="Without the model: the true gain is within this multiple of b0 from b0"
    )
    plant_rate: NonNegative | None = Field(
        None,
        description="Without the model: the plant's fastest mode, in rad/s; by default from the"
        " dynamics, or else a tenth of the bandwidth",
    )
    rules: dict[str, Annotated[list[Rule], Field(min_length=1)]] = Field(
        {},
        description="For a fault, a list of fuzzy rules. Each says how outputs' total disturbances"
        " change: zero, positive or negative, the last two also with small_ or large_ in front",
    )
    confidence: float = Field(
        0.8, gt=0, lt=1, description="The confidence from which a fault is a candidate"
    )
    sizing: Literal["model", "network"] = Field(
        "model", description="What gives a fault's size: the equations, or a neural network"
    )
    seed: int = Field(0, ge=0, description="For the network's training runs and first weights")
    false_alarm_rate: float = NoiseOptions.model_fields["false_alarm_rate"]  # type: ignore[assignment]
    threshold_scale: Positive | dict[str, Positive] = Field(
        1.0, description="A factor on the thresholds: for all outputs, or for each by its name"
    )
