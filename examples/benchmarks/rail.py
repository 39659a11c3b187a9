"""Load the steel rail, and reduce it by tangential Arnoldi and by block Lanczos.

    python examples/benchmarks/rail.py rail_79841.mat [--order 60] [--solver superlu]

Each method runs in a process of its own, whose time and peak memory include loading the file. The
yardstick is splu with its defaults. The errors are measured with SciPy alone, on a log grid.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import control as ct
import numpy as np
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import control_krylov as ck

OMEGA = np.concatenate([[0], np.geomspace(1e-6, 1e2, 25)])
CALLS = 20


def reduce_file(path: Path, method: str, order: int, solver: str) -> tuple[list, float, float]:
    """Return the reduced matrices, the seconds, and the process's peak memory in GB."""
    started = time.perf_counter()
    model = ck.load_model(path)
    if method == "tangential Arnoldi":
        rom = ck.tangential_arnoldi_reduce(model, order, block_size=3, solver=solver)
    else:
        rom = ck.rational_lanczos_reduce(model, order, solver=solver)
    seconds = time.perf_counter() - started
    unit = 1 if sys.platform == "darwin" else 1024
    return ct.ssdata(rom), seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main() -> None:
    """Print the time, memory and error of each method."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--order", type=int, default=60)
    parser.add_argument("--solver", default="superlu", help="the default needs no extra")
    arguments = parser.parse_args()

    results = {}
    for method in ("tangential Arnoldi", "block Lanczos"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            task = (arguments.file, method, arguments.order, arguments.solver)
            results[method] = pool.submit(reduce_file, *task).result()
    model = ck.load_model(arguments.file)
    with threadpool_limits(1):
        matrix, started = 1e-2 * model.E - model.A, time.perf_counter()
        for _ in range(CALLS):
            splu(matrix)
        yardstick = time.perf_counter() - started
        solves = (splu(1j * omega * model.E - model.A).solve(model.B + 0j) for omega in OMEGA)
        full = np.stack([model.C @ X for X in solves], axis=2)

    print(f"{model.nstates} states; {CALLS} calls of splu take {yardstick:.1f} s")
    print(f"{'':20}{'order':>6}{'seconds':>9}{'in splu':>9}{'GB':>6}{'H∞ error':>10}  stable")
    for method, (matrices, seconds, memory) in results.items():
        rom = ct.ss(*matrices)
        error, gain = (
            np.linalg.norm(G, 2, axis=(0, 1)).max() for G in (full - rom(1j * OMEGA), full)
        )
        print(
            f"{method:20}{rom.nstates:6}{seconds:9.1f}{CALLS * seconds / yardstick:9.1f}"
            f"{memory:6.2f}{error / gain:10.1e}  {(rom.poles().real < 0).all()}"
        )


if __name__ == "__main__":
    main()
