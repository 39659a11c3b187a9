"""The exact test of symmetry, which lets one solve serve both sides."""

from .._types import Sparse


def is_symmetric(matrix: Sparse) -> bool:
    """Whether a matrix equals its transpose exactly."""
    return (matrix != matrix.T).nnz == 0
