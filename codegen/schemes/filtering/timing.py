"""The length of the last step, and what uneven or resampled samples leave uncertain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from codegen.program.builder import Builder
from codegen.program.operations import finite, maximum, stack, where
from codegen.program.values import Operand, Value, as_value
from codegen.schemes.filtering.integrators import exact_step
from modelspec.derivatives import linearisation
from modelspec.discretisation import discretise
from modelspec.numeric import to_finite_array
from modelspec.timeline import monitor_timeline
from modelspec.timing import LONGEST_STEP

_SHORTEST_STEP = 1e-3  # in sample times, so that an unknown input still has a direction
_MAY_HIDE_A_ROW = 1.5  # sample times

Delay = Callable[[str, Value, int], Value]


@dataclass(frozen=True)
class StepLength:
    ratio: Value | float  # to the sample time
    exact: tuple[Value, Value] | None = None  # Φ and Γ, where they change with the step


ONE_SAMPLE = StepLength(1.0)


class Timing:
    """For evenly spaced samples, every part is a constant that costs nothing."""

    def __init__(self, builder: Builder, delay: Delay) -> None:
        model, given = builder.model, builder.timing
        self.length = ONE_SAMPLE
        self.follows_on = as_value(1)  # from the last sample, with no gap
        self.share: Operand = 1.0
        self.excess: Operand = 0.0
        self.spread = self._doubt = as_value(np.zeros(len(model.inputs)))
        if model.variable_step:
            self._vary(builder, given * (1 / float(model.sample_time)))
        elif model.resampled:
            line, p, m = monitor_timeline(model), len(model.outputs), len(model.inputs)
            ages = [age + line.lag + 1 for age in line.input_ages[0]]
            aligned = stack(
                [
                    delay(f"timing_{k}", given[k], age)[age]
                    for k, age in enumerate([*line.waits, *line.waits, *ages, *ages])
                ]
            )
            aligned = where(finite(aligned), aligned, np.arange(len(aligned)) < p)
            self.share, self.excess = aligned[:p], aligned[p : 2 * p]
            self.spread, self._doubt = aligned[2 * p : 2 * p + m], aligned[2 * p + m :]

    @property
    def ratio(self) -> Value | float:
        return self.length.ratio

    @property
    def stretch(self) -> Value | float:
        """A factor for the errors that were worked out for one sample time."""
        return maximum(self.ratio, 1) if isinstance(self.ratio, Value) else 1.0

    def doubt(self, change: Value) -> Value:
        """Of the inputs' means over the last step, given by how much they have changed since."""
        if not isinstance(self.ratio, Value):
            return self._doubt
        return where(self.ratio > _MAY_HIDE_A_ROW, self.ratio - 1, 0) * change

    def _vary(self, builder: Builder, ratio: Value) -> None:
        model = builder.model
        self.follows_on = ((ratio >= 0) & (ratio <= LONGEST_STEP)).named("follows_on")
        ratio = where(self.follows_on, maximum(ratio, _SHORTEST_STEP), 1).named("step_ratio")
        self.length = StepLength(ratio)
        if (how := discretise(model)).method == "exact":
            A = as_value(to_finite_array(linearisation(model).A))
            exact = exact_step(A, ratio * float(model.sample_time), how.squarings)
            self.length = StepLength(ratio, exact)
