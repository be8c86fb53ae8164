"""Factorisations that are as right as this machine's, and differ wherever they may."""

from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import ortho_group, unitary_group


@contextmanager
def other_lapack(seed):
    """Other signs, other axes for equal values and null spaces, and other rounding."""
    random = np.random.default_rng(seed)
    svd, qr, eigh, schur = np.linalg.svd, np.linalg.qr, np.linalg.eigh, scipy.linalg.schur

    def rotation(size, like):
        if size < 2:
            return np.diag(random.choice([-1.0, 1.0], size))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(np.linalg, "qr", qr)
            return (unitary_group if np.iscomplexobj(like) else ortho_group).rvs(size, 1, random)

    def mixing(values, size, like):
        values = np.pad(values, (0, size - len(values)))
        apart = np.abs(np.diff(values)) > 1e-14 * np.abs(values).max(initial=0)
        edges = [0, *(np.flatnonzero(apart) + 1), size]
        return scipy.linalg.block_diag(*(rotation(b - a, like) for a, b in pairwise(edges)))

    def shaken(a):
        return a * (1 + 2e-16 * random.integers(-1, 2, np.shape(a)))

    def other_svd(a, full_matrices=True, compute_uv=True, **options):
        found = svd(shaken(a), full_matrices, compute_uv, **options)
        if not compute_uv or np.ndim(a) != 2 or not np.size(a):
            return found
        U, values, Vh = found
        left, right = mixing(values, U.shape[1], a), mixing(values, len(Vh), a)
        rank = int((values > 1e-14 * values[0]).sum())
        right = right.astype(U.dtype)
        right[:rank, :rank] = left[:rank, :rank]
        return U @ left, values, right.conj().T @ Vh

    def other_qr(a, mode="reduced"):
        Q, R = qr(shaken(a), "reduced" if mode == "r" else mode)
        used = min(a.shape)
        turn = scipy.linalg.block_diag(
            np.diag(random.choice([-1.0, 1.0], used)), rotation(len(R) - used, a)
        )
        return turn.conj().T @ R if mode == "r" else (Q @ turn, turn.conj().T @ R)

    def other_eigh(a):
        values, vectors = eigh(a)
        return values, vectors @ mixing(values, len(a), a)

    def other_schur(a, **options):
        form, basis, *count = schur(a, **options)
        signs = random.choice([-1.0, 1.0], len(a))
        return signs[:, None] * form * signs, basis * signs, *count

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.linalg, "svd", other_svd)
        patch.setattr(np.linalg, "qr", other_qr)
        patch.setattr(np.linalg, "eigh", other_eigh)
        patch.setattr(scipy.linalg, "schur", other_schur)
        yield
