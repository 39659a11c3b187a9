"""Row and column scaling of sparse matrices."""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Sparse


def power_of_two(scales: Array) -> Array:
    """Round positive scales to powers of two, which multiply without rounding error."""
    return np.exp2(np.round(np.log2(scales)))


def equilibrate(matrix: Sparse, sweeps: int = 12, spread: float = 2.0) -> tuple[Array, Array]:
    """Return row and column scales that bring all 1-norms within `spread` of one (Ruiz, 2001).

    A symmetric matrix gets equal scales on both sides.
    """
    size = abs(matrix)
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for _ in range(sweeps):
        norms = np.array([rows * (size @ columns), columns * (size.T @ rows)])
        norms[norms == 0] = 1
        if norms.max() < spread and norms.min() > 1 / spread:
            break
        rows, columns = rows / np.sqrt(norms[0]), columns / np.sqrt(norms[1])
    return power_of_two(rows), power_of_two(columns)


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    """Return diag(rows) · matrix · diag(columns) in CSC form."""
    matrix = sp.csc_array(matrix)
    data = matrix.data * rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return sp.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
