"""The Python targets as classes, with no file between."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.lowered import EPSILON, lower
from codegen.program.lowering.translation import Call
from codegen.program.program import Program
from codegen.targets.description import attributes
from codegen.targets.python import helpers
from codegen.targets.python.printer import COSTS, PythonPrinter
from codegen.targets.runtime import BaseObserver
from modelspec.numeric import Array, lambdify


def python_class(
    program: Program, lambdified: bool = False, costs: Costs = COSTS, epsilon: float = EPSILON
) -> type[BaseObserver]:
    """What the generated module would be or, if `lambdified`, with SymPy's own model functions."""
    lowered = lower(program, costs, epsilon, calls=lambdified)
    printer = PythonPrinter(lowered)
    code = compile("\n".join(printer.functions()), f"<observer of {program.model.name!r}>", "exec")
    namespace = vars(helpers) | {name: _lambdified(call) for name, call in printer.calls.items()}
    exec(code, namespace)
    functions = {name: staticmethod(namespace[name]) for name in ("_prepare", "_advance")}
    return type("Observer", (BaseObserver,), attributes(lowered) | functions)


def _lambdified(call: Call) -> Callable[[Sequence[float]], Array]:
    function = lambdify([call.symbols], call.expressions)

    def evaluate(values: Sequence[float]) -> Array:
        return np.array(function(np.array(values, dtype=float)), dtype=float)[:, None]

    return evaluate
