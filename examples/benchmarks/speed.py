"""Time `reduce` beside pyMOR, SciPy's splu and control.balred.

    python examples/benchmarks/speed.py --models FOLDER [--cases peer small scale cube]

FOLDER holds rail_20209.mat, rail_79841.mat and iss.mat; without it only gallery models run. Each
sparse run has a process of its own. It needs the `bench` extra, and `amg` for the case `cube`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from speed_judge import Judge
from threadpoolctl import threadpool_limits

import control_krylov as ck

WORKER = Path(__file__).with_name("speed_worker.py")


@contextmanager
def stored(model: ck.SparseStateSpace) -> Iterator[Path]:
    """Put the matrices where every process reads the same ones."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sp.save_npz(folder / "A.npz", model.A, compressed=False)
        if (sp.eye_array(model.nstates) != model.E).nnz:
            sp.save_npz(folder / "E.npz", model.E, compressed=False)
        np.save(folder / "B.npy", model.B)
        np.save(folder / "C.npy", model.C)
        yield folder


def run(method: str, folder: Path, threads: int | None = None, **options: Any) -> dict[str, Any]:
    """Run the worker, and return its report with the reduced model."""
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    if threads:
        environment |= {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS", "MKL")}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items() if value]
    command = [sys.executable, str(WORKER), method, str(folder), *flags]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    with np.load(folder / "rom.npz") as rom:
        return json.loads(output.splitlines()[-1]) | {"rom": list(rom.values())}


def show(label: str, report: dict[str, Any], ours: dict[str, Any]) -> None:
    """Print one run, with its time and memory as multiples of ours."""
    line = f"  {label:<34}{report['time']:8.2f} s {report['time'] / ours['time']:6.2f}×"
    line += f"{report['memory']:7.2f} GB {report['memory'] / ours['memory']:5.2f}×"
    if "error" in report:
        line += f"   error {report['error']:.2e}"
    if "split" in report:
        shares = ", ".join(f"{key} {t / report['time']:.0%}" for key, t in report["split"].items())
        line += f"\n    order {report['order']}, estimate {report['estimate']:.2e}, "
        line += f"{report['factorizations']} factorizations: {shares}"
    print(line, flush=True)


def beside_pymor(model: ck.SparseStateSpace, order: int, options: argparse.Namespace) -> None:
    """Compare with pyMOR's defaults, then search for its best settings at the same error."""
    print(f"{model.name}, order {order}")
    with stored(model) as folder:
        runs = [run("ours", folder, order=order, solver=options.solver) for _ in range(3)]
        ours = sorted(runs, key=lambda report: report["time"])[1]
        judge = Judge(model, ours["rom"], points=30)
        ours["error"] = judge.relative_error(ours["rom"])
        show("reduce (median of 3)", ours, ours)

        def peer(label: str, threads: int | None, adi_tol: float | None = None) -> dict[str, Any]:
            report = run("pymor", folder, threads, order=order, adi_tol=adi_tol)
            report["error"] = judge.relative_error(report["rom"])
            show(label, report, ours)
            return report

        default = peer("pyMOR, defaults", None)
        if options.defaults_only:
            return
        for adi_tol in (1e-4, 1e-6, 1e-8, 1e-10):  # the loosest first
            label = f"pyMOR, adi_tol={adi_tol:g}"
            if peer(f"{label}, one thread", 1, adi_tol)["error"] <= 1.1 * default["error"]:
                peer(f"{label}, all threads", None, adi_tol)
                break


def beside_balred(model: ck.SparseStateSpace, order: int) -> None:
    """Compare with python-control's dense truncation, at its better thread setting."""
    dense = ct.ss(model.A.toarray(), model.B, model.C, model.D)
    ours = min(timeit.repeat(lambda: ck.reduce(model, order), number=1, repeat=7))
    times = []
    for threads in (1, None):
        with threadpool_limits(threads):
            times += timeit.repeat(lambda: ct.balred(dense, order), number=1, repeat=7)
    print(f"{model.name}, order {order}: reduce {ours:.3f} s, control.balred {min(times):.3f} s")
    print(f"  reduce takes {ours / min(times):.1f} times as long", flush=True)


def scale(options: argparse.Namespace) -> None:
    """Follow time and memory up to a million states in two dimensions."""
    rows = []
    for points in (100, 178, 316, 562, 1000):
        model = ck.gallery.convection_diffusion(points, inputs=4)
        print(f"{model.name}, 4 × 4, order 20")
        with stored(model) as folder:
            ours, lu = run("ours", folder, order=20, solver=options.solver), run("splu", folder)
        ours["error"] = Judge(model, ours["rom"], points=6).relative_error(ours["rom"])
        show("reduce", ours, ours)
        show("one default splu", lu, ours)
        rows.append((model.nstates, ours["time"], lu["time"], ours["memory"], lu["memory"]))
    table = np.array(rows)
    growth = table[-1] / table[2]
    print("From 1e5 to 1e6 states: time {1:.1f}×, splu {2:.1f}×, memory {3:.1f}×".format(*growth))
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for ax, column, label in zip(axes, (1, 3), ("Time [s]", "Peak memory [GB]"), strict=True):
        ax.loglog(table[:, 0], table[:, column], "o-", label="reduce, order 20")
        ax.loglog(table[:, 0], table[:, column + 1], "s--", label="one default splu")
        ax.set(xlabel="States n", ylabel=label)
        ax.grid(which="both", alpha=0.3)
    axes[0].legend()
    figure.savefig(options.plot, dpi=100)


def cube() -> None:
    """Reduce a million states in three dimensions, where no factorization fits."""
    model = ck.gallery.convection_diffusion(100, dim=3, inputs=2)
    print(f"{model.name} in 3-D, 2 × 2, rtol=1e-4")
    with stored(model) as folder:
        ours = run("ours", folder, rtol=1e-4, solver="amg")
    ours["error"] = Judge(model, ours["rom"], points=8, iterative=True).relative_error(ours["rom"])
    show("reduce, amg", ours, ours)


def main() -> None:
    """Run the chosen cases."""
    cases = ["peer", "small", "scale", "cube"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, help="the folder of the benchmark files")
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--solver", default="superlu", help="superlu is the plain install's")
    parser.add_argument("--defaults-only", action="store_true", help="do not tune pyMOR")
    parser.add_argument("--plot", type=Path, default=Path("scaling.png"))
    options = parser.parse_args()
    if "peer" in options.cases:
        for name in ("rail_20209", "rail_79841") if options.models else ():
            beside_pymor(ck.load_model(options.models / f"{name}.mat"), 40, options)
        beside_pymor(ck.gallery.convection_diffusion(300), 30, options)
    if "small" in options.cases:
        iss = options.models and ck.load_model(options.models / "iss.mat")
        beside_balred(iss or ck.gallery.mass_spring_chain(135, inputs=3), 30)
    if "scale" in options.cases:
        scale(options)
    if "cube" in options.cases:
        cube()


if __name__ == "__main__":
    main()
