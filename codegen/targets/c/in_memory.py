"""Any step program, compiled from the generated C and run from Python."""

import ctypes
from collections.abc import Sequence
from ctypes import c_size_t, c_void_p
from itertools import accumulate, pairwise

import numpy as np

from codegen.program.lowering.costs import Costs
from codegen.program.lowering.lowered import Lowered
from codegen.program.program import Program
from codegen.targets.c.compiling import FLAGS, CompilerError, load_library
from codegen.targets.c.dialect import PRECISIONS, PrecisionName
from codegen.targets.c.files import CFiles, c_files
from codegen.targets.c.printer import COSTS
from codegen.targets.description import attributes, runtime_class
from codegen.targets.runtime import BaseObserver, Run, from_layout, to_layout

_PREFIX = "observer"
_ROWS_IN_A_CALL = 16384  # Ctrl-C is heard between calls
_BATCH = """
#include "observer.c"

size_t observer_size(void) {{ return sizeof(observer_t); }}

int observer_take(observer_t *observer, const double *u, const double *y)
{{
    return observer_step(observer, u, y{elapsed});
}}

void observer_run(observer_t *observer, size_t first, size_t stop, const double *U,
                  const double *Y, signed char *codes, unsigned char *candidates, int *likeliest,
                  double **reports)
{{
    for (size_t row = first; row < stop; row++) {{
        codes[row] = (signed char)observer_take(observer, U + row * {inputs}, Y + row * {outputs});
        memcpy(candidates + row * {faults}, observer->candidates, {faults});
        likeliest[row] = observer->likeliest;
{reports}
    }}
}}
"""
_REPORT = "        for (int k = 0; k < {1}; k++) reports[{0}][row * {1} + k] = observer->{2}[k];"


class CompiledObserver(BaseObserver):
    """Its memory is the C struct. `run` releases the interpreter's lock."""

    _library: ctypes.CDLL
    _struct: np.dtype
    _edges: list[int]  # of the memories in the struct's array
    _kept: np.ndarray  # which of all their entries that array holds

    def _start(self) -> None:
        self._data = np.zeros(1, self._struct)
        self._address = c_void_p(self._data.ctypes.data)
        self._data["parameters"][0, : len(self._parameters)] = list(self._parameters.values())
        self._library.observer_apply_parameters(self._address)
        self._candidates = self._data["candidates"][0, : len(self.faults)]
        self._likeliest = self._data["likeliest"][0]
        self._reports = [self._data[name][0, : len(x)] for name, x in self.labels.items()]

    def _step(self, u: list[float], y: list[float]) -> tuple:
        samples = [(ctypes.c_double * len(values))(*values) for values in (u, y)]
        code = self._library.observer_take(self._address, *samples)
        reports = tuple(report.copy() for report in self._reports)
        return code, self._candidates.tolist(), self._likeliest[0], reports

    def _fill(self, run: Run, U: np.ndarray, Y: np.ndarray) -> None:
        samples = [x if x.flags.c_contiguous and x.flags.aligned else x.copy() for x in (U, Y)]
        arrays = [*samples, run.codes, run.candidates, run.likeliest_codes]
        addresses = [c_void_p(array.ctypes.data) for array in arrays]
        reports = (c_void_p * len(run._values))(*(report.ctypes.data for report in run._values))
        for first in range(0, len(Y), _ROWS_IN_A_CALL):
            rows = c_size_t(first), c_size_t(min(first + _ROWS_IN_A_CALL, len(Y)))
            self._library.observer_run(self._address, *rows, *addresses, reports)

    def _remember(self, matrices: list[np.ndarray]) -> None:
        entries = np.concatenate([np.zeros(0), *matrices], axis=None)
        self._data["memory"][0, : self._edges[-1]] = entries[self._kept]

    def _recall(self) -> list[np.ndarray]:
        kept = zip(self._memories.values(), self._memory_parts(), strict=True)
        return [from_layout(layout, part, first.shape) for (layout, first), part in kept]

    def _memory_parts(self) -> list[np.ndarray]:
        return [self._data["memory"][0, start:end] for start, end in pairwise(self._edges)]


def compiled_class(
    program: Program,
    precision: PrecisionName = "double",
    flags: Sequence[str] = FLAGS,
    costs: Costs = COSTS,
) -> type[BaseObserver]:
    """Raises `CompilerError` where there is no compiler that works."""
    files = c_files(program, PRECISIONS[precision], _PREFIX, costs)
    texts = {"batch.c": _batch(files), "observer.c": files.source, "observer.h": files.header}
    library = load_library(texts, flags)
    library.observer_size.restype = c_size_t
    if library.observer_size() != files.struct.itemsize:
        raise CompilerError(
            "the compiler lays out structs in an unusual way", "Take such options out of CC."
        )
    sizes = [form.size for _, form in files.lowered.memories]
    compiled = {"_library": library, "_struct": files.struct, "_edges": [0, *accumulate(sizes)]}
    compiled["_kept"] = _kept_entries(files.lowered)
    return type(
        "Observer", (CompiledObserver, runtime_class(program)), attributes(files.lowered) | compiled
    )


def _kept_entries(lowered: Lowered) -> np.ndarray:
    kept, start = [np.zeros(0)], 0
    for memory, form in lowered.memories:
        places = start + np.arange(memory.initial.size).reshape(memory.initial.shape)
        kept.append(np.ravel(to_layout(form.layout, places)))
        start += places.size
    return np.concatenate(kept).astype(int)


def _batch(files: CFiles) -> str:
    program = files.lowered.program
    reports = [_REPORT.format(k, len(r.labels), r.name) for k, r in enumerate(program.reports)]
    return _BATCH.format(
        inputs=len(program.u) + len(program.timing),
        elapsed=f", u[{len(program.u)}]" * program.model.variable_step,
        outputs=len(program.y),
        faults=len(program.candidates),
        reports="\n".join(reports),
    )
