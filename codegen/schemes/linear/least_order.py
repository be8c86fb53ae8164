"""One scalar residual of least order, out of all that a parity generator has.

With Δ = F − I, a polynomial row h(Δ) of degree d with Σ hⱼ L Δʲ = 0 combines the residuals into a
relation between d + 1 samples. The least d is taken at which one such row sees every fault that the
whole generator sees, the constant ones too. Among those, it is the one that is best for the fault
that it sees worst.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from codegen.schemes.linear.generator import Infeasible, ResidualGenerator
from codegen.schemes.linear.nullspace import whitened
from codegen.schemes.linear.subspaces import complement, norm, pseudo_inverse, span, unit_columns
from modelspec.numeric import Array

_UNSEEN = 1e-6  # of a fault's largest effect on the whole generator
_LEAST_SHARE = 0.01  # of that effect. Less is only what sampling leaks into a relation
_ROUNDING = 1e-4  # of the usual tolerance, since Horner's rule magnifies what is left over
_DRAWS, _ROUNDS = 128, 6


def scalar_generator(
    whole: ResidualGenerator, faults: Sequence[tuple[Array, Array]]
) -> ResidualGenerator:
    """`faults` has the E and G of each fault that it must see."""
    if len(whole.W) < 2:
        return whole
    moves = whole.F - np.eye(len(whole.F))
    scale = norm(moves) or 1.0
    points = np.append(1, whole.frequencies)
    responses = [whole.response(*fault, points) for fault in faults]
    blocks = [whole.L]
    for degree in range(len(moves) + 1):
        relations = complement(np.vstack(blocks), _ROUNDING * (norm(whole.L) or 1.0))
        if relations.size:
            powers = ((points[:, None] - 1) / scale) ** np.arange(degree + 1)
            h, worst = _best(relations, powers, responses)
            if worst > _LEAST_SHARE:
                with suppress(Infeasible):  # rounding may have made a relation of too low a degree
                    return _realised(whole, h.reshape(degree + 1, -1), moves / scale, scale)
        blocks.append(blocks[-1] @ moves / scale)
    raise Infeasible("no one residual sees every fault well, so leave `least_order` out")


def _best(relations: Array, powers: Array, responses: Sequence[Array]) -> tuple[Array, float]:
    """A seeded search among projections, which do not depend on the basis of the `relations`."""
    random, best = np.random.default_rng(0), np.zeros(len(relations))
    m = len(relations) // powers.shape[1]
    # Steady faults show through h₀ alone, which may be a tiny part of every row.
    with_steady = (relations @ pseudo_inverse(relations[:m])).T
    for turn in range(_ROUNDS):
        anywhere = random.normal(size=(_DRAWS, len(best))) @ relations @ relations.T
        steady = random.normal(size=(_DRAWS, m)) @ with_steady
        reach = (np.linalg.norm(x) / np.sqrt(len(x)) or 1.0 for x in (best, best[:m]))
        moves = [0.5**turn * size * x for size, x in zip(reach, (anywhere, steady), strict=True)]
        tried = best + np.vstack([*[0 * best] * (turn > 0), *(x for x in moves if x.any())])
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
        shares = _least_share(tried, powers, responses)
        best = tried[np.argmax(shares >= 0.999 * shares.max())]
    return best, float(shares.max())


def _least_share(rows: Array, powers: Array, responses: Sequence[Array]) -> Array:
    """The residuals are white, so a row's share of a fault is a cosine at each frequency."""
    h = np.einsum("zj,cjm->czm", powers, rows.reshape(len(rows), powers.shape[1], -1))
    h /= np.maximum(np.linalg.norm(h, axis=2, keepdims=True), 1e-300)
    shares = np.ones(len(rows))
    for response in responses:
        whole = np.linalg.norm(response, axis=(1, 2))
        kept = np.linalg.norm(np.einsum("czm,zmq->czq", h, response), axis=2)
        shares = np.minimum(shares, kept.max(axis=1) / whole.max())
        if whole[0] > _UNSEEN * whole.max():
            shares = np.minimum(shares, kept[:, 0] / whole[0])
    return shares


def _realised(whole: ResidualGenerator, h: Array, moves: Array, scale: float) -> ResidualGenerator:
    """Horner's rule gives the equations that the relation is made of, and those are whitened."""
    degree, n = len(h) - 1, whole.T.shape[1]
    P = np.zeros((degree + 1, len(moves)))
    for row in range(degree):
        P[row + 1] = P[row] @ moves + h[degree - row] @ whole.L
    T, K = P[1:] @ whole.T, P[1:] @ whole.K - scale * h[-2::-1] @ whole.W
    rows = np.block([[T, -K], [np.zeros((1, n)), h[-1:] @ whole.W]])
    return whitened(whole.system, rows, span(unit_columns(T.T))).verified()
