"""A first-order plant with wrong guesses, and its logs in closed form."""

import numpy as np
from scipy.signal import lfilter

LAG = """# A lag.
name = "lag"
sample_time = 0.1

[parameters]
gain = 4 # a guess
tau = { value = 0.5, unit = "s" }
twice = "2*tau"
idle = 1

[inputs]
u = {}

[states]
x = 0 # at rest

[dynamics]
x = "2*(gain*u - x)/twice"

[outputs]
y = "x" # the only sensor
"""


def lag_log(samples, seed=0, colour=0.0):
    random, pole = np.random.default_rng(seed), np.exp(-0.1)
    u = np.repeat(random.normal(size=samples // 25), 25)
    noise = lfilter([0.02], [1, -colour], random.normal(size=samples))
    y = lfilter([0, 2 * (1 - pole)], [1, -pole], u) + noise
    return {"time": 0.1 * np.arange(samples), "u": u, "y": y}
