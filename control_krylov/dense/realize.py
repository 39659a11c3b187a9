"""From a small projected pencil, which may be singular, to coordinates in which E = I."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from .._types import Array

#: Singular values below this, relative to the terms that were summed, are rounding error.
_NOISE = 2e-14
#: An E with a larger condition is inverted in its singular vectors, which loses no digits.
_CONDITION = 1e3
#: A Lanczos block whose elimination would grow the bases by more is joined to the next one.
_GROWTH = 30.0


def regular_part(A: Array, E: Array, sizes: Array) -> tuple[Array, Array]:
    """Return orthonormal right and left bases without the null vectors that A and E share.

    Such vectors appear when an interpolant has more states than its data need. `sizes` holds the
    magnitudes that the rounding errors of A and E are proportional to.
    """
    if is_regular(E, sizes[1]):
        return np.eye(len(E)), np.eye(len(E))
    pair = [matrix / (size or 1.0) for matrix, size in zip((A, E), sizes, strict=True)]
    left, rows, _ = np.linalg.svd(np.hstack(pair), full_matrices=False)
    _, columns, right = np.linalg.svd(np.vstack(pair), full_matrices=False)
    rank = min(np.sum(rows > _NOISE), np.sum(columns > _NOISE))
    return right[:rank].T, left[:, :rank]


def is_regular(E: Array, size: float) -> bool:
    """Whether E is square, and invertible beyond its rounding error."""
    square = E.shape[0] == E.shape[1]
    return square and (E.size == 0 or bool(la.svdvals(E)[-1] > _NOISE * size))


def orthonormal_coordinates(E: Array, edges: Sequence[int] = ()) -> tuple[Array, Array]:
    """Return an orthogonal R, and L with Lᵀ E R = I. R is the identity where that is accurate."""
    left, values, right = np.linalg.svd(E)
    if (values * _CONDITION >= values[:1]).all():
        return np.eye(len(E)), np.linalg.inv(E).T
    return right.T, left / values


def biorthonormal_coordinates(E: Array, edges: Sequence[int] = ()) -> tuple[Array, Array]:
    """Return R and L with Lᵀ E R = I that biorthonormalize block by block, as Lanczos does.

    Each block is scaled by the SVD of its pivot (Barkouki, Bentbib and Jbilou, 2016, Algorithm 2).
    A nearly singular pivot waits for the next block, so that only E itself can break down.
    """
    n, start = len(E), 0
    right, left, rest = np.eye(n), np.eye(n), E.copy()
    nested = n > 0 and np.linalg.cond(E) <= _CONDITION
    for end in [edge for edge in edges if nested and edge < n] + [n]:
        block, later = slice(start, end), slice(end, n)
        P, D, Qt = np.linalg.svd(rest[block, block])
        across, down = P.T @ rest[block, later], rest[later, block] @ Qt.T
        if end < n and max(abs(across).max(), abs(down).max()) >= _GROWTH * D[-1]:
            continue
        root = np.sqrt(D)
        right[:, block], left[:, block] = right[:, block] @ Qt.T / root, left[:, block] @ P / root
        across, down = across / root[:, None], down / root
        right[:, later] -= right[:, block] @ across
        left[:, later] -= left[:, block] @ down.T
        rest[later, later] -= down @ across
        start = end
    return right, left
