"""Linear models straight from matrices, and the public benchmark questions as such models."""

import json
from fractions import Fraction

import numpy as np
import sympy as sp

from modelspec.model import Disturbance, Fault, Model, Output, State


def linear_model(A, C, E=None, G=None, F=None, Fy=None, discrete=False):
    """dx/dt = A x + E d + F f and y = C x + G d + Fy f, with signals x1…, y1…, d1… and f1…."""
    A, C = sp.Matrix(A), sp.Matrix(C)

    def pair(in_dynamics, in_outputs):
        given = [sp.Matrix(block) for block in (in_dynamics, in_outputs) if block is not None]
        width = given[0].cols if given else 0
        return [
            sp.zeros(rows, width) if block is None else sp.Matrix(block)
            for block, rows in ((in_dynamics, A.rows), (in_outputs, C.rows))
        ]

    def named(prefix, count):
        return [sp.Symbol(f"{prefix}{k + 1}", real=True) for k in range(count)]

    (E, G), (F, Fy) = pair(E, G), pair(F, Fy)
    x, d, f = named("x", A.rows), named("d", E.cols), named("f", F.cols)

    def equations(*blocks):
        rows = sp.Matrix.hstack(*blocks).tolist()
        return [sp.Add(*(a * s for a, s in zip(row, x + d + f, strict=True) if a)) for row in rows]

    return Model(
        name="plant",
        sample_time=sp.Rational(1, 10),
        discrete=discrete,
        states=tuple(
            State(name=s.name, symbol=s, equation=equation)
            for s, equation in zip(x, equations(A, E, F), strict=True)
        ),
        outputs=tuple(
            Output(name=s.name, symbol=s, equation=equation)
            for s, equation in zip(named("y", C.rows), equations(C, G, Fy), strict=True)
        ),
        disturbances=tuple(Disturbance(name=s.name, symbol=s) for s in d),
        faults=tuple(Fault(name=s.name, symbol=s) for s in f),
    )


def benchmark_questions(plants_path, verdicts_path, decades=0):
    """Each question with its exact (A, C, E), states and outputs rescaled by up to 10^±decades."""
    plants = json.loads(plants_path.read_text(), parse_float=Fraction)
    random = np.random.default_rng(decades)

    def units(count):
        powers = random.integers(-decades, decades + 1, count)
        return np.array([Fraction(10) ** int(power) for power in powers])

    for question in json.loads(verdicts_path.read_text()):
        A, B, C = (np.array(plants[question["plant"]][name], dtype=object) for name in "ABC")
        source = B if question["through"] == "input" else np.eye(len(A), dtype=int).astype(object)
        C, E = C[question["sensors"]], source[:, question["index"]]
        x, y = units(len(A)), units(len(C))
        yield question, (x[:, None] * A / x, y[:, None] * C / x, x[:, None] * E)


def same_zeros(found, expected, tolerance=1e-8):
    """Whether two lists of complex numbers agree with multiplicity, in any order."""
    left = list(found)
    for zero in expected:
        nearest = min(left, key=lambda other: abs(other - zero), default=None)
        if nearest is None or abs(nearest - zero) > tolerance * max(abs(zero), 1e-3):
            return False
        left.remove(nearest)
    return not left


def slycot_zeros(A, C, E, G):
    """The invariant zeros by SLICOT's AB08ND, in floating point."""
    from scipy.linalg import eigvals
    from slycot import ab08nd

    sizes = len(A), E.shape[1], len(C)
    count, *_, first, second = ab08nd(*sizes, A, E, C, G, ldwork=10 * sum(sizes))
    return eigvals(first[:count, :count], second[:count, :count]) if count else np.zeros(0)
