"""The generated C against CasADi's, and the generated Python against filterpy.

    python -m benchmarks.targets

It prints the tables of docs/deployment.md. Rivals take turns, and each one's best CPU time counts.
"""

import ctypes
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import tank_chain
from benchmarks.tank_chain import DEFAULT, PAPER, chain, samples
from codegen.schemes import design
from codegen.targets.c.compiling import load_library
from codegen.targets.c.dialect import PRECISIONS
from codegen.targets.c.files import c_files
from modelspec.numeric import Array
from symfdi.observers import build

FLAGS = ("-O2", "-march=native", "-fno-math-errno")
SIZES = (3, 10, 30)
ROUNDS = 200

# Both call a step that cannot be inlined, once a row, and leave the last estimate in x.
_OUR_LOOP = """
#include "chain.c"
static chain_t observer;
void start(void) { chain_init(&observer); }
void run(int rows, const double *U, const double *Y, double *x) {
    int (*volatile step)(chain_t *, const double *, const double *) = chain_step;
    for (int k = 0; k < rows; k++) step(&observer, U + k, Y + k * chain_N_OUTPUTS);
    memcpy(x, observer.state, sizeof observer.state);
}
"""
_PEER_LOOP = """
#include <string.h>
#include "peer.c"
enum {N = %d, M = (N + 1) / 2};
static double X[2][N], P[2][N * (N + 1) / 2], residual[M];
void start(void) {
    for (int j = 0, k = 0; j < N; k += N - j++) { X[0][j] = %r * (N - j); P[0][k] = %r; }
}
void run(int rows, const double *U, const double *Y, double *x) {
    __typeof__(peer_step) *volatile step = peer_step;
    for (int k = 0; k < rows; k++) {
        const double *arg[] = {X[k & 1], P[k & 1], U + k, Y + k * M};
        double *res[] = {X[~k & 1], P[~k & 1], residual};
        step(arg, res, 0, 0, 0);
    }
    memcpy(x, X[0], sizeof X[0]);
}
"""
_BUILD = """
import os
from benchmarks.tank_chain import DEFAULT, chain
from symfdi.observers import build
start = sum(os.times()[:4])
build(chain({n}, DEFAULT), backend="c")
print(sum(os.times()[:4]) - start)
"""


def best_times(rivals: Sequence[Callable[[], object]], rows: int) -> Array:
    """Seconds a row."""
    times = np.empty((ROUNDS, len(rivals)))
    for turn, k in np.ndindex(times.shape):
        start = time.process_time()
        rivals[k]()
        times[turn, k] = time.process_time() - start
    return times.min(axis=0) / rows


def compiled_loop(files: dict[str, str], n: int, rows: int) -> Callable[[], Array]:
    library, (U, Y), x = load_library(files, FLAGS), samples(n, rows), np.empty(n)
    library.start()

    def run() -> Array:
        library.run(rows, *(ctypes.c_void_p(array.ctypes.data) for array in (U, Y, x)))
        return x

    return run


def our_loop(n: int, options: str, rows: int) -> Callable[[], Array]:
    files = c_files(design(chain(n, options)).program, PRECISIONS["double"], "chain")
    texts = {"loop.c": _OUR_LOOP, "chain.c": files.source, "chain.h": files.header}
    return compiled_loop(texts, n, rows)


def peer_loop(n: int, rows: int) -> Callable[[], Array]:
    loop = _PEER_LOOP % (n, tank_chain.DROP, tank_chain.P0)
    return compiled_loop({"loop.c": loop, "peer.c": tank_chain.casadi_step(n)}, n, rows)


def c_times(n: int) -> Array:
    rows = 2 * (6000 // n)
    rivals = [peer_loop(n, rows), our_loop(n, PAPER, rows), our_loop(n, DEFAULT, rows)]
    np.testing.assert_allclose(rivals[1](), rivals[0](), rtol=1e-7, err_msg="not the same filter")
    return best_times(rivals, rows)


def python_times(n: int) -> Array:
    U, Y = samples(n, 300 // n)
    steps = [tank_chain.filterpy_step(chain(n, PAPER))]
    steps += [build(chain(n, options), backend="python").step for options in (PAPER, DEFAULT)]
    rows = list(U), list(Y)
    return best_times([lambda step=step: list(map(step, *rows)) for step in steps], len(Y))


def print_steps(peer: str, times: Callable[[int], Array]) -> None:
    print(f"\n| n | {peer} | The paper's filter | Default design |\n| --- | --- | --- | --- |")
    for n in SIZES:
        theirs, *ours = 1e6 * times(n)
        cells = [f"{mine:.3g} µs ({theirs / mine:.2f}× as fast)" for mine in ours]
        print(f"| {n} | {theirs:.3g} µs | {' | '.join(cells)} |", flush=True)


def print_builds() -> None:
    print("\n| n | CPU time from spec to compiled library | Peak memory of a process |")
    print("| --- | --- | --- |")
    for n in (30, 100):
        with tempfile.TemporaryDirectory() as cache:
            seconds = subprocess.check_output(
                [sys.executable, "-c", _BUILD.format(n=n)], env=os.environ | {"SYMFDI_CACHE": cache}
            )
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"| {n} | {float(seconds):.1f} s | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    print_builds()  # first, while no other child has set the peak of memory
    print_steps("CasADi", c_times)
    print_steps("filterpy", python_times)
