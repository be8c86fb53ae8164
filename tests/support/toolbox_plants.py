"""Plants from the literature that the peer toolboxes use as examples."""

from functools import cache

import numpy as np

from modelspec.reading import loads

# Krysander and Frisk (2008). Further faults can be appended.
FIVE_LAGS = """
name = "lags"
sample_time = 0.01
inputs = ["u"]
[dynamics]
x1 = "-x1 + x2 + x5"
x2 = "-2*x2 + x3 + x4"
x3 = "-3*x3 + x5 + f1 + f2"
x4 = "-4*x4 + x5 + f3"
x5 = "-5*x5 + u + f4"
[candidate_sensors]
s1 = "x1"
s2 = "x2"
s3 = "x3"
s4 = "x4"
s5 = "x5"
[faults]
f1 = {}
f2 = {}
f3 = {}
f4 = {}
"""


def linear_spec(noise=1e-3, **matrices):
    lines = ['name = "plant"', "sample_time = 0.05", "[linear]"]
    lines += [f"{name} = {np.asarray(x).tolist()}" for name, x in matrices.items() if np.size(x)]
    lines += [
        "[outputs]",
        *(f"y{k + 1} = {{ noise = {noise} }}" for k in range(len(matrices["C"]))),
    ]
    return "\n".join(lines) + "\n"


@cache
def yuan(more=""):
    """Yuan, Vansteenkiste and Wen (1997): four tanks in a row, with leaks and clogs."""
    A = np.diag([-1, -2, -2, -2]) + np.eye(4, k=1) + np.eye(4, k=-1)
    F = np.hstack([np.eye(4), np.eye(4) - np.eye(4, k=-1)])
    return loads(linear_spec(A=A, B=np.eye(4, 1), C=np.eye(4)[[0, 2, 3]], F=F) + more)
