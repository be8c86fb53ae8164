"""The generated C against CasADi's, and the generated Python against filterpy.

    python -m benchmarks.targets

It prints the tables of docs/deployment.md. Rivals take turns, and each one's best CPU time counts.
"""

import ctypes
import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from benchmarks import tank_chain
from benchmarks.tank_chain import DEFAULT, PAPER, Chain, DiscreteChain
from codegen.schemes import design
from codegen.targets.c.compiling import load_library
from codegen.targets.c.dialect import PRECISIONS
from codegen.targets.c.files import c_files
from codegen.targets.c.printer import COSTS
from modelspec.numeric import Array
from symfdi.deployment.generating import Goal, costs_for, generate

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
from benchmarks.tank_chain import DEFAULT, Chain
from symfdi.design.observers import build
start = sum(os.times()[:4])
build(Chain({n}).model(DEFAULT), backend="c")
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


def compiled_loop(files: dict[str, str], chain: Chain, rows: int) -> Callable[[], Array]:
    library, (U, Y), x = load_library(files, FLAGS), chain.samples(rows), np.empty(chain.n)
    library.start()

    def run() -> Array:
        library.run(rows, *(ctypes.c_void_p(array.ctypes.data) for array in (U, Y, x)))
        return x

    return run


def our_loop(chain: Chain, options: str, rows: int, goal: Goal = "speed") -> Callable[[], Array]:
    program = design(chain.model(options)).program
    files = c_files(program, PRECISIONS["double"], "chain", costs_for(COSTS, goal))
    texts = {"loop.c": _OUR_LOOP, "chain.c": files.source, "chain.h": files.header}
    return compiled_loop(texts, chain, rows)


def peer_loop(chain: Chain, rows: int) -> Callable[[], Array]:
    loop = _PEER_LOOP % (chain.n, tank_chain.DROP, tank_chain.P0)
    return compiled_loop({"loop.c": loop, "peer.c": tank_chain.casadi_step(chain)}, chain, rows)


def c_times(chain: Chain) -> Array:
    rows = 2 * (6000 // chain.n)
    rivals = [peer_loop(chain, rows), *(our_loop(chain, x, rows) for x in (PAPER, DEFAULT))]
    times = best_times([*rivals, our_loop(chain, DEFAULT, rows, "size")], rows)
    # By now both have forgotten their start, where only the peer predicts.
    np.testing.assert_allclose(rivals[1](), rivals[0](), rtol=1e-7, err_msg="not the same filter")
    return times


def python_times(chain: Chain) -> Array:
    U, Y = chain.samples(90 // chain.n)
    steps = [tank_chain.filterpy_step(chain)]
    for options, goal in ((PAPER, "speed"), (DEFAULT, "speed"), (DEFAULT, "size")):
        with tempfile.TemporaryDirectory() as folder:
            (path,) = generate(chain.model(options), folder, optimize=goal).paths
            steps.append(runpy.run_path(path)["Observer"]().step)
    rows = list(U), list(Y)
    return best_times([lambda step=step: list(map(step, *rows)) for step in steps], len(Y))


def print_steps(peer: str, times: Callable[[Chain], Array], kinds: Sequence[type[Chain]]) -> None:
    print(f"\n| Plant | n | {peer} | The paper's filter | Default design | The same, small |")
    print("| --- " * 6 + "|")
    for kind, n in product(kinds, SIZES):
        theirs, *ours = 1e6 * times(kind(n))
        cells = " | ".join(f"{mine:.3g} µs ({theirs / mine:.2f})" for mine in ours)
        name = "continuous" if kind is Chain else "discrete"
        print(f"| {name} | {n} | {theirs:.3g} µs | {cells} |", flush=True)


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
    print_steps("CasADi", c_times, (Chain, DiscreteChain))
    print_steps("filterpy", python_times, (Chain,))
