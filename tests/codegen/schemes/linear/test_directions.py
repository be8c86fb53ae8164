"""Isolation by the direction of a detection filter's residual, on a plant that SciPy samples."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import symfdi
from symfdi.design.observers import designed
from tests.support.diagnosing import alarmed, candidates, replay

A = np.array([[-1, 2, 0], [-2, -1, 1], [0, 1, -3]])
SUBSTEPS = 10


@cache
def model(isolation):
    return symfdi.loads(f"""
        name = "plant"
        sample_time = 0.1
        linear = {{ A = {A.tolist()}, C = {np.eye(3).tolist()}, F = [[1, 0], [0, 1], [0, 0]] }}
        outputs = {{ y1.noise = 1e-4, y2.noise = 1e-4, y3.noise = 1e-4 }}
        faults = {{ f1 = {{}}, f2 = {{}}, bias.sensor = "y3" }}
        observers.main = {{ scheme = "detection_filter", isolation = "{isolation}" }}
    """)


def outputs(faults, samples=300):
    """From a first estimate that is 100,000 deviations off; `faults` is a function of samples."""
    step = expm(np.block([[A, np.eye(3, 2)], [np.zeros((2, 5))]]) * 0.1 / SUBSTEPS)[:3]
    x, y = np.array([10.0, -10, 5]), []
    for time in np.arange(samples * SUBSTEPS) / SUBSTEPS:
        f = faults(time)
        y.append(x + np.eye(3)[2] * f[2])
        x = step @ np.r_[x, f[:2]]
    return np.random.default_rng(0).normal(y[::SUBSTEPS], 1e-4)


def diagnosed(y):
    return replay(model("direction"), np.zeros((len(y), 0)), y)


def isolation_filters(isolation):
    memories = designed(model(isolation), "main").program.memories
    return {m.name.partition(".")[0] for m in memories if m.name.endswith(".P")} - {"detection"}


def test_isolation_filters_run_only_where_they_are_asked_for_or_much_sharper():
    assert not isolation_filters("direction")
    assert isolation_filters("auto") == {"without_bias"}
    assert isolation_filters("bank") == {"without_f1", "without_f2", "without_bias"}


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize(("onset", "size"), [(0, 1), (100.9, 1000), (150.3, 0.05)])
def test_the_true_fault_is_never_ruled_out(index, onset, size):
    y = outputs(lambda t: np.eye(3)[index] * size * (t >= onset) * (2 + np.sin(0.1 * t)))
    y[[20, 102, 103, 160], [0, 1, 0, 2]] = np.nan
    y[60, 1] = 1e300
    run = diagnosed(y)
    assert not alarmed(run)[: int(onset)].any()
    assert run.candidates[alarmed(run), index].all()
    assert run.status[-1] == "isolated"


def test_a_fault_that_has_gone_is_not_held_against_the_next():
    run = diagnosed(outputs(lambda t: [100 * (100 < t < 130), 0.05 * (t > 250), 0], 400))
    assert (candidates(run, 120), run.status[249], candidates(run)) == ({"f1"}, "healthy", {"f2"})
    assert run.fault_sizes[-1, 1] == pytest.approx(0.05, rel=0.05)
