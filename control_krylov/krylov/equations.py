"""The Arnoldi-like equations of a projection (Frangos and Jaimoukha, 2008, Lemma 3.1)."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._types import Array
from .petrov import Matrices

#: Weaker directions, relative to the terms that they came from, are rounding error.
_RANK = 1e-10


class Equations(NamedTuple):
    """One side's terms in A V = E V H + v P and B = E V L + v b, with orthonormal v ⊥ E V.

    `oblique` is v without the part that the left basis sees. With it in the place of v, the
    equations hold for the reduced model in the place of H and L.
    """

    H: Array
    L: Array
    v: Array
    P: Array
    b: Array
    oblique: Array


def equations(full: Matrices, V: Array, W: Array) -> Equations:
    """Return the equations of the right side. Those of the left are the dual model's.

    For a rational Krylov space, v has at most one column per input. Other bases, such as those of
    a stabilized model, get as many as they need.
    """
    A, E, B, _ = full
    EV, terms, order = E @ V, np.hstack([A @ V, B]), V.shape[1]
    Q, R = la.qr(EV, mode="economic")
    inside = Q.T @ terms
    rest = terms - Q @ inside
    rest -= Q @ (Q.T @ rest)
    sizes = la.norm(terms, axis=0)
    sizes[:order] = sizes[:order].max(initial=0)
    directions, strengths, _ = np.linalg.svd(rest / np.where(sizes, sizes, 1), full_matrices=False)
    v = directions[:, strengths > _RANK]
    v = la.qr(v - Q @ (Q.T @ v), mode="economic")[0]
    H, L = np.split(la.solve_triangular(R, inside), [order], axis=1)
    P, b = np.split(v.T @ rest, [order], axis=1)
    return Equations(H, L, v, P, b, v - EV @ np.linalg.solve(W.T @ EV, W.T @ v))
