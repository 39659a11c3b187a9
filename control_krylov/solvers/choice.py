"""From the user's `solver` argument to a back end."""

from typing import TypeAlias

from .._types import Sparse
from .interface import Solver
from .ordering import nested_dissection
from .superlu import SuperLUSolver

SolverChoice: TypeAlias = str | Solver

_NAMES = ("auto", "superlu")


def check_solver(solver: SolverChoice) -> None:
    """Refuse a `solver` argument that names no back end and is none itself."""
    choices = f"one of {', '.join(map(repr, _NAMES))}, or a callable like scipy's splu"
    if isinstance(solver, str):
        if solver not in _NAMES:
            raise ValueError(f"solver={solver!r} is unknown; use {choices}")
    elif not callable(solver):
        raise TypeError(f"solver must be {choices}, not {type(solver).__name__}")


def prepare_solver(solver: SolverChoice, pattern: Sparse) -> Solver:
    """Do the work that all matrices with this pattern share, and return the back end."""
    if not isinstance(solver, str):
        return solver
    return SuperLUSolver(nested_dissection(pattern))
