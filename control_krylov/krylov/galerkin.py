"""The projection of a dissipative model, which is stable whatever the basis."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from .._types import Array, Sparse
from ..solvers.pencil import Pencil
from ..solvers.scaling import scaled
from . import tall
from .projection import Projection, SmallModel, bordered
from .samples import Sample


class Galerkin(Projection):
    """Project E and A themselves, scaled so that E has a unit diagonal."""

    def __init__(self, pencil: Pencil, B: Array, C: Array, origin: float, capacity: int) -> None:
        scales = pencil.E.diagonal() ** -0.5
        super().__init__(pencil, B * scales[:, None], C, scales, capacity)
        self._origin = origin
        self._A = pencil.A if pencil.standard else scaled(pencil.A, scales, scales)
        self._E = None if pencil.E.nnz == pencil.n else scaled(pencil.E, scales, scales)

    def lift_left(self, W: Array) -> Array:
        """Turn coordinates in the basis into left vectors of the full model."""
        return self.lift_right(W)

    def small_model(self) -> SmallModel | None:
        """Return the projected model, or None if it shows that the full one is not dissipative."""
        masses, vectors = la.eigh(self.E)
        if masses[0] <= 0:
            return None
        root = vectors / np.sqrt(masses)
        identity = np.eye(len(root))
        A = root.T @ self.A @ root - self._origin * identity
        decay, modes = la.eigh(-(A + A.T) / 2)
        # UᵀAU is rounded relative to the fastest pole, which must leave the slowest some digits.
        if decay[0] <= 1e-11 * la.norm(A, 1) or (self._origin and decay[-1] > 2 - 1e-11):
            return None
        centre = np.sqrt(decay[0] * la.norm(A, 1))
        if self.pencil.symmetric:
            root, M = root @ modes, np.diag(1 / (centre + decay))
        else:
            M = np.linalg.inv(centre * identity - A)
        left = root @ M.T
        return SmallModel(M, left.T @ self.B, self.C @ root, centre + self._origin, root, left)

    def _vectors(self, sample: Sample) -> Iterator[Array]:
        for block in sample.right + ([] if sample.left is sample.right else sample.left):
            yield block / self.scales

    def _project(self, added: Array) -> None:
        added = np.ascontiguousarray(added)
        right, left = self.sketches
        columns, sketch_A = self._apply(self._A, added)
        rows, sketch_At = (
            (columns, sketch_A) if self.pencil.symmetric else self._apply(self._A.T, added)
        )
        self.A = bordered(self.A, columns, rows)
        if self._E is None:
            self.E, sketch_E = np.eye(self.basis.size), self._sketcher @ added
        else:
            columns, sketch_E = self._apply(self._E, added)
            self.E = bordered(self.E, columns, columns)
        self.sketches = [right.joined(sketch_E, sketch_A), left.joined(sketch_E, sketch_At)]

    def _apply(self, matrix: Sparse, block: Array) -> tuple[Array, Array]:
        image = matrix @ block
        return tall.inner(self.basis.columns, image), self._sketcher @ image
