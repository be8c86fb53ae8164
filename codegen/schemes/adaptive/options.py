"""The keys of an `[observers.NAME]` table with `scheme = "adaptive"`."""

from typing import Annotated, Literal

from pydantic import Field

from codegen.schemes.base import NonNegative, Options

MOST_CENTRES = 4096

Bound = NonNegative | str
Points = Annotated[int, Field(ge=1)]


class SchemeOptions(Options):
    persistence: int = Field(
        1, ge=1, le=1000, description="Samples in a row that a threshold must be crossed to count"
    )
    output_bound: Bound | list[Bound] | dict[str, Bound] | None = Field(
        None,
        description="The largest error of each measurement: a number, or an expression of the"
        " states, inputs and parameters; by default `noise_bound` times its `noise`",
    )
    state_bound: Bound | list[Bound] | dict[str, Bound] | None = Field(
        None,
        description="The most that unmodelled effects add to each state in one sample: a number"
        " or an expression; by default `noise_bound` times its `noise`",
    )
    noise_bound: float = Field(
        6.0, gt=0, description="How many standard deviations a declared noise stays within"
    )
    split: Literal["tangent", "linear_terms"] = Field(
        "tangent",
        description="The linear part A: the Jacobian at the nominal point (`tangent`), or only the"
        " terms written as linear (`linear_terms`)",
    )
    L: list[list[float]] | None = Field(
        None,
        description="The observer gain of every estimator, a row for each state and a column for"
        " each output; by default each gets its own, from the bounds",
    )
    learning_rate: float = Field(
        0.1, gt=0, le=1, description="The share of a residual that is learnt in one sample"
    )
    scenario: str | None = Field(
        None,
        description="The scenario along which `check` finds the smallest certain faults; by default"
        " `healthy`, or else the first",
    )
    grid: Points | dict[str, Points] | None = Field(
        None,
        description="The RBF network's centres along each state and input, as one number or by"
        f" name, and at most {MOST_CENTRES} in all; by default 3 along each of up to five signals",
    )
