"""The preconditioners that GMRES knows by name."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .._types import Array, Sparse
from .amg import Multigrid
from .interface import Factorization, SingularMatrixError, Solver, import_extra

_NAMES = ("ilu", "amg", "diagonal")
#: Drop tolerance and allowed fill. The last one is all but a complete factorization.
_ILU_LEVELS = ((1e-4, 10), (1e-7, 30), (1e-14, 100))


def check_preconditioner(choice: str | Solver | None) -> None:
    """Refuse a `preconditioner` argument that is unknown or not installed."""
    choices = f"one of {', '.join(map(repr, _NAMES))}, None, or a callable like scipy's spilu"
    if isinstance(choice, str):
        if choice not in _NAMES:
            raise ValueError(f"preconditioner={choice!r} is unknown; use {choices}")
        if choice == "amg":
            import_extra("pyamg", "amg")
    elif choice is not None and not callable(choice):
        raise TypeError(f"preconditioner must be {choices}, not {type(choice).__name__}")


def preconditioners(
    choice: str | Solver | None, matrix: Sparse, column_scales: Array
) -> Iterator[Factorization]:
    """Yield at least one preconditioner for a scaled CSR matrix, each stronger than the last."""
    if callable(choice):
        yield choice(sp.csc_array(matrix))
    elif choice == "ilu":
        yield from _incomplete_factors(matrix)
    elif choice == "amg":
        yield Multigrid(matrix, 1 / column_scales)
    else:
        yield _Diagonal(matrix.diagonal() if choice else np.ones(matrix.shape[0]))


def _incomplete_factors(matrix: Sparse) -> Iterator[Factorization]:
    found = False
    for drop, fill in _ILU_LEVELS:
        columns = sp.csc_array(matrix)
        columns.indices, columns.indptr = sp.safely_cast_index_arrays(columns, msg="SuperLU")
        try:
            factors = spilu(columns, drop_tol=drop, fill_factor=fill)
        except RuntimeError:  # a zero pivot, which may come from the dropping alone
            continue
        del columns
        found = True
        yield factors
    if not found:
        raise SingularMatrixError("the matrix is singular")


class _Diagonal:
    def __init__(self, diagonal: Array) -> None:
        # The rows have norm near one, so a tiny diagonal entry says nothing about its row.
        self._inverse = 1 / np.where(abs(diagonal) > 1e-2, diagonal, 1)[:, None]

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        return self._inverse * rhs
