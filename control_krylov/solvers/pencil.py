"""The pencil sE − A: the one door through which every method solves."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._types import Array, Sparse
from .choice import SolverChoice, check_solver, prepare_solver
from .cost import Cost
from .interface import SingularMatrixError, Solver
from .threads import in_threads, single_threaded_blas

Result = TypeVar("Result")

#: Below this many entries, starting threads costs more than it saves.
_THREADED_ENTRIES = 20_000


class SingularShiftError(SingularMatrixError):
    """sE − A is singular at this shift."""

    def __init__(self, shift: complex) -> None:
        super().__init__(shift)
        self.shift = shift

    def __str__(self) -> str:
        if np.isinf(self.shift):
            return "shifts holds infinity, but E is singular; use finite shifts"
        return (
            f"the shift {self.shift:g} is a pole of the model (sE - A is singular there); "
            "move it, or leave shifts out to have them chosen"
        )


class Pencil:
    """Solves with sE − A for any s, with one ordering and a count of the cost."""

    def __init__(
        self, A: Sparse, E: Sparse, solver: SolverChoice = "auto", executor: Any = None
    ) -> None:
        check_solver(solver)
        self.A, self.E = sp.csc_array(A), sp.csc_array(E)
        self.n: int = self.A.shape[0]
        self.cost = Cost()
        self._choice, self._executor = solver, executor
        self._prepared: list[Solver] = []  # a list, so that forks share it
        self._last: Factor | None = None

    @cached_property
    def symmetric(self) -> bool:
        """Whether A and E both equal their transposes."""
        return all((matrix != matrix.T).nnz == 0 for matrix in (self.A, self.E))

    @cached_property
    def standard(self) -> bool:
        """Whether E is the identity."""
        return bool((self.E.diagonal() == 1).all() and self.E.count_nonzero() == self.n)

    @property
    def solver(self) -> Solver:
        """The back end, which orders the pattern on first use."""
        if not self._prepared:
            with self.cost.timing("ordering"):
                self._prepared.append(prepare_solver(self._choice, abs(self.A) + abs(self.E)))
        return self._prepared[0]

    def fork(self) -> "Pencil":
        """Return the same pencil with the same ordering, but its own count of the cost."""
        twin = copy.copy(self)
        twin.cost, twin._last = Cost(), None
        return twin

    def factor(self, shift: complex) -> "Factor":
        """Factor sE − A, or E for an infinite shift. Drop the result in the thread that made it."""
        return Factor(self, shift)

    def at(self, shift: complex) -> "Factor":
        """Like `factor`, but hold the latest factorization, and reuse it for an equal shift."""
        if self._last is None or self._last.shift != shift:
            self.release()
            self._last = self.factor(shift)
        return self._last

    def release(self) -> None:
        """Free the factorization that `at` holds."""
        self._last = None

    def map(
        self, task: Callable[..., Result], shifts: Sequence[complex] | Array, *shared: Any
    ) -> list[Result | SingularShiftError]:
        """Run ``task(factor, *shared)`` for independent shifts, in parallel.

        `task` is a module-level function. Each factorization lives only as long as its task, since
        SciPy leaks one that another thread frees. A shift on a pole gives its error as the result.
        """

        def run(shift: complex) -> Result | SingularShiftError:
            try:
                return task(self.factor(shift), *shared)
            except SingularShiftError:
                return SingularShiftError(shift)  # a new one, whose traceback holds no factors

        _ = self.solver, self.symmetric
        with single_threaded_blas():
            if self.A.nnz < _THREADED_ENTRIES:
                return [run(shift) for shift in shifts]
            return in_threads(run, list(shifts))


class Factor:
    """One factorization, which serves both sides and every moment at its shift.

    It has the pencil's `A` and `E` but no link to the pencil, so it is freed at once when dropped.
    """

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self.shift = shift if np.imag(shift) else float(np.real(shift))
        self.A, self.E, self.symmetric = pencil.A, pencil.E, pencil.symmetric
        self._cost = pencil.cost
        self._factors = None
        if np.isinf(shift) and pencil.standard:
            return
        solver = pencil.solver
        with self._cost.timing("factoring"):
            try:
                self._factors = solver(self.E if np.isinf(shift) else self.shift * self.E - self.A)
            except (SingularMatrixError, np.linalg.LinAlgError):
                raise SingularShiftError(self.shift) from None
            except RuntimeError as error:
                if "singular" not in str(error):
                    raise
                raise SingularShiftError(self.shift) from None
        self._cost.count(factorizations=1)

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Return (sE − A)⁻¹ rhs, or the same with the unconjugated transpose."""
        if rhs.ndim == 1:
            return self.solve(rhs[:, None], transpose)[:, 0]
        if self._factors is None or rhs.shape[1] == 0:
            return rhs.copy()
        real = isinstance(self.shift, float)
        if real and np.iscomplexobj(rhs):
            return self.solve(rhs.real, transpose) + 1j * self.solve(rhs.imag, transpose)
        # SuperLU's transposed solve takes twice as long, and a symmetric pencil does not need it.
        trans = "T" if transpose and not self.symmetric else "N"
        with self._cost.timing("solving"):
            solution = self._factors.solve(np.asarray(rhs, float if real else complex), trans)
        self._cost.count(solves=rhs.shape[1])
        if not np.isfinite(solution).all():
            raise SingularShiftError(self.shift)
        return solution


def transfer(factor: Factor, B: Array, C: Array) -> Array:
    """Return C (sE − A)⁻¹ B, by solving on the side with fewer columns."""
    if B.shape[1] <= C.shape[0]:
        return C @ factor.solve(B)
    return factor.solve(C.T, transpose=True).T @ B
