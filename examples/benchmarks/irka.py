"""Tangential Arnoldi and IRKA beside pyMOR's IRKA, on the convection-diffusion model.

    pip install '.[bench]'
    python examples/benchmarks/irka.py [--points 100] [--order 30] [--iterations 20]

Both IRKAs are kept from stopping early. The errors are measured with SciPy alone, on a log grid.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import control_krylov as ck

OMEGA = np.concatenate([[0], np.geomspace(1e-1, 1e8, 90)])


def pymor_irka(sys: ck.SparseStateSpace, order: int, iterations: int) -> ct.StateSpace:
    """Run pyMOR's IRKA from its default start, with the one BLAS thread that suits it best."""
    with threadpool_limits(1):
        model = LTIModel.from_matrices(sp.csc_matrix(sys.A), sys.B, sys.C)
        rom = IRKAReductor(model).reduce(order, maxit=iterations, tol=1e-300)
    A, B, C, _, E = rom.to_matrices()
    E = np.eye(len(A)) if E is None else E
    return ct.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, 0)


def errors(full: NDArray[np.complex128], rom: ct.StateSpace) -> tuple[float, float]:
    """Return the relative H∞ and H2 errors."""
    pair = full - np.moveaxis(rom(1j * OMEGA, squeeze=False), 2, 0), full
    peaks = [np.linalg.norm(G, 2, axis=(1, 2)).max() for G in pair]
    squares = [np.trapezoid(np.linalg.norm(G, axis=(1, 2)) ** 2, OMEGA) for G in pair]
    return peaks[0] / peaks[1], np.sqrt(squares[0] / squares[1])


def main() -> None:
    """Print the time and errors of each method."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--points", type=int, default=100, help="grid points in each direction")
    parser.add_argument("--order", type=int, default=30)
    parser.add_argument("--iterations", type=int, default=20)
    arguments = parser.parse_args()
    order, iterations = arguments.order, arguments.iterations
    set_log_levels({"pymor": "ERROR"})
    warnings.filterwarnings("ignore", "irka_reduce has not converged")

    sys = ck.gallery.convection_diffusion(arguments.points)
    with threadpool_limits(1):
        solves = (splu(1j * omega * sys.E - sys.A).solve(sys.B + 0j) for omega in OMEGA)
        full = np.array([sys.C @ X for X in solves])
    methods: dict[str, Callable[[], ct.StateSpace]] = {
        "pyMOR IRKAReductor": lambda: pymor_irka(sys, order, iterations),
        "irka_reduce": lambda: ck.irka_reduce(sys, order, maxiter=iterations, tol=0),
        "tangential_arnoldi_reduce": lambda: ck.tangential_arnoldi_reduce(sys, order, block_size=3),
        "reduce, method='h2'": lambda: ck.reduce(sys, order, method="h2"),
    }
    print(f"{sys.nstates} states, order {order}, {iterations} iterations of IRKA")
    print(f"{'':27}{'seconds':>8}{'speed-up':>9}{'H∞ error':>10}{'H2 error':>10}  stable")
    seconds = []
    for label, method in methods.items():
        started = time.perf_counter()
        rom = method()
        seconds.append(time.perf_counter() - started)
        peak, energy = errors(full, rom)
        print(
            f"{label:27}{seconds[-1]:8.2f}{seconds[0] / seconds[-1]:9.1f}{peak:10.1e}{energy:10.1e}"
            f"  {(rom.poles().real < 0).all()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
