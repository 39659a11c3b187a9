"""The cost of a default Bode plot and of a closed-loop check, beside that of one `reduce`.

    python examples/benchmarks/closed_loop.py [rail_79841.mat] [--order 40] [--points 300]

Without a file, the plant is the convection-diffusion model. The controller is LQG on the reduced
model. Each task runs in a process of its own, whose peak memory includes Python and the plant.
"""

import argparse
import io
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import control as ct
import matplotlib
import numpy as np

import control_krylov as ck


def lqg(rom: ct.StateSpace) -> ct.StateSpace:
    """Return an LQG controller whose loop gain peaks at roughly ten."""
    cheapness = (10 / ck.linfnorm(rom)[0]) ** 2
    feedback = ct.lqr(rom, cheapness * (rom.C.T @ rom.C), np.eye(rom.ninputs))[0]
    observer = ct.lqr(rom.A.T, rom.C.T, cheapness * (rom.B @ rom.B.T), np.eye(rom.noutputs))[0].T
    return ct.ss(rom.A - rom.B @ feedback - observer @ rom.C, observer, feedback, 0)


def measure(task: str, options: argparse.Namespace, K: Any) -> tuple[float, float, Any]:
    """Return the seconds and the peak gigabytes of one task, and its result."""
    matplotlib.use("Agg")
    if options.file:
        plant = ck.load_model(options.file)
    else:
        plant = ck.gallery.convection_diffusion(options.points)
    result: Any = None
    start = time.perf_counter()
    if task == "reduce":
        rom: ct.StateSpace = ck.reduce(plant, options.order)
        result = rom.A, rom.B, rom.C, rom.D
    elif task == "bode_plot":
        ck.bode_plot(plant).figure.savefig(io.BytesIO())
    else:
        result = ck.check_closed_loop(plant, K)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9, result


def main() -> None:
    """Print the time and memory of each task."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?")
    parser.add_argument("--order", type=int, default=40)
    parser.add_argument("--points", type=int, default=300)
    options, K, baseline = parser.parse_args(), None, 0.0
    print(f"{'task':<18}{'seconds':>8}{'/ reduce':>10}{'peak GB':>9}")
    for task in ("reduce", "bode_plot", "check_closed_loop"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, memory, result = pool.submit(measure, task, options, K).result()
        if task == "reduce":
            baseline, controller = seconds, lqg(ct.ss(*result))
            K = controller.A, controller.B, controller.C
        print(f"{task:<18}{seconds:8.1f}{seconds / baseline:10.2f}{memory:9.2f}", flush=True)
    print(f"\n{result}")


if __name__ == "__main__":
    main()
