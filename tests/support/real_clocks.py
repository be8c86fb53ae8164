"""A lag and a mass on a spring, integrated exactly from row to row at any time stamps."""

from functools import cache

import numpy as np
from scipy.linalg import expm

from modelspec.reading import loads

NOISE = 0.02
PLANTS = {
    "lag": (["(u - a)/30"], ["a", "a"], [[-1 / 30]], [1 / 30], [[1], [1]], [0, 0]),
    "spring": (
        ["b", "0.3*(u - a) - 0.2*b"],
        ["a", "0.3*(u - a) - 0.2*b"],
        [[0, 1], [-0.3, -0.2]],
        [0, 0.3],
        [[1, 0], [-0.3, -0.2]],
        [0, 0.3],
    ),
}
INPUTS = {
    "smooth": lambda t: 20 * np.sin(t / 20),
    "steps": lambda t: 10.0 * (np.floor(t / 17.37) % 3),
    "pulses": lambda t: 10.0 * (t % 0.5 < 0.25 + 0.15 * np.sin(t / 30)),
}


def spec(plant, top=""):
    dynamics, outputs, *_ = PLANTS[plant]
    lines = [f'name = "{plant}"', "sample_time = 1", top, "[inputs]", "u = {}", "[states]"]
    lines += [f"{x} = {{ range = [-50, 50] }}" for x in "ab"[: len(dynamics)]]
    lines += ["[faults]", 'bias = { sensor = "y1" }', 'drift = { sensor = "y2" }', "[dynamics]"]
    lines += [f'{x} = "{rate}"' for x, rate in zip("ab", dynamics, strict=False)]
    lines += ["[outputs]"]
    lines += [f'y{k} = {{ equation = "{y}", noise = {NOISE} }}' for k, y in enumerate(outputs, 1)]
    return "\n".join(lines) + "\n"


@cache
def model(plant):
    return loads(spec(plant))


def stamps(shortest, longest, duration=300, seed=0):
    count = int(2 * duration / (shortest + longest))
    return np.append(0, np.cumsum(np.random.default_rng(seed).uniform(shortest, longest, count)))


def log(plant, time, drive="smooth", seed=0, noise=NOISE):
    A, B, C, D = (np.array(matrix, float) for matrix in PLANTS[plant][2:])
    n, u = len(A), INPUTS[drive](time)
    steps = expm(np.block([[A, B[:, None]], [np.zeros(n + 1)]]) * np.diff(time)[:, None, None])
    x = np.zeros((len(time), n))
    for k, step in enumerate(steps):
        x[k + 1] = step[:n, :n] @ x[k] + step[:n, n] * u[k]
    y = np.random.default_rng(seed).normal(x @ C.T + np.outer(u, D), noise)
    return {"time": time, "u": u, "y1": y[:, 0], "y2": y[:, 1]}
