"""The error of a reduced model for speed.py, measured with none of the code under test."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres, splu


class Judge:
    """The full model's response on a log grid. It suits models with no sharp resonance."""

    def __init__(self, model: Any, rom: list[Any], points: int, iterative: bool = False) -> None:
        """Sample from below the reduced model's slowest pole to above its fastest."""
        rates = abs(np.linalg.eigvals(rom[0]))
        self.omega = np.append(0, np.geomspace(rates.min() / 2, 3 * rates.max(), points - 1))
        solve = _multigrid_solve if iterative else _direct_solve
        self.values = np.array([model.C @ solve(model, omega) for omega in self.omega])

    def relative_error(self, rom: list[Any]) -> float:
        """Return the largest error over the largest gain."""
        A, B, C = rom
        reduced = [C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) for omega in self.omega]
        errors, gains = (
            np.linalg.norm(values, 2, axis=(1, 2))
            for values in (self.values - reduced, self.values)
        )
        return float(errors.max() / gains.max())


def _direct_solve(model: Any, omega: float) -> Any:
    return splu(sp.csc_array(1j * omega * model.E - model.A)).solve(model.B + 0j)


def _multigrid_solve(model: Any, omega: float) -> Any:
    import pyamg

    cycle = pyamg.ruge_stuben_solver(sp.csr_matrix(omega * model.E - model.A)).aspreconditioner()
    matrix = sp.csr_array(1j * omega * model.E - model.A)
    inverse = LinearOperator(
        matrix.shape, lambda x: cycle @ x.real.copy() + 1j * (cycle @ x.imag.copy()), dtype=complex
    )
    solutions = [gmres(matrix, b + 0j, M=inverse, rtol=1e-8, maxiter=20) for b in model.B.T]
    if any(failed for _, failed in solutions):
        raise RuntimeError(f"the reference solve at {omega:g} rad/s did not converge")
    return np.column_stack([solution for solution, _ in solutions])
