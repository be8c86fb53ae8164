"""Step programs that compute something other than a diagnosis."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from codegen.program.builder import Builder
from codegen.program.program import Program, Status
from codegen.program.values import Value
from codegen.targets.c.compiling import CompilerError
from codegen.targets.c.in_memory import compiled_class
from codegen.targets.python.in_memory import python_class
from codegen.targets.runtime import BaseObserver


def finished(builder: Builder, name: str, reports: Mapping[str, Value]) -> Program:
    """It decides nothing. Every program reports `state`, `residuals` and `levels`."""
    for report, value in reports.items():
        builder.report(report, report, [str(index) for index in range(len(value))], value)
    return builder.finish(name, Status.HEALTHY, np.zeros(len(builder.model.faults)))


def runner_class(program: Program, compiled: bool = True) -> type[BaseObserver]:
    """In C if that is wanted and there is a compiler, and else in Python."""
    if compiled:
        with suppress(CompilerError):
            return compiled_class(program)
    return python_class(program)
