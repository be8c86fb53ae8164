"""Thresholds that give a requested false-alarm rate on a white residual of unit variance."""

from functools import lru_cache

import numpy as np

from modelspec.numeric import Array

EXCLUSION_RATE = 1e-9  # ruling out the true fault is a wrong verdict, whatever rate was asked for
ENERGY_WEIGHT = 0.2  # of the newest sample, in the running mean of the residual's squared length


@lru_cache(maxsize=1024)
def drift_threshold(dimension: int, weight: float, persistence: int, rate: float) -> float:
    """For ‖s‖² (2 − w) / w, where s is the running mean of the residual with the weight w.

    That statistic is χ² distributed, but strongly correlated from one sample to the next, so the
    rate at which alarms start comes from the Markov chain of ‖s‖ and not from a quantile.
    """
    from scipy.optimize import brentq
    from scipy.special import chdtri

    def excess(radius: float) -> float:
        onsets = _onset_rate(radius, dimension, weight, persistence)
        return float(np.log(max(onsets, 1e-300) / rate))

    low, high = np.sqrt(chdtri(dimension, [0.5, rate / 2]))
    return float(low if excess(low) < 0 else brentq(excess, low, high, xtol=1e-10)) ** 2


def _onset_rate(radius: float, dimension: int, weight: float, persistence: int) -> float:
    """How often ‖s‖ stays over the radius for `persistence` samples, by Nyström's method."""
    from scipy.special import ive

    spread = np.sqrt(weight * (2 - weight))  # of one move of s
    start = max(0.0, np.sqrt(dimension) - 6)
    inner, inner_widths = _quadrature(start, radius, spread)
    outer, outer_widths = _quadrature(radius, radius + 4, spread)
    after = np.concatenate([inner, outer])
    centre = (1 - weight) * after[:, None]
    order = dimension / 2 - 1
    upper = np.triu_indices(len(after))  # it is symmetric, and the dearest part
    bessel = np.empty((len(after), len(after)))
    bessel[upper] = bessel[upper[::-1]] = ive(order, (after * centre / spread**2)[upper])
    move = (  # the noncentral χ density
        np.concatenate([inner_widths, outer_widths])
        * (after / spread**2)
        * (after / centre) ** order
        * np.exp(-0.5 * ((after - centre) / spread) ** 2)
        * bessel
    )
    split = len(inner)
    back_inside, outside, samples = move[:split, :split], move[:split, split:], np.ones(split)
    for _ in range(persistence - 1):
        samples = samples + outside.sum(axis=1)
        back_inside = back_inside + outside @ move[split:, :split]
        outside = outside @ move[split:, split:]
    for _ in range(16):  # any row of a high power is the distribution while no alarm has come
        back_inside = back_inside @ back_inside
        back_inside /= back_inside.max()
    settled = back_inside.sum(axis=0)
    return float(settled @ outside.sum(axis=1) / (settled @ samples))


_gauss_legendre = lru_cache(np.polynomial.legendre.leggauss)


def _quadrature(low: float, high: float, detail: float) -> tuple[Array, Array]:
    nodes, widths = _gauss_legendre(12 + int(2 * (high - low) / detail))
    return low + (nodes + 1) * (high - low) / 2, widths * (high - low) / 2


@lru_cache
def energy_threshold(dimension: int, rate: float) -> float:
    """For the running mean of ‖residual‖². Chernoff's bound keeps it to a sliver of the rate."""
    weights = ENERGY_WEIGHT * (1 - ENERGY_WEIGHT) ** np.arange(100)
    tilts = np.linspace(0.01, 0.995, 200) / (2 * ENERGY_WEIGHT)
    cumulant = -dimension / 2 * np.log1p(-2 * np.outer(tilts, weights)).sum(axis=1)
    return float(((cumulant - np.log(rate / 4)) / tilts).min())
