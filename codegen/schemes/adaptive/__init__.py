"""The adaptive estimator bank of Ferrari, Parisini and Polycarpou.

Its thresholds are worst-case bounds: while the plant keeps within the declared uncertainty, no
alarm is false, and no fault that has a range is ruled out wrongly.
"""

from codegen.schemes.adaptive.approximator import read_grid
from codegen.schemes.adaptive.bank import build_program
from codegen.schemes.adaptive.conditions import findings
from codegen.schemes.adaptive.estimators import design_estimators
from codegen.schemes.adaptive.options import SchemeOptions
from codegen.schemes.base import Design
from modelspec.model import Model, ObserverSpec

__all__ = ["SchemeOptions", "design", "findings"]


def design(model: Model, spec: ObserverSpec, options: SchemeOptions) -> Design:
    estimators = design_estimators(model, spec, options)
    grid = read_grid(estimators.premises, spec, estimators.detector)
    gains = {
        hypothesis.name: {
            "A": hypothesis.step.transition,
            "C": hypothesis.outputs.linear,
            "L": hypothesis.L,
            "alpha": hypothesis.decay.alpha,
            "delta": hypothesis.decay.delta,
        }
        for hypothesis in (estimators.detector, *estimators.isolators)
    }
    return Design(build_program(estimators, grid), gains)
