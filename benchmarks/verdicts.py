"""Exact verdicts beside floating-point ones: wrong answers, and CPU time.

python -m benchmarks.verdicts [FOLDER with ctdsx-plants.json and ctdsx-verdicts.json]
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import sympy as sp

from modelspec.analysis import check
from modelspec.analysis.decoupling import decoupling
from modelspec.model import names
from tests.support.data import ROOT
from tests.support.linear_models import benchmark_questions, linear_model, same_zeros, slycot_zeros

LARGEST_PLANT = "b767_flutter"


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def exact(model):
    return decoupling(model, names(model.disturbances))


def rank_fails(C, E):
    return np.linalg.matrix_rank(C @ E) != np.linalg.matrix_rank(E)


def by_numpy(A, C, E):
    """Chen's Theorem 1 as it is usually coded, with a Popov–Belevitch–Hautus test."""
    if rank_fails(C, E):
        return "rank"
    A1 = A - E @ np.linalg.pinv(C @ E) @ C @ A
    pencils = (
        np.vstack([mode * np.eye(len(A)) - A1, C])
        for mode in np.linalg.eigvals(A1)
        if mode.real > -1e-9
    )
    return "zeros" if any(np.linalg.matrix_rank(pencil) < len(A) for pencil in pencils) else "ok"


def by_slycot(A, C, E):
    if rank_fails(C, E):
        return "rank"
    zeros = slycot_zeros(A, C, E, np.zeros((len(C), E.shape[1])))
    return "ok" if all(zeros.real < -1e-9) else "zeros"


def as_floats(matrices):
    return [np.array(matrix, dtype=float) for matrix in matrices]


def public_questions(folder):
    files = folder / "ctdsx-plants.json", folder / "ctdsx-verdicts.json"
    print("Wrong verdicts of 288, and the slowest question on the 55-state plant")
    print("units   symfdi  NumPy  slycot  verdict (s)  whole check (s)  slycot (s)")
    for decades in (0, 2, 4, 6):
        wrong, slowest = Counter(), np.zeros(3)
        for question, matrices in benchmark_questions(*files, decades):
            answer, seconds = timed(exact, linear_model(*matrices))
            peer, peer_seconds = timed(by_slycot, *as_floats(matrices))
            zeros = [complex(*zero) for zero in question["zeros"]]
            right = answer.verdict == question["verdict"] and answer.grade == "proved"
            wrong["symfdi"] += not (right and same_zeros(answer.invariant_zeros, zeros))
            wrong["NumPy"] += by_numpy(*as_floats(matrices)) != question["verdict"]
            wrong["slycot"] += peer != question["verdict"]
            if question["plant"] == LARGEST_PLANT:
                whole = timed(check, linear_model(*matrices))[1]
                slowest = np.maximum(slowest, (seconds, whole, peer_seconds))
        counts = f"{wrong['symfdi']:6}  {wrong['NumPy']:5}  {wrong['slycot']:6}"
        print(
            f"1e±{decades}    {counts}  {slowest[0]:11.2f}  {slowest[1]:15.2f}  {slowest[2]:10.4f}"
        )


def chain(n, sensors, coupling):
    """Diffusion along a line, disturbed at its first state."""
    A = sp.zeros(n)
    for i in range(n - 1):
        A[i : i + 2, i : i + 2] += coupling(i) * sp.Matrix([[-1, 1], [1, -1]])
    A[-1, -1] -= 1
    return A, sp.eye(n)[list(sensors), :], sp.eye(n)[:, 0]


def dense(n, sensors):
    """Entries of four digits."""
    random = np.random.default_rng(n)
    shapes = (n, n), (sensors, n), (n, 1)
    return [sp.Matrix(random.integers(-9999, 10000, shape)) / 1000 for shape in shapes]


FAMILIES = {
    "chain, 2 sensors": lambda n: chain(n, (0, n // 2), lambda i: sp.Rational(100 + i, 100)),
    "chain, n − 1 zeros": lambda n: chain(n, (0,), lambda i: sp.Rational(100 + i, 100)),
    "chain of square roots, n − 1 zeros": lambda n: chain(n, (0,), lambda i: sp.sqrt(2 + i)),
    "dense, 3 sensors": lambda n: dense(n, 3),
    "dense, n − 1 zeros": lambda n: dense(n, 1),
}


def growth():
    print("\nSeconds for one verdict (and for slycot's); * marks one that is not proved")
    orders = (25, 50, 100, 200)
    print(f"{'states':36}" + "".join(f"{n:>18}" for n in orders))
    for family, make in FAMILIES.items():
        print(f"{family:36}", end="")
        for matrices in map(make, orders):
            answer, seconds = timed(exact, linear_model(*matrices))
            peer_seconds = timed(by_slycot, *as_floats(matrices))[1]
            mark = "" if answer.grade == "proved" else "*"
            print(f"{mark}{seconds:.2f} ({peer_seconds:.4f})".rjust(18), end="", flush=True)
        print()


if __name__ == "__main__":
    check(linear_model([[-1]], [[1]], [[1]]))  # imports are not part of a question
    by_slycot(*as_floats(([[-1]], [[1]], [[1]])))
    public_questions(Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared" / "data")
    growth()
