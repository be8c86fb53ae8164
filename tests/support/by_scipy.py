"""Plants that SciPy integrates from equations in Python, so that symfdi has no part in them."""

import numpy as np
from scipy.integrate import solve_ivp

from symfdi.design.observers import build
from tests.support.diagnosing import alarmed, candidates


def path(rates, x0, period, samples, parts=1):
    """The state at each part of each sample. `rates(t, x, middle)` may jump between the parts."""
    states, span = [np.array(x0, float)], period / parts
    for k in range(samples * parts):
        ends = k * span, (k + 1) * span
        found = solve_ivp(rates, ends, states[-1], args=((k + 0.5) * span,), rtol=1e-8, atol=1e-10)
        states.append(found.y[:, -1])
    return np.array(states)


def noisy(values, noise, seed=0):
    return values + noise * np.random.default_rng(seed).standard_normal(np.shape(values))


def monitor(model, u, y, observer=None):
    return build(model, observer, backend="python").run(u, y)


def assert_told(run, fault, onset, start=0):
    """Judged and silent until the onset, never wrong after it, and isolated at the end."""
    assert set(run.status[start:onset]) == {"healthy"}
    assert not alarmed(run)[:start].any()
    assert run.candidates[alarmed(run), run.faults.index(fault)].all()
    assert (run.status[-1], candidates(run)) == ("isolated", {fault})
