"""A sampled plant with one extended state per output, (3) and (27), and its observer gain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modelspec.numeric import Array

_INDEPENDENT = 1e-7  # of a row of unit length, what the earlier rows must leave unexplained


@dataclass(frozen=True)
class ExtendedSystem:
    """x⁺ = A x + G f + (what is known), f⁺ = f and y = C x + H f: f is the total disturbance.

    Entry i of f adds to the derivative `orders[i]` of output i. `sizes` are typical of x, and
    the observer's poles all lie at `pole`, which is exp(−bandwidth · period).
    """

    A: Array
    C: Array
    G: Array
    H: Array
    orders: tuple[int, ...]
    sizes: Array
    pole: float

    @cached_property
    def transition(self) -> Array:
        n, p = self.G.shape
        return np.block([[self.A, self.G], [np.zeros((p, n)), np.eye(p)]])

    @cached_property
    def output(self) -> Array:
        return np.hstack([self.C, self.H])

    @cached_property
    def L(self) -> Array:
        """(6) and (30) for a predictor, by Ackermann's formula for several outputs.

        It is worked in the difference (A − I)/(1 − pole), whose powers stay apart at any bandwidth.
        """
        pace = 1 - self.pole
        offsets = self.H / _lengths(self.C * self.sizes)
        reach = np.abs(np.vstack([self.G / (pace * self.sizes[:, None]), offsets])).max(axis=0)
        sizes = np.concatenate([self.sizes, 1 / reach])
        delta, C = _difference(self.transition, sizes, pace), self.output * sizes
        power, identity = np.linalg.matrix_power, np.eye(len(sizes))
        rows = [
            c @ power(delta, k) for c, n in zip(C, self.orders, strict=True) for k in range(n + 1)
        ]
        last = right_inverse(np.array(rows))[:, np.cumsum(np.add(self.orders, 1)) - 1]
        chains = list(zip(last.T, self.orders, strict=True))
        placed = np.array([power(delta + identity, n + 1) @ q for q, n in chains])
        leading = np.array([C @ power(delta, n) @ q for q, n in chains])
        return pace * sizes[:, None] * np.linalg.solve(leading, placed).T

    @cached_property
    def error_dynamics(self) -> Array:
        """(8): how the error in x and f goes from one sample to the next."""
        return self.transition - self.L @ self.output

    @cached_property
    def locate(self) -> Array:
        """From an error in y to the least change in x that removes it."""
        return self.sizes[:, None] * right_inverse(self.C * self.sizes)


def extend(A: Array, C: Array, sizes: Array, pole: float, period: float) -> ExtendedSystem:
    """The orders are the observability indices, so no state that the outputs see is left out.

    An output that only repeats others has order zero: its extended state is an offset.
    """
    pace = 1 - pole
    delta = _difference(A, sizes, pace)
    chains: list[list[Array]] = [[] for _ in C]
    basis, waiting = np.zeros((0, len(A))), dict(enumerate(C * sizes))
    while waiting:
        taken = {}
        while waiting:  # the most independent row first
            rows = np.array(list(waiting.values()))
            fresh = rows / _lengths(rows)
            for _ in range(2):
                fresh -= fresh @ basis.T @ basis
            lengths = np.linalg.norm(fresh, axis=1)
            best = int(np.argmax(lengths > 0.5 * lengths.max()))
            if lengths[best] < _INDEPENDENT:
                break
            output = list(waiting)[best]
            chains[output].append(waiting.pop(output))
            taken[output] = chains[output][-1] @ delta
            basis = np.vstack([basis, fresh[best] / lengths[best]])
        waiting = taken
    orders = np.array([len(chain) for chain in chains])
    G = np.zeros(C.T.shape)
    if orders.any():
        last = right_inverse(np.array([row for chain in chains for row in chain]))
        last = last[:, np.cumsum(orders) - 1] * (orders > 0)
        G = sizes[:, None] * last * pace * (period / pace) ** orders
    return ExtendedSystem(A, C, G, np.diag(orders == 0) * 1.0, tuple(orders.tolist()), sizes, pole)


def right_inverse(rows: Array) -> Array:
    """The pseudo-inverse, whatever the units of the rows, and with its zeros exact."""
    lengths = _lengths(rows)
    inverse = np.linalg.pinv(rows / lengths, rcond=1e-13)
    inverse[np.abs(inverse) < 1e-15 * np.abs(inverse).max(axis=0)] = 0
    return inverse / lengths.T


def _lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _difference(A: Array, sizes: Array, pace: float) -> Array:
    return (A - np.eye(len(A))) * sizes / sizes[:, None] / pace
