"""The errors of `reduce` on the public benchmark models, measured by plain sparse solves.

    python examples/benchmarks/accuracy.py FOLDER [NAME ...]

For each order it prints the errors of "truncate" and "hinf" beside the lower bound. For each
tolerance it prints the order, the error, the estimate, and the least order that truncation needs.
"""

import argparse
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

import control_krylov as ck

ORDERS = {
    "iss": (20, 30, 44), "CDplayer": (10, 20, 30), "beam": (10, 20, 30), "build": (10, 20, 30),
    "random": (10,), "heat-disc": (6,), "rail_5177": (40,), "fdm10000": (30,), "g6000": (6, 10),
    "navier_stokes": (20, 40), "bips98_606": (30, 60), "bridge": (20, 40), "rail_20209": (40,),
    "fdm40000": (30,), "rail_79841": (40,), "fdm90000": (30,),
}  # fmt: skip


def load(folder: Path, name: str) -> ck.SparseStateSpace:
    """Return one of the models in `ORDERS`."""
    if name.startswith("fdm"):
        return ck.gallery.convection_diffusion(round(int(name[3:]) ** 0.5))
    if name == "navier_stokes":
        return ck.load_model(folder / name, G="G")
    if name == "bridge":
        forces = np.zeros((7256, 2))
        forces[[1812, 3613], [0, 1]] = 1
        return ck.load_model(folder / name, B=forces, C="B.T", damping=(0.05, 5e-4))
    return ck.load_model(folder / f"{name}.mat", dt=True if name == "heat-disc" else None)


class Judge:
    """The full model on a log grid, at the resonances of a guide, and wherever an error peaks."""

    def __init__(self, model: ck.SparseStateSpace, guide: ct.StateSpace) -> None:
        self.model, self.full = model, cache(self._full)
        poles = guide.poles()
        if model.nstates < 500:
            poles = scipy.linalg.eigvals(model.A.toarray(), model.E.toarray())
        poles = np.log(poles + 0j) if model.dt else poles
        sharp = poles[poles.imag > 3 * abs(poles.real)]
        self.smooth, top = len(sharp) == 0, np.pi if model.dt else 10 * abs(poles).max()
        flanks = (sharp.imag[:, None] + sharp.real[:, None] * np.array([-1, 0, 1])).ravel()
        self.omega = np.union1d(
            np.geomspace(abs(poles).min() / 10, top, 30 if self.smooth else 120), flanks
        )
        self.omega = np.append(0, self.omega[self.omega <= top])
        self.norm = self.error(ct.ss([], [], [], np.zeros(model.shape), model.dt))

    def _point(self, omega: float) -> complex:
        return np.exp(1j * omega) if self.model.dt else 1j * omega

    def _full(self, omega: float) -> NDArray[np.complex128]:
        matrix = sp.csc_array(self._point(omega) * self.model.E - self.model.A)
        return self.model.C @ splu(matrix).solve(self.model.B + 0j) + self.model.D

    def error(self, rom: ct.StateSpace, zooms: int = 3) -> float:
        """Return the peak error, after zooming in on the largest sample."""
        omega = self.omega
        for _ in range(1 + zooms * (not self.smooth)):
            reduced = rom([self._point(w) for w in omega], squeeze=False).transpose(2, 0, 1)
            errors = np.linalg.norm([self.full(w) for w in omega] - reduced, 2, axis=(1, 2))
            near = omega[np.clip(errors.argmax() + np.arange(-1, 2), 0, len(omega) - 1)]
            omega = np.union1d(np.linspace(*near[:2], 4), np.linspace(*near[1:], 4))
        return float(errors.max())


def main() -> None:
    """Print the figures for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(ORDERS))
    options = parser.parse_args()
    for name in options.names:
        model = load(options.folder, name)
        # Truncations of a far more accurate model stand for exact balanced truncation.
        guide, exact = ck.reduce(model, rtol=1e-6, return_info=True)
        judge = Judge(model, guide)
        for order in ORDERS[name]:
            plain, info = ck.reduce(model, order, return_info=True)
            hinf = ck.reduce(model, order, method="hinf")
            figures = (
                np.array([judge.error(plain), judge.error(hinf), info.hsv[order]]) / judge.norm
            )
            line = "truncate {:.3e}, hinf {:.3e}, bound {:.3e}".format(*figures)
            print(f"{name}, order {order}: {line}, unstable {info.unstable_poles}", flush=True)
        for rtol in (1e-2, 1e-3, 1e-4):
            rom, info = ck.reduce(model, rtol=rtol, return_info=True)
            error, allowed = judge.error(rom), rtol * judge.norm
            least = int(np.sum(exact.hsv > allowed))
            while least < rom.nstates and any(
                judge.error(exact.truncate(least), zooms) > allowed for zooms in (0, 3)
            ):
                least += 1
            print(
                f"{name}, rtol {rtol:g}: order {rom.nstates} (least {least}), error "
                f"{error / judge.norm:.2e}, estimate {info.error_estimate / error:.3f} times that",
                flush=True,
            )


if __name__ == "__main__":
    main()
