import numpy as np
import pytest
from scipy.signal import lfilter

from codegen.schemes.deciding.thresholds import ENERGY_WEIGHT, drift_threshold, energy_threshold


def running_mean(signal, weight):
    return lfilter([weight], [1, weight - 1], signal, axis=0)


@pytest.mark.parametrize(("dimension", "persistence"), [(1, 1), (2, 3), (6, 5)])
def test_alarms_start_at_the_requested_rate_on_white_noise(dimension, persistence):
    weight, rate = 1 / 16, 2e-3
    noise = np.random.default_rng(0).normal(size=(900, 1500, dimension))
    statistic = (running_mean(noise, weight) ** 2).sum(axis=2) * (2 - weight) / weight
    over = statistic > drift_threshold(dimension, weight, persistence, rate)
    failed = lfilter(np.ones(persistence), 1, over, axis=0) >= persistence
    first = np.where(failed.any(axis=0), failed.argmax(axis=0), len(failed))
    settled = first[first >= 100]
    measured = (settled < len(failed)).sum() / (settled - 99).sum()
    assert measured == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize("dimension", [1, 4])
def test_the_energy_test_uses_little_of_the_rate(dimension):
    noise = np.random.default_rng(1).chisquare(dimension, 1_000_000)
    over = running_mean(noise, ENERGY_WEIGHT) > energy_threshold(dimension, 1e-2)
    assert 0 < over.mean() < 5e-4
