"""The Python targets as classes, with no file between."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.lowered import EPSILON, lower
from codegen.program.lowering.translation import Evaluation
from codegen.program.program import Program
from codegen.targets.description import attributes, runtime_class
from codegen.targets.python import helpers
from codegen.targets.python.printer import COSTS, PythonCode
from codegen.targets.runtime import BaseObserver
from modelspec.numeric import Array, lambdify


def python_class(
    program: Program, lambdified: bool = False, costs: Costs = COSTS, epsilon: float = EPSILON
) -> type[BaseObserver]:
    """Generated Python in a fast form or, if `lambdified`, with SymPy's own model functions."""
    lowered = lower(program, costs, epsilon, evaluated=lambdified)
    printed = PythonCode(lowered)
    code = compile("\n".join(printed.lines), f"<observer of {program.model.name!r}>", "exec")
    namespace = vars(helpers) | {name: _lambdified(x) for name, x in printed.evaluations.items()}
    exec(code, namespace)
    functions = {name: staticmethod(namespace[name]) for name in ("_prepare", "_advance")}
    return type("Observer", (runtime_class(program),), attributes(lowered) | functions)


def _lambdified(wanted: Evaluation) -> Callable[[Sequence[float]], Array]:
    function = lambdify([wanted.symbols], wanted.expressions)

    def evaluate(values: Sequence[float]) -> Array:
        return np.array(function(np.array(values, dtype=float)), dtype=float)[:, None]

    return evaluate
