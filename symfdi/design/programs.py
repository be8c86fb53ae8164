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
from codegen.targets.runtime import SAVE_FORMAT, BaseObserver, Run
from modelspec.numeric import Array


def finished(builder: Builder, name: str, reports: Mapping[str, Value]) -> Program:
    """It decides nothing. Every program reports `state`, `residuals` and `levels`."""
    builder.report_only(**reports)
    return builder.finish(name, Status.HEALTHY, np.zeros(len(builder.model.faults)))


def runner_class(program: Program, compiled: bool = True) -> type[BaseObserver]:
    """In C if that is wanted and there is a compiler, and else in Python."""
    if compiled:
        with suppress(CompilerError):
            return compiled_class(program)
    return python_class(program)


class Runner:
    """A program that is run many times, each from its start."""

    def __init__(self, program: Program, compiled: bool = True) -> None:
        self._kind = runner_class(program, compiled)
        self._last = self._kind()

    def run(
        self, parameters: Mapping[str, float], memories: Mapping[str, Array], *samples: Array
    ) -> Run:
        """With those of the parameters that it has, and with these columns in its memories."""
        wanted = {name: parameters.get(name, usual) for name, usual in self._kind.defaults.items()}
        if wanted != self._last.parameters:
            self._last = self._kind(wanted)
        columns = {name: column[:, None] for name, column in memories.items()}
        design = {"format": SAVE_FORMAT, "fingerprint": self._kind.fingerprint}
        self._last.restore(design | {"memories": columns})
        return self._last.run(*samples)
