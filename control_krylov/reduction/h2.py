"""H2-optimal reduction of a small stable model."""

from itertools import islice

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._types import Array
from ..dense.norms import gramian_factor
from ..dense.split import not_stable, schur_form
from ..dense.system import DenseSystem, Projected
from ..krylov.irka import Irka, Iterate, Points

_MOST_SWEEPS = 100
_RESIDUAL = 1e-10
#: The search ends after this many sweeps that together gain less than this share of the error.
_PATIENCE, _GAIN = 12, 1e-5


def h2_optimal(system: DenseSystem, start: Projected) -> Projected:
    """Improve a stable reduced model of a stable `system` by IRKA.

    The result is the stable iterate of least H2 error, and so never worse than `start`. It keeps
    the feedthrough of `start`, which plays no part in the search.
    """
    if not 0 < start.system.order < system.order:
        return start
    schur = schur_form(system)
    A, B, C, _, dt = schur.system
    irka = Irka(A, sp.eye_array(len(A)), B, C, bool(dt), _TriangularSolves(schur.system))
    best, least = start, _h2_error(schur.system, start.system)
    record = [least]
    first = Iterate(*start.system[:3], start.V, start.W)
    for sweep in islice(irka.sweeps(first), 1, _MOST_SWEEPS):
        reduced = DenseSystem(*sweep.iterate[:3], start.system.D, dt)
        if (error := _h2_error(schur.system, reduced)) < least:
            best, least = Projected(reduced, *sweep.iterate[3:]).within(schur), error
        record.append(least)
        stalled = len(record) > _PATIENCE and least > (1 - _GAIN) * record[-1 - _PATIENCE]
        if stalled or sweep.cycling or sweep.residual < _RESIDUAL:
            break
    return best


def _h2_error(schur: DenseSystem, reduced: DenseSystem) -> float:
    """Return the H2 error without the feedthroughs, from a Gramian's factor: nothing cancels."""
    reduced = schur_form(reduced).system
    if not_stable(reduced.A, reduced.dt).any():
        return np.inf
    A, B, C, _, dt = schur.minus(reduced)
    try:
        return float(la.norm(C @ gramian_factor(A, B, dt)))
    except ValueError:  # a pole that is stable only at the reduced model's own scale
        return np.inf


class _TriangularSolves:
    """The solves of a sweep for a model in Schur form, by substitution for all shifts at once."""

    def __init__(self, system: DenseSystem) -> None:
        self._T, self._Z = la.rsf2csf(system.A, np.eye(system.order))
        self._B, self._C = self._Z.conj().T @ system.B, system.C @ self._Z

    def __call__(self, points: Points) -> tuple[Array, Array]:
        T, shifts = self._T, points.shifts
        X, Y = self._B @ points.right, self._C.T @ points.left
        for i, j in zip(reversed(range(len(T))), range(len(T)), strict=True):
            X[i] = (X[i] + T[i, i + 1 :] @ X[i + 1 :]) / (shifts - T[i, i])
            Y[j] = (Y[j] + T[:j, j] @ Y[:j]) / (shifts - T[j, j])
        return self._Z @ X, self._Z.conj() @ Y
