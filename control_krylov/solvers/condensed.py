"""Eliminate the velocities of a second-order model, and factor s²M + sD + K alone.

The first-order matrix has twice the fill at best. At low frequencies its diagonal is also too
small to pivot on, which makes it some twenty times as slow to factor.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Sparse
from .interface import Factorization, Solver
from .ordering import nested_dissection
from .superlu import SuperLUSolver


class Kinematics(NamedTuple):
    """The equations that say no more than "a position changes at the rate of a velocity".

    They are found wherever they lie, so constraints and controllers may be part of the model.
    `equations` and `states` are the rows and columns that remain, paired for the diagonal.
    """

    positions: Array
    velocities: Array
    equations: Array
    states: Array

    @classmethod
    def find(cls, A: Sparse, E: Sparse) -> "Kinematics | None":
        """Return these equations, if they are a good share of all."""
        n, entries = A.shape[0], sp.coo_array(A)
        used = entries.data != 0
        rows, columns = entries.row[used], entries.col[used]
        lone = (np.bincount(rows, minlength=n) == 1) & (E.diagonal() != 0)
        if 4 * lone.sum() <= n:
            return None
        lone &= (E != 0).sum(axis=1) == 1
        chosen = lone[rows] & ~lone[columns]
        velocities, first = np.unique(columns[chosen], return_index=True)
        positions = rows[chosen][first]
        if 4 * len(positions) <= n:
            return None
        partners = np.arange(n)
        partners[positions] = velocities
        states = np.delete(np.arange(n), velocities)
        return cls(positions, velocities, partners[states], states)

    def terms(self, A: Sparse, E: Sparse) -> list[Sparse]:
        """Return the matrices of which each condensed one is a linear combination."""
        spread = self.spread(E.diagonal()[self.positions] / self.links(A))
        blocks = [self.blocks(matrix) for matrix in (A, E)]
        return [term for kept, coupling in blocks for term in (kept, coupling @ spread)]

    def links(self, matrix: Sparse) -> Array:
        """Return the coefficient of the velocity in each kinematic equation."""
        return matrix[self.positions, self.velocities]

    def blocks(self, matrix: Sparse) -> tuple[Sparse, Sparse]:
        """Return the other equations' columns of the remaining states, and of the velocities."""
        return matrix[:, self.states][self.equations], matrix[:, self.velocities][self.equations]

    def spread(self, ratios: Array) -> Sparse:
        """Return the map from the remaining states to velocities, as multiples of positions."""
        places = np.arange(len(ratios)), np.searchsorted(self.states, self.positions)
        return sp.csc_array((ratios, places), shape=(len(ratios), len(self.states)))


class CondensedSolver:
    """Hands the condensed matrix to another solver."""

    def __init__(self, kinematics: Kinematics, solver: Solver, symmetric: bool) -> None:
        self.kinematics, self.solver, self.symmetric = kinematics, solver, symmetric

    def __call__(self, matrix: Sparse) -> Factorization:
        """Factor sE − A, or E itself, in which the velocities cannot be eliminated."""
        links = self.kinematics.links(matrix)
        if not links.all():
            return SuperLUSolver(nested_dissection(matrix))(matrix)
        return _Factors(self, matrix, links)


class _Factors:
    def __init__(self, owner: CondensedSolver, matrix: Sparse, links: Array) -> None:
        self._kinematics = kinematics = owner.kinematics
        self._links, self._symmetric = links[:, None], owner.symmetric
        kept, self._coupling = kinematics.blocks(matrix)
        self._spread = kinematics.spread(-matrix.diagonal()[kinematics.positions] / links)
        self._factors = owner.solver(sp.csc_array(kept + self._coupling @ self._spread))

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        positions, velocities, equations, states = self._kinematics
        solution = np.empty_like(rhs, order="F")
        if trans == "N":
            known = rhs[positions] / self._links
            rest = self._factors.solve(rhs[equations] - self._coupling @ known, "N")
            solution[states], solution[velocities] = rest, known + self._spread @ rest
        else:
            known, trans = rhs[velocities], "N" if self._symmetric else "T"
            solution[equations] = rest = self._factors.solve(
                rhs[states] + self._spread.T @ known, trans
            )
            solution[positions] = (known - self._coupling.T @ rest) / self._links
        return solution
