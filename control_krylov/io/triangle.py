"""Symmetric matrices of which a file stores one triangle."""

import numpy as np
import scipy.sparse as sp

from .._types import Sparse
from .source import Source


def has_both_triangles(matrix: Sparse) -> bool:
    """Tell whether some entry of a COO matrix is stored on both sides of the diagonal."""
    below, above = matrix.row > matrix.col, matrix.row < matrix.col
    if not (below.any() and above.any()):
        return False
    pattern = sp.coo_array((below | above, matrix.coords), shape=matrix.shape).tocsr()
    return bool(pattern.multiply(pattern.T).count_nonzero())


def mirrored(source: Source, matrix: Sparse, sign: int = 1) -> Sparse:
    """Complete a symmetric (sign 1) or skew-symmetric (sign −1) COO matrix."""
    if matrix.shape[0] != matrix.shape[1]:
        raise source.error(f"a symmetric matrix must be square, but its shape is {matrix.shape}")
    off = matrix.row != matrix.col
    if sign < 0 and matrix.data[~off].any():
        raise source.error("the matrix is declared skew-symmetric, but its diagonal is not zero")
    if has_both_triangles(matrix):  # mirroring would double them
        if (matrix - sign * matrix.T).count_nonzero():
            raise source.error(
                "the matrix is declared symmetric, but both triangles are stored and they differ"
            )
        return matrix
    row = np.concatenate([matrix.row, matrix.col[off]])
    column = np.concatenate([matrix.col, matrix.row[off]])
    data = np.concatenate([matrix.data, matrix.data[off] if sign > 0 else -matrix.data[off]])
    return sp.coo_array((data, (row, column)), shape=matrix.shape)
